"""Memory files: `$readmemh`, Xilinx .coe and Intel .mif."""
