import os
import re
import subprocess

import pytest

from hdl_support import planar_design
from sdchain import save_design
from sdchain_hdl import Core, write_rtl
from sdchain_hdl.emit.restyle import restyle
from support import ROOT, SDCHAIN, make_design, random_design

CORES = [
    Core(make_design()),
    Core(planar_design(), interleave=9, programmable=True),
    Core(planar_design((3, 4)), arch="chain"),
    Core(make_design({}, levels=256, fracs=(0, 0, 0), shape=(1,)), arch="chain"),
    *(Core(random_design(seed, planar=seed % 2), interleave=seed) for seed in (1, 2)),
]


def lint(path):
    done = subprocess.run(["verilator", "--lint-only", "-Wall", path], capture_output=True)
    return done.returncode, done.stderr.decode()


@pytest.mark.parametrize("core", CORES, ids=range(len(CORES)))
def test_it_is_lint_clean_verilog_2005(core, tmp_path):
    path = write_rtl(core, tmp_path)[0]
    assert lint(path) == (0, "")
    subprocess.run(["iverilog", "-g2005", "-t", "null", path], check=True)
    text = core.verilog()
    assert "always @*" not in text
    waivers = re.findall(r"lint_off (\w+) \*/  // \w", text)
    assert len(waivers) == text.count("lint_off") == text.count("lint_on")
    assert set(waivers) <= {"DECLFILENAME", "UNUSED", "WIDTH"}


def test_the_width_waiver_hides_only_extension_and_tests_for_zero(tmp_path):
    (tmp_path / "sdchain_core.v").write_text(
        CORES[1].verilog().replace("lint_off WIDTH", "lint_on WIDTH")
    )
    _, report = lint(tmp_path / "sdchain_core.v")
    report = re.sub(r"%Warning.*LOGNOT.*", "", report)
    widths = re.findall(r"expects (\d+) (?:or \d+ )?bits.* generates (\d+) bits", report)
    assert len(widths) == report.count("%Warning") > 0
    assert all(int(expected) > int(given) for expected, given in widths)


def test_the_same_bytes_from_any_folder_whatever_yosys_is_installed(tmp_path):
    core, folder = CORES[2], tmp_path / "dossier été"
    folder.mkdir()
    save_design(core.design, folder / "d.json")
    (folder / "yosys").write_text("#!/bin/sh\necho 'Yosys 99.0'\n")
    (folder / "yosys").chmod(0o755)
    env = os.environ | {"PYTHONHASHSEED": "7", "PATH": f"{folder}:{os.environ['PATH']}"}
    command = [*SDCHAIN, "rtl", "d.json", "--arch", "chain", "-o", "out"]
    subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True)
    text = (folder / "out/sdchain_core.v").read_text()
    assert text == core.verilog()
    assert str(ROOT) not in text
    assert ".py" not in text


def test_cores_share_a_project(tmp_path):
    names = ["dac", "dac_stream", "dac_", "dac_cell"]
    designs = [make_design(shape=(4,)), make_design({1: (-3, 1)}, shape=(5,))]
    cores = [
        Core(designs[n % 2], name=name, arch="chain" if n < 2 else "stream")
        for n, name in enumerate(names)
    ]
    paths = [write_rtl(core, tmp_path)[0] for core in cores]
    subprocess.run(["iverilog", "-t", "null", *paths], check=True)
    for core in cores:
        modules = re.findall(r"(?m)^module (\S+)", core.verilog())
        assert all(name == core.name or name.startswith(f"{core.name}__") for name in modules)


@pytest.mark.slow
def test_a_large_chain_instantiates_one_cell_module(tmp_path):
    text = Core(make_design(shape=(1024,)), arch="chain").verilog()
    assert text.count("module sdchain_core__cell ") == 1
    assert text.count("  sdchain_core__cell cell") == 1024
    assert text.count("\nmodule ") < 40


def test_restyling_moves_only_what_registers_alone_read():
    raw = """module m(clk, a, y, z);
  input clk;
  wire clk;
  input [1:0] a;
  wire [1:0] a;
  output [1:0] y;
  wire [1:0] y;
  output z;
  wire z;
  wire [1:0] _0_;
  wire [1:0] _1_;
  wire [1:0] _2_;
  wire [1:0] dead;
  wire odd;
  reg [1:0] q = 2'h0;
  assign _2_ = a[0] ? _1_ : q;
  assign _1_ = _0_ ^ y;
  assign _0_ = ~ a;
  assign y = ~ q;
  assign dead = _0_;
  assign odd = ^ q;
  buf (z, odd);
  always @(posedge clk)
    q <= _2_;
endmodule
"""
    lines = [line.strip() for line in restyle(raw, ["a", "clk"]).splitlines()]
    assert lines[1:3] == ["input wire [1:0] a,", "input wire clk,"]
    assert {"buf (z, odd);", "assign odd = ^ q;", "assign y = ~ q;"} <= set(lines)
    assert lines[-5:-2] == ["_0_ = ~ a;", "_1_ = _0_ ^ y;", "q <= a[0] ? _1_ : q;"]
    assert not any("dead" in line for line in lines)
