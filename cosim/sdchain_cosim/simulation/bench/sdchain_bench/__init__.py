"""The cocotb bench. It imports only cocotb and the standard library, and the simulator loads it
as a top-level package, so that a run does not wait for NumPy and the model to load again."""
