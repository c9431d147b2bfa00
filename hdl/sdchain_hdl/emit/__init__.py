"""From a core's parameters to the text of its Verilog."""
