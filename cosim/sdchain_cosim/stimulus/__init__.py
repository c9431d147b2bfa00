"""The stimulus of a co-simulation and its coverage, computed without a simulator."""
