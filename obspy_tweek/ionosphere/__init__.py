"""The ionosphere from a catalogue: series, trends, electron density and the height surface."""
