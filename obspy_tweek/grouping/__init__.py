"""Group tweeks into storms, place the storms' faint strokes, and follow the storms through a night."""
