"""Pipelines that are too deep for every pattern of their valid bits to be visited."""

from pathlib import Path

import pytest

from proof_support import edited, proof_alone
from sdchain_cosim import Dut
from sdchain_hdl import Core
from support import make_design

pytestmark = pytest.mark.slow

STALLING = Path(__file__).with_name("pipeline_core.v").read_text()
QUEUED = Path(__file__).with_name("queued_core.v").read_text()
CORE = Core(make_design({1: (-4, 0)}, levels=2, fracs=(4, 2, 4), shape=(3,), rms=0.3))
SKID_BUFFER = (
    ("assign m_axis_tvalid = valid[DEPTH-1];", "reg full, out_valid; reg [6:0] spare, out;"),
    ("last[DEPTH-1];", "out[6];\n  assign m_axis_tvalid = out_valid;"),
    (
        "m_axis_tready || !m_axis_tvalid;",
        """!full;
  wire [6:0] result = {last[DEPTH-1], codes[6*(DEPTH-2) +: 6]};
  wire moves = m_axis_tready || !out_valid;
  always @(posedge clk) begin
    if (!full) spare <= result;
    if (moves) {out_valid, out} <= full ? {1'b1, spare} : {valid[DEPTH-1], result};
    full <= !moves && (full || valid[DEPTH-1]);
    if (rst) {full, out_valid} <= 0;
  end""",
    ),
    ("codes[6*(DEPTH-2)+n]", "out[n]"),
)

READY_FROM_POINTERS = (
    (
        "reg [5:0] stored, booked;",
        "reg [5:0] stored, taken, given;\n  wire [5:0] booked = taken - given;",
    ),
    ("booked <= booked + accept - pop;", "taken <= taken + accept; given <= given + pop;"),
    ("stored, booked, m_axis", "stored, taken, given, m_axis"),
)


@pytest.fixture(autouse=True)
def only_the_pipeline_proof(monkeypatch):
    """The search that would be tried next has tests of its own."""
    monkeypatch.setattr("sdchain_cosim.proving.search._MAX_STATES", 20)


def proof_of(folder, source, *edits, keys=""):
    (folder / "ports.toml").write_text(f"version = 2\nlanes = 3\n{keys}\n")
    return proof_alone(CORE, Dut(edited(folder, source, *edits), ports=folder / "ports.toml"))


RIGHT = {
    "stalls as a whole": (STALLING,),
    "has a skid buffer": (STALLING, *SKID_BUFFER),
    "has a queue": (QUEUED,),
    "has a queue of 27 words": (QUEUED, ("DEPTH = 32", "DEPTH = 27")),
    "compares two long pointers for its ready": (QUEUED, *READY_FROM_POINTERS),
    "writes its queue in two parts": (
        QUEUED,
        ("fifo[tail] <= word;", "fifo[tail][7:0] <= word[7:0]; fifo[tail][48:8] <= word[48:8];"),
    ),
    "is not ready just after a reset": (
        QUEUED,
        ("reg x_last;", "reg x_last; reg [2:0] awake;"),
        ("    valid <= rst", "    awake <= rst ? 0 : {awake, 1'b1};\n    valid <= rst"),
        ("booked != DEPTH", "booked != DEPTH && awake[2]"),
    ),
    "has a ring that is never reset": (
        QUEUED,
        ("reg [4:0] turn;", "reg [4:0] turn = 7;"),
        ("rst || turn", "turn"),
    ),
}


@pytest.mark.parametrize("name", RIGHT)
def test_a_pipeline_of_24_stages_is_proved(name, tmp_path):
    result = proof_of(tmp_path, *RIGHT[name])
    assert result, str(result)


