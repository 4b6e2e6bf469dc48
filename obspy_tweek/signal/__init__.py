"""From samples to tweeks: hum, heads, tails, azimuth and polarisation, on plain arrays."""
