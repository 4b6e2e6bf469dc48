"""The physics of the Earth–ionosphere waveguide, on plain arrays."""