FAULTS = {
    "one valid bit is not reset": ("if (rst) valid <= 0;", "if (rst) valid <= valid & 24'h1000;"),
    "a stall loses the output": ("m_axis_tready || !m_axis_tvalid", "m_axis_tready || !valid[22]"),
    "valid waits for ready": ("m_axis_tready || !m_axis_tvalid", "m_axis_tready"),
    "the input register ignores stalls": ("if (rst) valid", "x <= s_axis_tdata; if (rst) valid"),
    "last comes early": ("last[DEPTH-1]", "last[DEPTH-2]"),
    "a gap becomes a beat": ("{valid, s_axis_tvalid}", "{valid, s_axis_tvalid || &valid[20:0]}"),
    "a beat is lost": ("{valid, s_axis_tvalid}", "{valid, s_axis_tvalid && valid != 24'h5a5a5a}"),
    "another vector changes a code": ("{codes, code}", "{codes, code ^ (codes[71:48] == 12345)}"),
    "one accumulator is wrong": ("~{third[8],", "~{third[8] || third == 40,"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_pipeline_is_never_proved(name, tmp_path):
    assert not proof_of(tmp_path, STALLING, FAULTS[name])


def test_a_skid_buffer_that_is_overwritten_is_not_proved(tmp_path):
    result = proof_of(tmp_path, STALLING, *SKID_BUFFER, ("if (!full) spare", "spare"))
    assert "can show another beat" in result.reason


def test_pointers_that_leave_room_for_one_word_too_many_are_not_proved(tmp_path):
    result = proof_of(tmp_path, QUEUED, *READY_FROM_POINTERS, ("!= DEPTH;", "<= DEPTH;"))
    assert "can show another beat" in result.reason


@pytest.mark.parametrize("other", [1, 8])
@pytest.mark.parametrize("choice", ["stored == 18 ? {1} : {0}", "stored != 18 ? {0} : {1}"])
def test_two_bits_of_one_fifo_word_are_told_apart(choice, other, tmp_path):
    bit = choice.format("front[0]", f"front[{other}]")
    result = proof_of(
        tmp_path,
        QUEUED,
        ("wire push =", "wire [48:0] front = fifo[head];\n  wire push ="),
        ("oldest <= fifo[head];", f"oldest <= {{front[48:1], {bit}}};"),
    )
    assert not result


@pytest.mark.parametrize("latency", [23, 24, 25])
def test_without_an_output_valid_only_the_true_latency_is_proved(latency, tmp_path):
    result = proof_of(
        tmp_path,
        STALLING,
        (" output s_axis_tready,", ""),
        ("output m_axis_tvalid, m_axis_tlast, input m_axis_tready", "output m_axis_tlast"),
        ("assign m_axis_tvalid = valid[DEPTH-1];", ""),
        ("assign s_axis_tready = m_axis_tready || !m_axis_tvalid;", "wire s_axis_tready = 1;"),
        keys=f"latency = {latency}",
    )
    assert result.passed == (latency == 24)


@pytest.mark.parametrize("needs", ["1", "warm"])
def test_a_pipeline_must_work_when_every_second_clock_is_enabled(needs, tmp_path):
    ready = f"m_axis_tvalid ? m_axis_tready : {needs};\nreg warm; always @(posedge clk) warm <= ce;"
    result = proof_of(
        tmp_path,
        STALLING,
        ("input clk, rst,", "input clk, rst, ce,"),
        ("m_axis_tready || !m_axis_tvalid;", ready),
        ("if (s_axis_tready)", "if (ce && s_axis_tready)"),
        keys='ports.clock_enable = "ce"',
    )
    assert result if needs == "1" else "stand still" in result.reason


def test_a_proof_says_if_the_core_has_initial_values(tmp_path):
    with_one, without = (
        "\n".join(proof_of(tmp_path, *RIGHT[name]).limits)
        for name in ("has a ring that is never reset", "has a queue")
    )
    assert "as in an ASIC; turn" in with_one
    assert "ASIC" not in without


OTHER_BEAT, NOT_KNOWN = "can show another beat", "is not known when its beat is due"
QUEUE_FAULTS = {
    "one word too many is booked": ("booked != DEPTH", "booked != DEPTH + 1", OTHER_BEAT),
    "the FIFO is a word short": ("fifo [0:DEPTH-1]", "fifo [0:DEPTH-2]", OTHER_BEAT),
    "one address is not written": ("fifo[tail] <=", "if (tail != 19) fifo[tail] <=", OTHER_BEAT),
    "one bit is read early": ("<= fifo[head];", "<= fifo[head]; oldest[8] <= word[8];", OTHER_BEAT),
    "last goes round the queue": ("= oldest;", "= {word[48], oldest[47:0]};", OTHER_BEAT),
    "the head is not reset": ("{head, tail,", "{tail,", "are not known after a reset"),
    "a full queue loses a count": ("+ push -", "+ (push && stored != 30) -", "stand still"),
    "a credit is lost": ("accept - pop;", "accept - (pop && stored != 1);", "stand still"),
    "a stall drops valid": ("if (m_axis_tready || !m_axis_tvalid) m_", "m_", "valid can fall"),
    "the ring is a clock short": ("turn == 21", "turn == 20", OTHER_BEAT),
    "the ring can skip a word": ("turn == 21", "turn == 21 || booked == 31", OTHER_BEAT),
    "the ring's clash is undefined": (
        "reg [6:0] ring",
        "(* no_rw_check *) reg [6:0] ring",
        OTHER_BEAT,
    ),
    "one accumulator is wrong": ("~{third[8],", "~{third[8] || third == 40,", "can differ"),
    "a padding bit can be set": (
        "oldest <= fifo[head];",
        "oldest <= fifo[head] | {stored == 31, 1'b0};",
        NOT_KNOWN,
    ),
}


@pytest.mark.parametrize("name", QUEUE_FAULTS)
def test_a_faulty_queue_or_ring_is_never_proved(name, tmp_path):
    old, new, reason = QUEUE_FAULTS[name]
    result = proof_of(tmp_path, QUEUED, (old, new))
    assert not result
    assert reason in result.reason


@pytest.mark.parametrize("free_running", [False, True])
def test_a_generated_chain_needs_no_header(free_running, tmp_path):
    design = make_design({1: (-11, -6), 3: (4, 3)}, fracs=(5, 3, 4), shape=(5,))
    core = Core(design, arch="chain", free_running=free_running)
    assert "no_rw_check" in core.verilog()
    assert proof_alone(core, Dut(edited(tmp_path, core.verilog(), ("// sdchain-rtl", "//"))))
