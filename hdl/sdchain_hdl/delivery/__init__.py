"""The output of `sdchain rtl`: the Verilog, its data sheet and its companion files."""
