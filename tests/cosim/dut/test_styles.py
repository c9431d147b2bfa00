"""Cores in various coding styles pass with a port map and no wrapper."""

import tomllib
from dataclasses import replace

import pytest

from cosim_support import CORES, DIRECT, bench_output, direct, edited
from sdchain import InputError, load_design
from sdchain.system.process import Deadline
from sdchain_cosim import Dut, PortMap, check_dump, cosimulate, draft_port_map, soak, write_vectors
from sdchain_cosim.dut.target import user_target
from sdchain_hdl import Core

SOURCE = CORES / "direct.sv"
OUTPUT = "code(aq) << 8 | code(ai)"
RAILS = "port_i = s_axis_tdata[11:0], port_q = s_axis_tdata[27:16]"
# The edits that give a core each style, and a line of the map that the diagnosis must print.
FORMATS = {
    "point": (
        [(RAILS, "port_i = $signed(s_axis_tdata[15:5]), port_q = $signed(s_axis_tdata[31:21])")],
        "input_frac = 13",
    ),
    "coarse": (
        [(RAILS, "port_i = s_axis_tdata[9:0] << 2, port_q = s_axis_tdata[25:16] << 2")],
        "input_frac = 6",
    ),
    "q low": ([(OUTPUT, "code(ai) << 8 | code(aq)")], 'out_i = "m_axis_tdata[15:8]"'),
    "gray": (
        [(OUTPUT, "(code(aq) ^ code(aq) >> 1) << 8 | code(ai) ^ code(ai) >> 1")],
        "output = [0, 1, 3, 2, 6]",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("style", FORMATS)
def test_the_lines_that_a_failure_prints_make_every_bench_pass(style, tmp_path):
    edits, line = FORMATS[style]
    file = edited(SOURCE, tmp_path, *edits)
    lines = cosimulate(DIRECT, dut=direct(file=file), explain=False).explanation.port_map
    assert line in lines
    dut = direct(file=file, **tomllib.loads("\n".join(lines)))
    assert (verdict := cosimulate(DIRECT, dut=dut)).passed, verdict
    assert any("cannot carry" in line for line in verdict.unchecked) == ("frac" in line)
    write_vectors(DIRECT, tmp_path / "v", dut=dut)
    assert bench_output(tmp_path / "v", dut, "+dump=dump.txt").startswith("PASS")
    assert check_dump(DIRECT, tmp_path / "v/dump.txt", vectors=tmp_path / "v").passed


@pytest.mark.slow
def test_a_registered_reset_and_a_set_up_sequence(tmp_path):
    file = edited(
        SOURCE,
        tmp_path,
        ("clk, rst, ce,", "clk, resetn, ce, we, input signed [9:0] value,"),
        ("  localparam ONE", "  reg rst; reg signed [9:0] g, h;\n  localparam ONE"),
        ("-280 *", "h *"),
        ("    frozen <=", "    rst <= !resetn;\n    if (we) {h, g} <= {g, value};\n    frozen <="),
    )
    setup = [{"we": 1, "value": -280}, {"we": 1}]
    dut = direct(file=file, ports={"reset_n": "resetn"}, setup=setup, reset_cycles=2)
    assert (verdict := cosimulate(DIRECT, dut=dut)).passed, verdict
    assert any("we = 0, value = 0" in line for line in verdict.unchecked)
    short = replace(dut, ports=dut.ports.replace(reset_cycles=1))
    assert "give reset_cycles" in cosimulate(DIRECT, dut=short, explain=False).failure.message


@pytest.mark.slow
def test_a_set_up_pointer_without_a_reset_fails_on_every_bench(tmp_path):
    file = edited(
        SOURCE,
        tmp_path,
        ("clk, rst, ce,", "clk, rst, ce, we, input signed [9:0] value,"),
        ("  localparam ONE", "  reg second = 0; reg signed [9:0] g;\n  localparam ONE"),
        ("-280 *", "g *"),
        (
            "    frozen <=",
            "if (we) {second, g} <= {!second, second ? g : value};\nfrozen <=",
        ),
    )
    dut = direct(file=file, setup=[{"we": 1, "value": -280}, {"we": 1}])
    assert cosimulate(DIRECT, dut=dut, explain=False).failure.scenario == "resets"
    assert soak(DIRECT, dut=dut, samples=100_000).failure.message.startswith("resets")
    write_vectors(DIRECT, tmp_path / "v", dut=dut)
    assert bench_output(tmp_path / "v", dut).startswith("FAIL: resets")


BUNDLED = """
interface stream #(parameter W = 8) (input clk);
  logic [W-1:0] data; logic valid, ready, last;
  modport sink (input clk, data, valid, last, output ready);
endinterface
module bundled (input rst, stream.sink s, output logic [2:0] codes [1:0], output valid, last, input ready);
  wire [15:0] data;
  direct core (s.clk, rst, 1'b1, s.data, s.valid, s.last, s.ready, data, valid, last, , ready);
  assign codes[0] = data[2:0], codes[1] = data[10:8];
endmodule
"""  # noqa: E501


@pytest.mark.slow
def test_interfaces_and_arrays_choose_verilator(tmp_path):
    (tmp_path / "bundled.sv").write_text(BUNDLED)
    ports = {f"in_{name}": f"s.{name}" for name in ("data", "valid", "ready", "last")}
    ports |= {f"out_{name}": name for name in ("valid", "ready", "last")}
    ports |= {"out_i": "codes[0]", "out_q": "codes[1]"}
    files, port_map = [SOURCE, tmp_path / "bundled.sv"], PortMap(version=2, ports=ports)
    verdict = cosimulate(DIRECT, dut=Dut(files, parameters={"s.W": 32}, ports=port_map))
    assert verdict.passed, verdict
    assert verdict.simulator.startswith("Verilator")


@pytest.mark.parametrize(
    ("name", "version", "outcome"),
    [
        ("o_rdy", 1, "looks like in_ready"),
        ("o_rdy", 2, "no role"),
        ("spy", 2, "no role"),
        ("spy", 1, None),
    ],
)
def test_a_forgotten_output(name, version, outcome, tmp_path):
    edits = (
        ("s_axis_tready", name),
        ("  input m_axis_tready\n", "  input hold\n"),
        ("m_axis_tready", "hold"),
    )
    port_map = PortMap(version=version, constants={"ce": 1, "hold": 1})
    dut = Dut(edited(SOURCE, tmp_path, *edits), ports=port_map)
    if outcome:
        with pytest.raises(InputError, match=outcome):
            user_target(Core(DIRECT), dut, tmp_path, Deadline())
    else:
        assert "spy has no role" in user_target(Core(DIRECT), dut, tmp_path, Deadline()).notes[0]


TAPS = [-277, -252, -103, 136, 10, 34]
SHARED_STYLES = {
    "registered_reset.v": {"reset_cycles": 16},
    "q15.v": {"input_frac": 13},
    "q_low.v": {
        "ports": {
            "in_i": "s_axis_tdata[31:16]",
            "in_q": "s_axis_tdata[15:0]",
            "out_i": "m_axis_tdata[15:8]",
            "out_q": "m_axis_tdata[7:0]",
        }
    },
    "thermometer.v": {"output": "thermometer"},
    "enable.v": {},
    "counts_antennas.v": {"short_vectors": False},
    "taps_by_port.v": {
        "setup": [{"cfg_we": 1, "cfg_addr": n, "cfg_data": v} for n, v in enumerate(TAPS)]
    },
    "sd_pkg.sv lanes.sv": {},
    "sd_pkg.sv combinational.sv": {},
    "direct_form.vhd": {},
}


@pytest.mark.slow
@pytest.mark.parametrize("names", SHARED_STYLES)
def test_an_outside_style_passes_with_its_draft_and_fails_for_other_taps(names, shared):
    design = load_design(shared / "cores/design.json")
    dut = Dut([shared / "cores/styles" / name for name in names.split()])
    keys = tomllib.loads(draft_port_map(design, dut)) | SHARED_STYLES[names]
    dut = replace(dut, ports=PortMap(**keys))
    assert (verdict := cosimulate(design, dut=dut)).passed, verdict
    *near, far = design.fixed.taps
    other = design.replace(fixed=design.fixed.replace(taps=[*near, far.replace(re=far.re - 1)]))
    verdict = cosimulate(other, dut=dut, explain=False)
    assert verdict.explanation.suspects == ("tap [6].re is 10 instead of 9",)
