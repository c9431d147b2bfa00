"""The user's own RTL: port maps, sources, and the error messages when they are wrong."""

from dataclasses import replace

import pytest

from cosim_support import EXAMPLE, EXAMPLE_DESIGN, SMALL, example
from sdchain import InputError, load_design
from sdchain.system.process import Deadline
from sdchain_cosim import Dut, PortMap, cosimulate
from sdchain_cosim.dut.portmap import load_port_map
from sdchain_cosim.dut.target import user_target
from sdchain_hdl import Core, write_rtl


def bind(dut, folder, core=None):
    return user_target(core or Core(EXAMPLE_DESIGN), dut, folder, Deadline())


def test_the_shipped_example_passes():
    dut = Dut(EXAMPLE / "dac_modulator.sv", ports=EXAMPLE / "ports.toml")
    verdict = cosimulate(load_design(EXAMPLE / "design.json"), dut=dut)
    assert verdict.passed, verdict
    assert verdict.latency == 2
    assert verdict.notes == ("the core has no overload flag, so none is compared",)


def test_a_core_with_no_valid_and_its_own_framing_passes(tmp_path):
    framing = "logic was; always @(posedge clock) {sync, was} <= {was, start};\n  logic valid,"
    dut = example(
        tmp_path,
        ('in_valid = "enable"', 'out_first = "sync"'),
        ("mute = 0", "mute = 0\nenable = 1"),
        (
            "    output logic signed [3:0]  level_i,",
            "output logic sync, output logic [3:0] level_i,",
        ),
        ("logic valid,", framing),
    )
    assert cosimulate(EXAMPLE_DESIGN, dut=dut).passed


def test_includes_defines_parameters_and_odd_paths_reach_the_compiler(tmp_path, monkeypatch):
    folder = tmp_path / "mon cœur (v2) $x"
    dut = example(folder, ("ORDER = 3", "ORDER = 1"), ("? -59", "? `FIRST"))
    (folder / "in clude").mkdir()
    (folder / "taps.svh").rename(folder / "in clude" / "taps.svh")
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr("tempfile.tempdir", None)
    monkeypatch.setenv("HOME", "/proc/none")
    dut = replace(dut, includes=[folder / "in clude"], defines={"FIRST": -59})
    assert cosimulate(EXAMPLE_DESIGN, dut=replace(dut, parameters={"ORDER": 3})).passed


@pytest.mark.slow
def test_verilator_runs_the_same_tests_and_explains_a_failure(tmp_path):
    # The fault shows only amid pauses, so every scenario before those must pass.
    dut = example(tmp_path / "dé jà", ("    if (valid) begin", "    if (1) begin"))
    verdict = cosimulate(EXAMPLE_DESIGN, dut=dut, simulator="verilator", output=tmp_path / "o ut")
    assert verdict.simulator.startswith("Verilator 5.")
    assert verdict.failure.scenario == "stalls"
    assert all(result.passed for result in verdict.scenarios[:5])
    assert "level_i" in verdict.explanation.waveform.read_text()
    icarus = cosimulate(EXAMPLE_DESIGN, dut=dut, explain=False)
    assert icarus.failure == verdict.failure


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (('"sample_i"', '"sample_x"'), "in_i: there is no port sample_x; did you mean"),
        (("[11:0] sample_q", "[10:0] sample_q"), "sample_q has 11 bits, not 12"),
        (("[3:0]  level_i", "[4:0]  level_i"), "level_i has 5 bits, not 4 or 8"),
        (('in_first = "start"', 'out_first = "start"'), "start is an input, not an output"),
        (("mute = 0", ""), "the input mute is not driven"),
        (("mute = 0", "mute = 2"), "2 does not fit the 1 bits of mute"),
        (("latency = 2", ""), "latency: is required"),
    ],
)
def test_a_wrong_port_is_reported_with_the_ports_found(edit, message, tmp_path):
    with pytest.raises(InputError, match=message) as refusal:
        bind(example(tmp_path, edit), tmp_path)
    assert "input reset_n\n" in str(refusal.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ports": None}, "there is no port rst"),
        ({"top": "other"}, "cannot compile other"),
        ({"top": "a b"}, "not a Verilog identifier"),
        ({"parameters": {"DEPTH": 2}}, "has no parameter DEPTH"),
        ({"parameters": {"ORDER": "3) x ("}}, "must be a number"),
        ({"includes": ["absent"]}, "absent: is not a folder"),
        ({"files": "absent.v"}, "absent.v: cannot read"),
        ({"latency": -1}, "latency: must be from 0"),
        ({"ports": PortMap(input_bits=8, ports={"clock": "clock"})}, "no port rst"),
    ],
)
def test_bad_sources_are_refused(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        bind(replace(example(tmp_path), **changes), tmp_path)


@pytest.mark.parametrize("edit", [("endmodule", "end"), ('"taps.svh"', '"absent.svh"')])
def test_the_compilers_error_is_quoted(edit, tmp_path):
    with pytest.raises(InputError, match=r"cannot compile dac_modulator:\n.*dac_modulator.sv:\d+"):
        cosimulate(EXAMPLE_DESIGN, dut=example(tmp_path, edit))


def test_an_option_that_contradicts_a_generated_file_is_refused(tmp_path):
    dut = Dut(write_rtl(Core(SMALL), tmp_path)[0])
    with pytest.raises(InputError, match="generated with 1, not 2"):
        bind(dut, tmp_path, core=Core(SMALL, interleave=2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[ports]\nclok = 'c'", "unknown key 'clok'; did you mean 'clock'"),
        ("[ports]\nreset = 'a'\nreset_n = 'b'", "not both"),
        ("[ports]\nin_i = 'a'", "both in_i and in_q"),
        ("[ports]\nin_last = 'a'\nin_first = 'a'", "both name the port"),
        ("output = 'volts'", "'codes' or 'levels'"),
        ("version = 4", "newer than this sdchain"),
        ("latency =", "not valid TOML"),
    ],
)
def test_a_bad_port_map_names_its_file_and_fault(text, message, tmp_path):
    (tmp_path / "map.toml").write_text(text)
    with pytest.raises(InputError, match=f"map.toml: .*{message}"):
        load_port_map(tmp_path / "map.toml")


@pytest.mark.slow
def test_quotes_and_dollars_in_a_path_reach_no_compiler(tmp_path):
    latch = ("endmodule", "  logic held;\n  always_comb if (enable) held = start;\nendmodule")
    verdict = cosimulate(EXAMPLE_DESIGN, dut=example(folder := tmp_path / 'a"b $HOME', latch))
    assert verdict, str(verdict)
    assert verdict.lint[0].startswith(f"{folder}/dac_modulator.sv:")
