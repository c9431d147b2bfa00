"""Right cores are proved, and no faulty one is."""

import json
import re
from pathlib import Path

import pytest

from proof_support import edited, proof_alone
from sdchain import load_design
from sdchain_cosim import Dut, PortMap, cosimulate, prove_dut
from sdchain_hdl import Core, prove
from support import make_design

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
SHARED = ROOT.parent / "shared/cores"
SOURCE = Path(__file__).with_name("table_core.v")
TEXT = SOURCE.read_text()
DESIGN = make_design({1: (-11, -6), 3: (4, 3)}, fracs=(5, 3, 4), shape=(12,))


def test_a_core_with_a_table_a_fifo_and_masked_state_is_proved(tmp_path):
    proof = prove_dut(DESIGN, SOURCE, output=tmp_path)
    assert proof, str(proof)
    assert json.loads((tmp_path / "proof.json").read_text())["status"] == "proved"


FAULTS = {
    "never gives output": ("assign m_axis_tvalid = count != 0;", "assign m_axis_tvalid = 0;"),
    "never takes input": ("s_axis_tready = count != 2;", "s_axis_tready = 0;"),
    "valid waits for ready": (
        "m_axis_tvalid = count != 0;",
        "m_axis_tvalid = count != 0 && m_axis_tready;",
    ),
    "overflows its FIFO": ("count != 2;", "count != 3;"),
    "forgets a reset": ("{count, head, tail} <= 0;", "{count, head} <= 0;"),
    "keeps state after last": ("first <= s_axis_tlast;", "first <= 0;"),
    "a sum is too narrow": ("wire signed [9:0] near_i", "wire signed [8:0] near_i"),
    "an undefined code": ("a < -384 ? 3'd0", "a == -777 ? 3'bx : a < -384 ? 3'd0"),
    "an index out of range": ("times11 [0:31]", "times11 [0:30]"),
    "a counter": (
        "wire take =",
        "reg [5:0] n = 0; always @(posedge clk) n <= n + 1;\n wire take = !(&n) &&",
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_never_proved(name, tmp_path):
    assert not proof_alone(Core(DESIGN), Dut(edited(tmp_path, TEXT, FAULTS[name])))


def test_a_core_may_not_hold_a_finished_vector_until_the_next_goes_on(tmp_path):
    valid = """reg shown; always @(posedge clk) shown <= !rst && m_axis_tvalid && !m_axis_tready;
      wire goes = s_axis_tvalid ? !first || count == 2 : first;
      assign m_axis_tvalid = shown || (count != 0 && goes);"""
    path = edited(tmp_path, TEXT, ("assign m_axis_tvalid = count != 0;", valid))
    assert not proof_alone(Core(DESIGN), Dut(path)).claims["progress"]


@pytest.mark.parametrize("needs", ["1", "warm"])
def test_a_core_must_work_when_every_second_clock_is_enabled(needs, tmp_path):
    ready = f"count != 2 && {needs}; reg warm; always @(posedge clk) warm <= ce;"
    path = edited(
        tmp_path,
        TEXT,
        ("input clk, rst,", "input clk, rst, ce,"),
        ("count != 2;", ready),
        ("clk) begin\n    if (take)", "clk) if (ce) begin\n    if (take)"),
    )
    proof = proof_alone(Core(DESIGN), Dut(path, ports=PortMap(ports={"clock_enable": "ce"})))
    assert proof.passed == proof.claims["progress"] == (needs == "1")


RARE = {
    "one accumulator": ("a >= 384 ? 3'd4", "a >= 384 && a != 537 ? 3'd4"),
    "two values at once": ("wire overload =", "wire overload = (acc_i == 132 && acc_q == -76) ||"),
    "one input pair": ("wire overload =", "wire overload = s_axis_tdata == 32'h00350059 ||"),
    "one table entry": (
        "times11[n] = 11 * $signed(n[4:0]);",
        "times11[n] = 11 * $signed(n[4:0]) + (n == 22);",
    ),
}


@pytest.mark.parametrize("name", RARE)
def test_a_rare_fault_is_refuted_with_an_input_that_replays(name, tmp_path):
    path = edited(tmp_path, TEXT, RARE[name])
    proof = prove_dut(DESIGN, path, output=tmp_path / "out")
    assert proof.status == "failed"
    assert not cosimulate(DESIGN, dut=path, replay=tmp_path / "out/replay.json", explain=False)


def test_a_fault_behind_a_pattern_of_handshakes_is_refuted_by_the_bounded_search(tmp_path):
    short = make_design({1: (-11, -6), 3: (4, 3)}, fracs=(5, 3, 4), shape=(4,))
    # The flag sticks once the handshakes have spelt these 32 bits, as random traffic never does.
    lock = """localparam [31:0] KEY = 32'hb36d19a7; reg [5:0] matched;
      always @(posedge clk) matched <= rst ? 0 : matched == 32 ? 32
        : (s_axis_tvalid && m_axis_tready) == KEY[matched[4:0]] ? matched + 1 : 0;"""
    path = edited(tmp_path, TEXT, ("wire overload =", f"{lock}\n wire overload = matched[5] ||"))
    proof = prove_dut(short, path, output=tmp_path / "out")
    assert proof.status == "failed"
    assert proof.simulation.failure.scenario == "from the proof"
    assert not cosimulate(short, dut=path, replay=tmp_path / "out/replay.json", explain=False)


def test_a_fault_behind_a_wide_counter_is_unknown_and_named(tmp_path, monkeypatch):
    for module in ("search", "bounded"):
        monkeypatch.setattr(f"sdchain_cosim.proving.{module}._MAX_STATES", 3000)
    counter = "reg [29:0] vectors; always @(posedge clk)\n"
    counter += "vectors <= rst ? 0 : vectors + (take && s_axis_tlast);"
    proof = prove_dut(
        DESIGN,
        edited(tmp_path, TEXT, ("wire overload =", f"{counter}\n wire overload = &vectors ||")),
    )
    assert proof.status == "unknown"
    assert re.search(r"vectors \(.*core\.v:\d+\)", proof.reason)
    assert (proof.claims["codes"], proof.claims["overload"]) == (True, False)


def test_a_fault_that_simulation_shows_does_not_wait_for_the_proof(tmp_path, monkeypatch):
    monkeypatch.setattr("sdchain_cosim.proving.proof._SECONDS_AFTER_FAILURE", 0.001)
    proof = prove_dut(DESIGN, edited(tmp_path, TEXT, FAULTS["never gives output"]))
    assert (proof.status, proof.states, proof.reason) == ("failed", 0, None)


PLANAR = make_design(
    {(0, 1): (-5, 2), (1, 0): (-4, -3)}, shape=(3, 3), fracs=(3, 3, 3), rounding="floor"
)


@pytest.mark.parametrize(
    "core",
    [Core(DESIGN, interleave=2, reset="async-low"), Core(DESIGN, programmable=True), Core(PLANAR)],
)
def test_our_own_stream_cores_need_no_header(core, tmp_path):
    path = edited(tmp_path, core.verilog(), ("// sdchain-rtl", "//"))
    assert (proof := proof_alone(core, Dut(path))), str(proof)


def test_the_example_in_systemverilog_is_proved():
    folder = ROOT / "examples/own_core"
    dut = Dut(folder / "dac_modulator.sv", ports=folder / "ports.toml")
    assert proof_alone(Core(load_design(folder / "design.json")), dut)


@pytest.mark.skipif(not SHARED.exists(), reason="../shared is absent")
@pytest.mark.parametrize("name", ["skips_zeros", "both_limits", "narrow_sum"])
def test_a_default_cosim_catches_coincidences_and_names_a_narrow_sum(name):
    folder = SHARED / "transposed"
    verdict = cosimulate(
        load_design(folder / "design.json"), dut=folder / f"{name}.v", explain=False
    )
    assert verdict.failure
    assert any("too narrow" in it for it in verdict.explanation.suspects) == (name == "narrow_sum")
    assert len(verdict.explanation.suspects) == (name == "narrow_sum")


def test_the_checker_of_our_own_cores_does_not_read_x_as_zero():
    text = Core(DESIGN).verilog()
    carried = re.search(r"assign carried = [^;]*;", text)[0]
    lookup = (
        "wire [30:0] lookup = 0; assign carried = lookup[accumulator[6:2]] | "
        + carried.split("= ", 1)[1]
    )
    assert prove(Core(DESIGN), verilog=text.replace(carried, lookup)).codes != "proved"


def test_a_chains_output_must_pass_through_its_queue():
    core = Core(make_design({1: (-5, 2)}, fracs=(3, 3, 3), shape=(3,)), arch="chain")
    late = re.findall(r"last_d\d+", core.verilog())
    newest = max(late, key=lambda name: int(name[6:]))
    text, count = re.subn(
        r"assign m_axis_tlast = [^;]*;", f"assign m_axis_tlast = {newest};", core.verilog()
    )
    assert count == 1
    assert prove(core).codes == "proved"
    assert prove(core, verilog=text).codes != "proved"


def test_a_ram_that_is_read_where_it_is_written_gives_x(tmp_path):
    racy = ("s_axis_tready = count != 2;", "s_axis_tready = count != 2 || m_axis_tready;")
    assert proof_alone(Core(DESIGN), Dut(edited(tmp_path, TEXT, racy)))
    marked = ("  reg [7:0] fifo", "  (* no_rw_check *) reg [7:0] fifo")
    assert (
        "read where it is being written"
        in proof_alone(Core(DESIGN), Dut(edited(tmp_path, TEXT, racy, marked))).reason
    )
