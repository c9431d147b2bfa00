"""Icarus's speed on sdchain's Verilog, against the same circuit as Yosys writes it."""

import resource
import subprocess
import tempfile
from pathlib import Path

from cores import sector_design

from sdchain_hdl import Core
from sdchain_hdl.emit.verilog import yosys_verilog

BENCH = """
module bench;
  reg clk = 0, rst = 1;
  reg [{lanes} * 32 - 1:0] x = 0;
  reg [7:0] beat = 0;
  reg [31:0] r;
  reg [{lanes} * 16 - 1:0] sum = 0;
  wire [{lanes} * 16 - 1:0] codes;
  wire valid;
  sdchain_core core(
    .clk(clk), .rst(rst), .s_axis_tdata(x), .s_axis_tvalid(1'b1), .s_axis_tlast(&beat),
    .m_axis_tready(1'b1), .m_axis_tdata(codes), .m_axis_tvalid(valid));
  always @(posedge clk) begin
    r = $random;
    x <= {{x, {{7{{r[24]}}}}, r[24:16], {{7{{r[8]}}}}, r[8:0]}};
    beat <= beat + 1;
    rst <= 0;
    if (valid) sum <= 3 * sum + codes;
  end
  initial begin
    repeat (2 * {clocks}) #1 clk = !clk;
    $display("%h", sum);
  end
endmodule
"""


def simulate(verilog: str, lanes: int, clocks: int) -> tuple[float, str]:
    """Clocks in a second of CPU time, and a checksum of the codes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "all.v").write_text(verilog + BENCH.format(lanes=lanes, clocks=clocks))
        subprocess.run(["iverilog", "-g2012", "all.v"], cwd=folder, check=True)
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        checksum = subprocess.check_output(["vvp", "a.out"], cwd=folder, text=True)
        return clocks / (resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before), checksum


def main() -> None:
    print("| Core | Clocks a second, as Yosys writes it | As sdchain writes it | Ratio |")
    print("|---|---|---|---|")
    for label, core, clocks in [
        ("stream", Core(sector_design(256)), 8000),
        ("`--interleave 4`", Core(sector_design(256), interleave=4), 8000),
        ("chain of 16", Core(sector_design(16), arch="chain"), 400),
    ]:
        plain, expected = simulate(yosys_verilog(core), core.lanes, clocks)
        styled, checksum = simulate(core.verilog(), core.lanes, clocks)
        if checksum != expected or "x" in checksum.lower():
            raise SystemExit(f"{label}: the two styles give different codes")
        print(f"| {label} | {plain:,.0f} | {styled:,.0f} | {styled / plain:.1f} |")


if __name__ == "__main__":
    main()
