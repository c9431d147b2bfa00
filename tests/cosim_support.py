"""Helpers for the co-simulation tests: small cores, and ways to inject faults into them."""

import shutil
import subprocess
from functools import cache

from sdchain import load_design
from sdchain_cosim import Dut, PortMap
from sdchain_hdl import Core
from support import ROOT, make_design

EXAMPLE = ROOT / "examples" / "own_core"
EXAMPLE_DESIGN = load_design(EXAMPLE / "design.json").replace(
    array={"shape": [6], "spacing": [0.25]}, spec=None
)
SMALL = make_design(shape=(6,))
CORES = ROOT / "tests/cosim/cores"
DIRECT = make_design({1: (-280, -250), 2: (-110, 170)}, shape=(8,))
# In the order of their numbers in cores/direct.sv.
FAULTS = [
    *("none", "one input word", "highest input", "delayed tap", "missing tap", "tap loads late"),
    *("truncated products", "narrow accumulator", "one accumulator value", "stores q"),
    *("symmetric clamp", "overload of I", "idle 2^10", "blocked 2^10", "disabled 2^10"),
    *("overloads 2^8", "unreset flag", "unreset state", "idle 2^16", "overloads 2^16"),
    *("vector 2^8", "vector 2^16", "ignores the enable", "moves when blocked", "lost beat"),
    *("unreset bit", "narrow on Q", "clamp one too high", "counts antennas", "last 2^8"),
]

_WRAPPER = """
module wrapped (
  input clk, rst, s_axis_tvalid, s_axis_tlast, m_axis_tready, input [31:0] s_axis_tdata,
  output s_axis_tready, m_axis_tvalid, m_axis_tlast, m_axis_tuser, output [15:0] m_axis_tdata);
  wire [15:0] data;
  wire ready, valid, last, user;
  integer clocks = 0;
  always @(posedge clk) clocks <= clocks + 1;
  {extra}
  sdchain_core core (
    .clk(clk), .rst({rst}), .s_axis_tdata(s_axis_tdata), .s_axis_tlast({in_last}),
    .s_axis_tvalid({in_valid}), .s_axis_tready(ready), .m_axis_tready({out_ready}),
    .m_axis_tdata(data), .m_axis_tvalid(valid), .m_axis_tlast(last), .m_axis_tuser(user));
  assign s_axis_tready = {ready}, m_axis_tvalid = {valid}, m_axis_tdata = {data};
  assign m_axis_tlast = {last}, m_axis_tuser = {user};
endmodule
"""
_PASS_THROUGH = {
    **{name: name for name in ("rst", "ready", "valid", "data", "last", "user")},
    "in_last": "s_axis_tlast",
    "in_valid": "s_axis_tvalid",
    "out_ready": "m_axis_tready",
    "extra": "",
}


@cache
def small_verilog():
    return Core(SMALL).verilog()


def wrapped(folder, *, latency=None, **changes):
    """The generated core for SMALL inside a wrapper, with other expressions for some signals."""
    (folder / "core.v").write_text(small_verilog())
    (folder / "wrapped.sv").write_text(_WRAPPER.format(**_PASS_THROUGH | changes))
    return Dut([folder / "core.v", folder / "wrapped.sv"], latency=latency)


def example(folder, *edits):
    """A copy of the hand-coded example, with each (old, new) replaced in whichever file has it."""
    shutil.copytree(EXAMPLE, folder, dirs_exist_ok=True)
    for old, new in edits:
        (path,) = (p for p in folder.iterdir() if p.is_file() and old in p.read_text())
        path.write_text(path.read_text().replace(old, new))
    return Dut(folder / "dac_modulator.sv", ports=folder / "ports.toml")


def direct(fault="none", file=CORES / "direct.sv", **keys):
    """The core for DIRECT with one of its FAULTS. With None, it reads the fault from fault.hex."""
    ports = {"clock_enable": "ce", **keys.pop("ports", {})}
    number = -1 if fault is None else FAULTS.index(fault)
    return Dut(file, parameters={"FAULT": number}, ports=PortMap(ports=ports, **keys))


def edited(source, folder, *edits):
    """A copy of a file with each (old, new) replaced."""
    text = source.read_text()
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    (folder / source.name).write_text(text)
    return folder / source.name


def bench_output(folder, dut, *arguments):
    """Run the bench in a folder of vectors on a core, and return its output."""
    (bench,) = folder.glob("*_tb.*")
    if bench.suffix == ".vhd":
        commands = ["ghdl", "-a", *dut.paths, bench], ["ghdl", "--elab-run", bench.stem]
    else:
        commands = ["iverilog", "-g2012", *dut.paths, bench], ["vvp", "-n", "a.out"]
    subprocess.run(commands[0], cwd=folder, check=True)
    run = subprocess.run([*commands[1], *arguments], cwd=folder, capture_output=True, text=True)
    assert (run.returncode == 0) == ("PASS" in run.stdout)
    return run.stdout
