"""Explains a failure: names suspects, shrinks the stimulus and writes a replay file."""
