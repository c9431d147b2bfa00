"""A design's EVM at every load: the corners, their measurement, and what limits the worst."""
