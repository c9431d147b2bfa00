"""Choosing word lengths: the noise budget, hardware cost, loss in dB and the exploration."""
