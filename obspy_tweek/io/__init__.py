"""Files and streams, opened as recordings that are read in blocks."""
