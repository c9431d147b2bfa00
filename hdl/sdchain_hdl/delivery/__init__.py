"""What `rtl` writes: the Verilog, its data sheet and its companion files."""
