"""Signals in, and codes out."""
