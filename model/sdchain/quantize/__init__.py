"""Quantizes a design's taps, by rounding or by a search, and estimates its hardware cost."""
