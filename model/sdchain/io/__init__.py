"""Taps, signals and results as files: the one layer through which users' numbers are read."""
