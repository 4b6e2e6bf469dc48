"""From recordings to a catalogue: cut into blocks, process them anywhere, and join the results."""
