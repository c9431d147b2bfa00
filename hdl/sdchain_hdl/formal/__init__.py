"""Unbounded formal proofs of the generated Verilog. Start with `proof.py`.

Yosys reads the Verilog (`netlist`), and a symbolic simulator runs it (`simulator`, `gates`,
`algebra`) and compares it with a symbolic model of the modulator (`symbolic_model`). Yices proves
the quantizer and the output queue (`smt`). `loop` and `handshakes` hold the proof of the stream
core, and `chain` and `queue` that of the chain. docs/explanation/proofs.md gives the argument.
"""
