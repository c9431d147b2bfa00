"""Propagation channels between the antennas and the users, from a model or from a file."""
