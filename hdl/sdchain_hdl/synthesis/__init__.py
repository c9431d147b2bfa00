"""Size and speed on an FPGA or in a library's cells."""
