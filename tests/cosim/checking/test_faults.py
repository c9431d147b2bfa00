"""Faulty cores fail, for the right reason, and the failure explains itself."""

import json
import re
from xml.etree import ElementTree

import pytest

from cosim_support import EXAMPLE_DESIGN, SMALL, example, wrapped
from sdchain_cosim import Dut, cosimulate
from sdchain_cosim.dut.interface import generated_ports
from sdchain_hdl import Core, write_rtl
from support import make_design

pytestmark = pytest.mark.slow

HALF_EVEN = "error + 31 + ((error >>> 6) & 1)"
ARITHMETIC = {
    "truncated (floor) instead": [(HALF_EVEN, "error")],
    "rounded half up instead": [(HALF_EVEN, "error + 32")],
    "a tie at a threshold goes down": [("acc + 5 * ONE", "acc + 5 * ONE - 1")],
    "the taps are conjugated": [("-54 : delay == 3 ? 21", "54 : delay == 3 ? -21")],
    "I and Q are swapped at the output": [('out_i = "level_i"\nout_q', 'out_q = "level_i"\nout_i')],
    "the residue wraps": [("rounded < -256 ? -256 : rounded > 255 ? 255 : rounded", "rounded")],
    "the state is kept": [("first <= start;", "first <= !reset_n || first && !valid;")],
    "tap [3].im is 22 instead of 21": [("? 21", "? 22")],
    "the data comes one cycle late": [("latency = 2", "latency = 1")],
    "the data comes one cycle early": [("latency = 2", "latency = 3")],
}


@pytest.mark.parametrize("suspect", ARITHMETIC)
def test_a_usual_suspect_is_caught_and_named(suspect, tmp_path):
    dut = example(tmp_path, *ARITHMETIC[suspect])
    verdict = cosimulate(EXAMPLE_DESIGN, dut=dut, explain=False)
    assert not verdict.passed
    assert [suspect in found for found in verdict.explanation.suspects] == [True], verdict


PROTOCOL = {
    "x in data": ("unknown", {"data": "clocks == 500 ? {data[15:1], 1'bx} : data"}),
    "z on ready": ("unknown", {"ready": "clocks == 500 ? 1'bz : ready"}),
    "never valid": ("missing", {"valid": "0"}),
    "valid waits for ready": (
        "missing",
        {
            "extra": "reg go = 0; always @(posedge clk) go <= !rst && (go || m_axis_tready);",
            "valid": "valid && go",
            "out_ready": "m_axis_tready && go",
        },
    ),
    "last beat repeated": (
        "surplus",
        {"extra": "reg was = 0; always @(posedge clk) was <= valid;", "valid": "valid || was"},
    ),
    "data changes while held": ("hold", {"data": "m_axis_tready ? data : data ^ clocks[0]"}),
    "no overload flag": ("mismatch", {"user": "0"}),
    "no last": ("mismatch", {"last": "0"}),
    "padding bit set": ("mismatch", {"data": "data | 16'h8000"}),
    "reset only at power-up": (
        "surplus",
        {"rst": "rst && clocks < 4", "in_valid": "s_axis_tvalid && !rst"},
    ),
    "a beat is dropped after a long stall": (
        "hold",
        {
            "extra": "integer n = 0; always @(posedge clk) n <= m_axis_tready === 0 ? n + 1 : 0;",
            "out_ready": "m_axis_tready || n == 256",
        },
    ),
    "the state is lost after a long pause": (
        "mismatch",
        {
            "extra": "integer n = 0; always @(posedge clk) n <= s_axis_tvalid === 0 ? n + 1 : 0;",
            "rst": "rst || n == 256",
        },
    ),
    "a deep buffer never pushes back": (
        "mismatch",
        {
            "extra": """reg [17:0] fifo [0:4095]; reg [12:0] w, r; wire [17:0] top = fifo[r[11:0]];
                always @(posedge clk) begin
                  if (valid) fifo[w[11:0]] <= {last, user, data};
                  w <= rst ? 0 : w + valid;
                  r <= rst ? 0 : r + (w != r && m_axis_tready);
                end""",
            "out_ready": "1'b1",
            "valid": "w != r",
            "data": "top[15:0]",
            "user": "top[16]",
            "last": "top[17]",
        },
    ),
    "antennas are counted and last is ignored": (
        "mismatch",
        {
            "extra": """integer n;
                always @(posedge clk) n <= rst ? 0 : (n + (s_axis_tvalid && ready)) % 6;""",
            "in_last": "n == 5",
        },
    ),
    "an accepted beat wins over reset": (
        "surplus",
        {"rst": "rst && (valid && s_axis_tvalid && !s_axis_tlast && m_axis_tready) !== 1"},
    ),
    "a waiting last beat survives reset": (
        "surplus",
        {"rst": "rst && (valid && last && !m_axis_tready && !s_axis_tvalid) !== 1"},
    ),
    "late": ("latency", {"latency": 2}),
    "slow": (
        "rate",
        {"latency": 3, "ready": "ready && clocks[2:0]", "in_valid": "s_axis_tvalid && clocks[2:0]"},
    ),
    "$finish": ("stopped", {"extra": "always @(posedge clk) if (clocks == 500) $finish;"}),
    "$error": ("stopped", {"extra": 'always @(posedge clk) if (clocks == 500) $error("\\033");'}),
}


