"""Integer taps for a design: by rounding, or by a search."""
