"""Long runs on Verilator, with no Python in the clock loop."""
