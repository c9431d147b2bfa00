"""Proves that any core equals the model, by exploring its control with symbols for its data.

Read `search.py` first. It takes its steps from `transitions.py`, which simulates the core's
`circuit.py` on `values.py` that stand for all inputs at once: linear `forms.py` for the sums, and
`bdd.py` for the quantizer's logic. If the proof fails, `counterexamples.py` makes stimulus.
"""
