"""Check a station against a lightning network, and calibrate it.

`comparison.compare` reads the `strokes`, finds the `clock` and the matches from times alone, measures the
`accuracy`, fits the `antennas`, and turns the settings that were `used` into `corrected` ones.
"""
