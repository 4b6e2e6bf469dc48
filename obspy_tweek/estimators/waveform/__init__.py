"""The waveform method: all modes together, under a magnetised ionosphere."""
