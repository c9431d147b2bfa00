"""Proves that any core equals the model, by exploring its control with symbols for its data.

Read `search.py` first. It runs the `circuit.py` of the core on the `values.py` that stand for all
inputs at once: linear `forms.py` for the sums, and `bdd.py` for the quantizer's logic.
"""
