"""Reads input signals from files, runs them through the modulator and writes the codes."""
