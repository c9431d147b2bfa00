"""Compares what the bench recorded with the model, and gives the verdict."""
