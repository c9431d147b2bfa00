"""Reads users' taps, signals and channels from files, and writes codes and memory files."""
