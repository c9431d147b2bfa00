"""Time the cocotb bench against a plain Verilog bench that reads a file, both on Icarus.

Both drive the same core with the same precoded signal at full rate, and both are timed from the
simulator's start to its end. Run: python tools/benchmarks/cosim_overhead.py
"""

import resource
from collections.abc import Callable
from functools import partial

from sdchain import Spec, design_modulator, fix_design
from sdchain.system.process import Deadline, run, scratch_folder
from sdchain_cosim.checking.judge import judge
from sdchain_cosim.dut.target import generated_target
from sdchain_cosim.simulation.session import Session
from sdchain_cosim.simulation.simulators import Icarus
from sdchain_cosim.stimulus.bursts import Burst, Scenario
from sdchain_cosim.stimulus.signals import precoded_words
from sdchain_hdl import Core

VECTORS, REPEATS = 400, 2
SPEC = {
    "array": {"shape": [256], "spacing": 0.25},
    "modulator": {"levels": 5, "order": 16},
    "design": {"method": "sector", "azimuth": [10, 50]},
}
BARE = """\
module bare;
  reg clk = 0, rst = 1, valid = 0;
  reg [32:0] beats [0:{beats}-1], beat = 0;
  wire [15:0] data;
  wire out_valid, last, user;
  integer sent = 0, taken = 0, file;
  sdchain_core core (
    .clk(clk), .rst(rst), .s_axis_tdata(beat[31:0]), .s_axis_tlast(beat[32]),
    .s_axis_tvalid(valid), .m_axis_tready(1'b1), .m_axis_tdata(data),
    .m_axis_tvalid(out_valid), .m_axis_tlast(last), .m_axis_tuser(user));
  initial begin $readmemh("beats.hex", beats); file = $fopen("output.hex"); end
  always #5 clk = !clk;
  always @(posedge clk) begin
    rst <= 0;
    valid <= sent < {beats};
    if (sent < {beats}) beat <= beats[sent];
    sent <= sent + 1;
    if (out_valid) begin
      $fdisplay(file, "%h", {{last, user, data}});
      taken = taken + 1;
      if (taken == {beats}) $finish;
    end
  end
endmodule
"""


def child_seconds(action: Callable[[], object]) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    action()
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main() -> None:
    design = fix_design(design_modulator(Spec.parse(SPEC)), data_frac=8, coef_frac=8, error_frac=8)
    words, deadline = precoded_words(design, VECTORS, seed=1), Deadline()
    with scratch_folder() as folder:
        target = generated_target(Core(design), folder)
        session, layout = Session(target, Icarus(folder, deadline)), target.interface.layout
        data = layout.pack_input(words)
        beats = zip(data, layout.framing(len(data))[1].tolist(), strict=True)
        (folder / "beats.hex").write_text("".join(f"{last << 32 | x:x}\n" for x, last in beats))
        (folder / "bare.v").write_text(BARE.format(beats=len(data)))
        tool = partial(run, log=folder / "bare.log", deadline=deadline, cwd=folder)
        tool(["iverilog", "-g2005", "-o", "bare.vvp", "bare.v", *target.sources.files])
        scenarios = [Scenario("precoded", (Burst(words=words),))]

        def under_cocotb() -> None:
            (result,) = judge(target, scenarios, session.play(scenarios, seed=1))
            assert result.passed
            assert result.samples == len(data)

        pairs = [
            (child_seconds(lambda: tool(["vvp", "-n", "bare.vvp"])), child_seconds(under_cocotb))
            for _ in range(REPEATS)
        ]
        assert len((folder / "output.hex").read_text().split()) == len(data)
    bare, cocotb = map(min, zip(*pairs, strict=True))
    print(f"{len(data):,} samples, CPU time of the simulator")
    print(f"bare bench    {bare:6.2f} s  {len(data) / bare:8,.0f} cycles/s")
    print(f"cocotb bench  {cocotb:6.2f} s  {len(data) / cocotb:8,.0f} cycles/s")
    print(f"ratio         {cocotb / bare:6.2f}")


if __name__ == "__main__":
    main()
