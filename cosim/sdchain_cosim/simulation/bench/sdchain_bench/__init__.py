"""The cocotb bench.

The simulator loads it as a top-level package, and it imports only cocotb and the standard library,
so that a run does not wait for NumPy and the model to load again.
"""
