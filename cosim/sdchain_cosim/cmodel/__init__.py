"""The model as C99, with a DPI package and a scoreboard for SystemVerilog benches."""
