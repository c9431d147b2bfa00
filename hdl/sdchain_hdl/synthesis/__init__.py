"""A core's size and speed on an FPGA or in a standard-cell library."""
