"""One file a format. Each has `matches(head)` for a file's first bytes, and `read(source)`. See `table`."""
