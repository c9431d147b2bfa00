"""Running one vector through the emitted Verilog, under Icarus."""

import re
import shutil

from sdchain import ToolError
from sdchain_hdl.core import Core
from sdchain_hdl.toolchain import Workspace

from .steering import Vector

_BENCH = """
module replay__bench;
  reg [{top}:0] words [0:{antennas} - 1];
  reg clk = 0, rst = 1;
  integer sent = 0, taken = 0;
  wire offer = !rst && sent < {beats};
  wire ready, valid, overload;
  {name} core(
    .clk(clk), .rst(rst), .s_axis_tdata(words[sent / {interleave}]), .s_axis_tvalid(offer),
    .s_axis_tready(ready), .s_axis_tlast(1'b0), .m_axis_tready(1'b1), .m_axis_tvalid(valid),
    .m_axis_tuser(overload));
  initial begin
    $readmemh("replay.hex", words);
    repeat (2 * {clocks}) #1 clk = !clk;
  end
  always @(posedge clk) begin
    rst <= 0;
    if (offer && ready) sent <= sent + 1;
    if (!rst && valid) taken <= taken + 1;
    if (!rst && valid && overload) $display("flagged %0d", taken);
  end
endmodule
"""


def first_flag(space: Workspace, core: Core, start: Vector) -> int | None:
    """The first antenna that core.v flags, given the `start` of a vector in each of its lanes."""
    if not (shutil.which("iverilog") and shutil.which("vvp")):
        raise ToolError("replaying a counterexample needs Icarus Verilog; see `sdchain doctor`")
    half, beats = core.sample_bits // 2, len(start) * core.interleave
    words = ("".join(f"{part % (1 << half):0{half // 4}x}" for part in (q, i)) for i, q in start)
    space.write("replay.hex", "\n".join(words))
    bench = _BENCH.format(
        name=core.name,
        top=core.sample_bits - 1,
        antennas=len(start),
        interleave=core.interleave,
        beats=beats,
        clocks=beats + core.latency + 2,
    )
    space.write("replay.v", bench)
    space.run("iverilog", "-o", "replay.vvp", "core.v", "replay.v")
    flagged = re.search(r"flagged (\d+)", space.run("vvp", "-n", "replay.vvp"))
    return int(flagged[1]) // core.interleave if flagged else None