@pytest.mark.parametrize("name", PROTOCOL)
def test_a_protocol_fault_is_caught(name, tmp_path):
    kind, changes = PROTOCOL[name]
    output = tmp_path / "out"
    verdict = cosimulate(SMALL, dut=wrapped(tmp_path, **changes), output=output, explain=False)
    assert not verdict.passed
    assert verdict.failure.kind == kind, verdict
    assert json.loads((output / "verdict.json").read_text())["passed"] is False
    assert int(ElementTree.parse(output / "junit.xml").getroot().get("failures")) > 0


def test_a_core_that_drops_ready_passes_when_no_latency_is_stated(tmp_path):
    changes = {**PROTOCOL["slow"][1], "latency": None}
    assert cosimulate(SMALL, dut=wrapped(tmp_path, **changes)).passed


def test_a_tap_one_lsb_off_is_caught_at_a_long_word_and_can_be_replayed(tmp_path):
    taps = {1: (-324_807_123, -142_270_791), 2: (45_634_027, 110_058_537)}
    right = make_design(taps, shape=(12,), fracs=(8, 28, 8))
    wrong = make_design({**taps, 2: (45_634_028, 110_058_537)}, shape=(12,), fracs=(8, 28, 8))
    dut = write_rtl(Core(wrong), tmp_path)[0]
    verdict = cosimulate(right, dut=dut, output=tmp_path / "out")
    found = verdict.explanation
    assert verdict.mismatch.expected != verdict.mismatch.actual
    assert found.suspects == ("tap [2].re is 45634028 instead of 45634027",)
    assert any(line.startswith("accumulator") for line in found.model)
    assert "was generated from design" in verdict.notes[0]
    assert found.smallest <= 12
    assert "m_axis_tdata" in found.waveform.read_text()
    assert cosimulate(right, dut=dut, replay=found.replay, explain=False).mismatch
    assert cosimulate(right, replay=found.replay).passed


def test_a_fault_that_needs_a_reset_is_shrunk_with_that_reset(tmp_path):
    dut = wrapped(tmp_path, **PROTOCOL["reset only at power-up"][1])
    verdict = cosimulate(SMALL, dut=dut, output=tmp_path / "out")
    assert verdict.failure.scenario == "resets"
    assert verdict.explanation.smallest <= 10
    assert len(json.loads(verdict.explanation.replay.read_text())["bursts"]) == 2


def test_a_register_that_loses_a_bit_is_caught_and_can_be_replayed(tmp_path):
    core = Core(SMALL, programmable=True)
    ports = generated_ports(core)
    wires = {port.name: port.name for port in ports} | {"s_axil_wdata": "s_axil_wdata & ~32'd4"}
    connections = ", ".join(f".{name}({wire})" for name, wire in wires.items())
    inner = re.sub(r"module sdchain_core\b", "module inner", core.verilog())
    outer = f"module sdchain_core ({', '.join(map(str, ports))}); inner core ({connections});"
    (tmp_path / "core.v").write_text(f"{inner}\n{outer}\nendmodule\n")
    dut = Dut(tmp_path / "core.v", top="sdchain_core")
    verdict = cosimulate(SMALL, dut=dut, output=tmp_path / "out")
    assert (verdict.failure.scenario, verdict.failure.kind) == ("programming", "register")
    again = cosimulate(SMALL, dut=dut, replay=verdict.explanation.replay, explain=False)
    assert again.failure.message == verdict.failure.message


REGISTER_FAULTS = {
    "the counter is loaded before earlier flags arrive": ("(write_age[1] |", "(1'b1 |"),
    "that wait starts with the address alone": ("(has_address & has_word) ?", "has_address ?"),
    "that wait starts with the word alone": ("(has_address & has_word) ?", "has_word ?"),
    "a write spoils the part after its own": (
        "1'b0: shadow_tap1_re <= write_word[6:0];",
        "1'b0: {shadow_tap1_re, shadow_tap1_im} <= {2{write_word[6:0]}};",
    ),
}


@pytest.mark.parametrize("fault", REGISTER_FAULTS)
def test_a_fault_in_the_order_of_register_accesses_is_caught(tmp_path, fault):
    design = make_design({1: (-5, -5)}, shape=(4,), fracs=(3, 3, 3))
    text = Core(design, arch="chain", programmable=True).verilog()
    right, wrong = REGISTER_FAULTS[fault]
    assert text.count(right) == 1
    (tmp_path / "core.v").write_text(text.replace(right, wrong))
    verdict = cosimulate(design, dut=Dut(tmp_path / "core.v", top="sdchain_core"), explain=False)
    assert (verdict.failure.scenario, verdict.failure.kind) == ("programming", "register")
