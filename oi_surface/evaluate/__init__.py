"""`tune` and `verify`, with the readers of their tables."""
