"""Proves that any core equals the model, by exploring its control with symbols for its data.

Read `search.py` first. It takes its steps from `transitions.py`, which simulates the core's netlist
(`circuit.py`) on symbolic values that stand for all inputs at once (`values.py`). A sum is a linear
form (`forms.py`), and the quantizer's logic is a binary decision diagram (`bdd.py`). A deep
pipeline has too many states for that search, and `pipelines/` proves it on the same simulator. If
a proof stops, `counterexamples.py` makes stimulus that shows the fault.
"""
