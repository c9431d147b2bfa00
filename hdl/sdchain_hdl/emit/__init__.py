"""Generates the Verilog text of a core."""
