"""GHDL's netlist, once repaired, computes what the VHDL does."""

import math
import subprocess
from itertools import product

from sdchain_cosim.simulation.ghdl_netlist import repaired

OPERATIONS = {
    "abs a": lambda a, b: abs(a),
    "minimum(a, b)": min,
    "maximum(a, b)": max,
    "shift_right(a, 2)": lambda a, b: a >> 2,
    "a / b": lambda a, b: int(a / b),
    "a rem b": lambda a, b: int(math.fmod(a, b)),
    "a mod b": lambda a, b: a % b,
    "chosen": lambda a, b: {1: b, 2: 3}.get(a, a + b),
    "fixed": lambda a, b: {1: b, 2: 3}.get(a, -1),
}
VHDL = f"""
library ieee; use ieee.std_logic_1164.all, ieee.numeric_std.all;
entity ops is port (a, b : in signed(3 downto 0); y : out signed(35 downto 0)); end;
architecture rtl of ops is
  signal chosen, fixed : signed(3 downto 0);
begin
  with a select chosen <= b when "0001", "0011" when "0010", a + b when others;
  with a select fixed <= b when "0001", "0011" when "0010", "1111" when others;
  y <= {" & ".join(f"({it})" for it in OPERATIONS)};
end;
"""
BENCH = """
module bench; reg [7:0] n; wire [35:0] y; ops dut (.a(n[7:4]), .b(n[3:0]), .y(y));
  initial begin n = 0; repeat (256) begin #1 $display("%h", y); n = n + 1; end end
endmodule
"""


def test_signed_operators_and_when_others(tmp_path):
    def output(*command):
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    (tmp_path / "ops.vhd").write_text(VHDL)
    netlists = [
        output("ghdl", "--synth", "--std=08", f"--out={language}", "ops.vhd", "-e", "ops")
        for language in ("verilog", "raw-vhdl")
    ]
    (tmp_path / "all.v").write_text(repaired(*netlists) + BENCH)
    output("iverilog", "-g2012", "all.v")
    values = [*range(8), *range(-8, 0)]
    lines = output("vvp", "a.out").split()
    for (a, b), line in zip(product(values, values), lines, strict=True):
        if b:
            assert line == "".join(f"{it(a, b) % 16:x}" for it in OPERATIONS.values()), (a, b)


def test_a_default_that_cannot_be_restored_gives_no_netlist():
    case = "module m;\n    case (s)\n      2'b01: y <= a;\n    endcase\nendmodule\n"
    assert repaired(case, "") is None
