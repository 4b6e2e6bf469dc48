"""The colours that maps, figures and GIS files share."""

# Viridis, and Okabe and Ito's colours: both can be told apart with any common colour blindness.
HEIGHT_COLOURS = (
    "#440154",
    "#472d7b",
    "#3b528b",
    "#2c728e",
    "#21918c",
    "#28ae80",
    "#5ec962",
    "#addc30",
    "#fde725",
)
SOURCE, AMBIGUOUS, RING, INK, GREY = "#d55e00", "#b0508a", "#0072b2", "#1b2631", "#66737f"
