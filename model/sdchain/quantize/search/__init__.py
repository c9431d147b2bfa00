"""Searches for the integer taps that minimize a design's objective."""
