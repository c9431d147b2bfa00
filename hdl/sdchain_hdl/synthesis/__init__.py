"""Size and speed on an FPGA."""
