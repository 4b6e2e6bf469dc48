"""Several stations' catalogues, combined into one list of strokes."""
