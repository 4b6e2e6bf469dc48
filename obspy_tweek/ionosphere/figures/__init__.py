"""The study's figures. Each panel is a function that draws a `Study` on a Matplotlib axis."""
