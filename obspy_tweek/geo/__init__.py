"""The Earth: geodesics, the sun and the geomagnetic field."""
