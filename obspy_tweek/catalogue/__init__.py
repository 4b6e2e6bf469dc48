"""The catalogue: its columns, and reading and writing it."""
