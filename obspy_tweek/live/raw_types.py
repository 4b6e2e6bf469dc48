"""The sample types of `--raw`, by FFmpeg's names."""

from obspy_tweek.errors import SettingsError

RAW_TYPES = {
    "u8": "<u1",
    "s8": "<i1",
    **{
        f"{name}{8 * width}{ending}": f"{order}{kind}{width}"
        for name, kind, widths in (("s", "i", (2, 3, 4)), ("f", "f", (4, 8)))
        for width in widths
        for ending, order in (("le", "<"), ("be", ">"))
    },
}
# ALSA's names, where they differ by more than case and underscores. Its S24_LE fills four bytes.
_ALSA = {
    f"{theirs}{ending}": f"{ours}{ending}"
    for theirs, ours in (("s243", "s24"), ("float", "f32"), ("float64", "f64"))
    for ending in ("le", "be")
}


def raw_type(name: str) -> str:
    """Return the type that `Interleaved` takes.

    >>> raw_type("s16le"), raw_type("S24_3LE")
    ('<i2', '<i3')
    """
    if name.lower() in ("s24_le", "s24_be"):
        raise SettingsError(
            f"ALSA's {name} pads each sample to four bytes. Record S24_3LE or S32_LE instead."
        )
    plain = name.lower().replace("_", "")
    if (plain := _ALSA.get(plain, plain)) not in RAW_TYPES:
        raise SettingsError(f"There is no sample type {name!r}. Choose one of: {', '.join(RAW_TYPES)}.")
    return RAW_TYPES[plain]
