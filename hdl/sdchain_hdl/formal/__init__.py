"""Unbounded proofs on the emitted Verilog."""
