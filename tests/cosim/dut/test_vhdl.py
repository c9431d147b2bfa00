import tomllib
from dataclasses import replace

import pytest

from cosim_support import CORES, EXAMPLE_DESIGN, bench_output, edited
from sdchain import InputError
from sdchain_cosim import Dut, PortMap, check_dump, cosimulate, draft_port_map, soak, write_vectors
from support import ROOT

pytestmark = pytest.mark.slow

FOLDER = ROOT / "examples/vhdl_lanes"
MAP = tomllib.loads((FOLDER / "ports.toml").read_text()) | {"lanes": 2}
RESET = "      if rst_n = '0' then\n"


def core(folder, *edits, **ports):
    file = edited(FOLDER / "lane_modulator.vhd", folder, *edits)
    port_map = PortMap(**MAP | {"ports": MAP["ports"] | ports})
    return Dut(file, top="Lane_Modulator", parameters={"Lanes": 2}, ports=port_map)


def test_generics_any_case_and_ports_of_other_types(tmp_path):
    dut = core(
        tmp_path,
        ("ce        : in  std_logic", "ce        : in  boolean"),
        ("ce = '1'", "ce"),
        ("rst_n     : in  std_logic;", "rst_n : in bit; gain : in integer range 0 to 127;"),
        ("64 * to_integer", "gain * to_integer"),
        in_i="DIN_RE",
    )
    dut = replace(dut, ports=dut.ports.replace(constants={"Gain": 64}))
    assert (verdict := cosimulate(EXAMPLE_DESIGN, dut=dut)).passed, verdict
    assert verdict.simulator.startswith("GHDL")
    assert verdict.scenarios[-1].name == "power-up, random"


def test_records_and_arrays_in_vhdl_93_from_a_list_in_any_order(tmp_path):
    (tmp_path / "all.f").write_text(f'"{CORES}/records.vhd" "{FOLDER}/lane_modulator.vhd"')
    keys = tomllib.loads(draft_port_map(EXAMPLE_DESIGN, tmp_path / "all.f"))
    dut = Dut(tmp_path / "all.f", ports=PortMap(**keys | {"output": "thermometer"}))
    with pytest.raises(InputError, match="6 antennas, not be 4"):
        cosimulate(EXAMPLE_DESIGN, dut=dut)
    design = EXAMPLE_DESIGN.replace(array={"shape": [8], "spacing": [0.25]})
    assert (verdict := cosimulate(design, dut=dut)).passed, verdict
    assert "outputs without a role: count" in verdict.unchecked


@pytest.mark.parametrize(
    ("edits", "kind", "message"),
    [
        ([("        dac_valid <= '0';\n", "")], "surplus", "first clock after a reset"),
        ([("clipped(n) <= '0'", "clipped(n) <= 'X'")], "unknown", "X or Z on clipped"),
        (
            [(RESET, f"assert past_re(1) /= 17 severity error;\n{RESET}")],
            "stopped",
            "assertion error",
        ),
        ([("range -256 to 255", "range -255 to 255")], "stopped", "bound check"),
        (
            [
                ("  signal past_re", "  signal test_mode : std_logic;\n  signal past_re"),
                (RESET, f"if din_last = '1' then test_mode <= '0'; end if;\n{RESET}"),
                (
                    "if din_last = '1' then\n          re",
                    "if din_last = '1' or test_mode = '1' then re",
                ),
            ],
            "mismatch",
            "power-up, ones",
        ),
    ],
)
def test_a_fault_fails(edits, kind, message, tmp_path):
    failure = cosimulate(EXAMPLE_DESIGN, dut=core(tmp_path, *edits), explain=False).failure
    assert (failure.kind, message in str(failure)) == (kind, True), failure


def test_a_failure_has_a_suspect_and_a_waveform(tmp_path):
    dut = core(tmp_path, (":= 21;", ":= 22;"))
    found = cosimulate(EXAMPLE_DESIGN, dut=dut, output=tmp_path / "out").explanation
    assert found.suspects == ("tap [3].im is 22 instead of 21",)
    assert "therm_re" in found.waveform.read_text()


@pytest.mark.parametrize(
    ("edit", "start"),
    [
        (("LANES", "LANES"), "PASS"),
        ((":= 21;", ":= 22;"), "FAIL: pass 1"),
        (("ce = '1' and din_valid", "din_valid"), "FAIL: pass 2"),
        (("        dac_valid <= '0';\n", ""), "FAIL: pass 1: surplus"),
        (("        past_im <= (others => 0);\n", ""), "FAIL"),
    ],
)
def test_the_bench_in_vhdl(edit, start, tmp_path):
    dut, folder = core(tmp_path, edit), tmp_path / "vectors"
    write_vectors(EXAMPLE_DESIGN, folder, dut=dut)
    assert bench_output(folder, dut, "-gdump=dump.csv").startswith(start)
    if start == "PASS":
        assert check_dump(EXAMPLE_DESIGN, folder / "dump.csv", vectors=folder).passed
        text = (folder / "expected.hex").read_text()
        (folder / "expected.hex").write_text(text[:-2] + "f\n")
        assert "expected.hex is damaged" in bench_output(folder, dut)


def test_soak_runs_the_netlist_and_says_so(tmp_path):
    verdict = soak(EXAMPLE_DESIGN, dut=core(tmp_path), samples=20_000)
    assert verdict, str(verdict)
    assert "the netlist of `ghdl --synth`" in verdict.notes[-1]


def test_verilator_and_an_unknown_generic_are_refused(tmp_path):
    with pytest.raises(InputError, match="use --sim ghdl"):
        cosimulate(EXAMPLE_DESIGN, dut=core(tmp_path), simulator="verilator")
    with pytest.raises(InputError, match="has no generic width"):
        cosimulate(EXAMPLE_DESIGN, dut=replace(core(tmp_path), parameters={"WIDTH": 1}))


def test_a_named_library_and_real_and_bit_string_generics(tmp_path):
    package = tmp_path / "taps.vhd"
    package.write_text("package taps is constant FIRST_IM : integer := -54; end;")
    generics = 'FIRST_RE : real := 0.0; SPARE : bit_vector(7 downto 0) := x"00"'
    dut = core(
        tmp_path,
        ("library ieee;", "library ieee, dsp;"),
        ("positive := 4", f"positive := 4; {generics}"),
        ("G1_RE : integer := -59", "G1_RE : integer := integer(FIRST_RE * 64.0)"),
        ("G1_IM : integer := -54", "G1_IM : integer := dsp.taps.FIRST_IM"),
    )
    parameters = {**dut.parameters, "FIRST_RE": -0.921875, "SPARE": 'x"a5"'}
    dut = replace(dut, parameters=parameters, vhdl_libraries={"dsp": [package]})
    assert (verdict := cosimulate(EXAMPLE_DESIGN, dut=dut)), verdict
    assert str(package) in verdict.sources
    with pytest.raises(InputError, match="dsp"):
        cosimulate(EXAMPLE_DESIGN, dut=replace(dut, vhdl_libraries={}))
