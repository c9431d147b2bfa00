"""Writes test vectors for other simulators, and checks the output that they dump."""
