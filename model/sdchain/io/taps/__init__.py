"""Taps that were made elsewhere."""
