import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from hdl_support import planar_design, sector_design
from sdchain import InputError, modulate_fixed
from sdchain_hdl import Core, prove
from support import make_design, random_design

pytestmark = pytest.mark.slow

DESIGN = make_design()
CORE = Core(DESIGN)
CHAIN = Core(make_design(shape=(6,)), arch="chain", free_running=True)
QUEUED = Core(make_design({1: (-5, -5)}, shape=(3,), fracs=(3, 3, 3)), arch="chain")
TILES = planar_design((4, 6), subarray=(2, 3))


@pytest.mark.parametrize(
    ("core", "limit"),
    [
        pytest.param(Core(make_design({}, levels=2, fracs=(0, 0, 0))), "", id="no taps"),
        pytest.param(Core(sector_design(256)), "", id="8/8/8 of order 16"),
        pytest.param(Core(random_design(3), interleave=5, name="dac"), "", id="interleaved"),
        pytest.param(Core(planar_design(), interleave=2), "than 44 antennas", id="planar"),
        pytest.param(Core(TILES, reset="async-low"), "than 24 antennas", id="planar subarrays"),
        pytest.param(Core(sector_design(20), arch="chain"), "", id="chain"),
        pytest.param(Core(TILES, arch="chain", reset="async-high"), "", id="tiles"),
    ],
)
def test_all_is_proved(core, limit):
    proof = prove(core)
    assert (proof.status, proof.codes, proof.no_overload, proof.hold_rule) == ("proved",) * 4
    assert proof
    assert (proof.amplitude, proof.reason) == (core.design.fixed.amplitude, None)
    assert [limit in text for text in proof.limits] == ([True] if limit else [])


@pytest.mark.parametrize("core", [CORE, Core(planar_design(), interleave=3)], ids=["1D", "2D"])
def test_a_high_amplitude_has_a_counterexample_that_overloads_the_model(core):
    amplitude = core.design.fixed.amplitude + 8
    proof = prove(core, amplitude=amplitude)
    assert (proof.status, proof.codes, proof.hold_rule) == ("failed", "proved", "proved")
    found = proof.counterexample
    assert np.abs(found.words).max() <= amplitude
    flagged = np.argwhere(modulate_fixed(core.design, found.words).overload[0])
    assert tuple(flagged[0]) == found.antenna


def test_an_overload_that_no_input_shows_is_unknown():
    """The array is too short for the tap to act."""
    design = make_design({4: (-512, 0)}, shape=(3,))
    proof = prove(Core(design), amplitude=design.fixed.amplitude + 50)
    assert (proof.status, proof.codes, proof.counterexample) == ("unknown", "proved", None)


def test_a_timeout_is_unknown():
    proof = prove(CORE, timeout=1e-3)
    assert (proof.status, proof.codes, proof.no_overload, proof.hold_rule) == ("unknown",) * 4
    assert "time limit" in proof.reason
    assert not proof


def changed(core, pattern, replacement):
    text, count = re.subn(pattern, replacement, core.verilog())
    assert count
    return text


def built_for(core, taps=None, **options):
    design = make_design(taps, shape=core.design.array.shape, **options)
    return Core(design, arch=core.arch, free_running=core.free_running).verilog()


FAULTS = {
    "a tap one LSB off": lambda core: built_for(core, {1: (-310, -136), 2: (44, 105), 4: (0, -48)}),
    "a wrong rounding": lambda core: built_for(core, rounding="half_up"),
    "a narrow accumulator": lambda core: changed(
        core, r"\[21:0\] accumulator_i;", "[19:0] accumulator_i;"
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("core", [CORE, CHAIN], ids=["stream", "chain"])
def test_wrong_arithmetic_fails_with_one_vector(core, fault):
    proof = prove(core, verilog=FAULTS[fault](core))
    assert (proof.status, proof.codes, proof.no_overload) == ("failed", "failed", "unknown")
    found = proof.counterexample
    model, place = modulate_fixed(core.design, found.words), (0, *found.antenna)
    assert len(found.words) == 1
    assert found.verilog != found.model == (*model.codes[place], model.overload[place])


def junit_outcomes(folder):
    cases = ElementTree.parse(folder / "proof-junit.xml").iter("testcase")
    return {case.get("name"): case[0].tag if len(case) else "passed" for case in cases}


def test_asserting_the_proof_of_a_faulty_file_fails(tmp_path):
    (tmp_path / "faulty.v").write_text(FAULTS["a tap one LSB off"](CHAIN))
    proof = prove(Core(CHAIN.design), dut=tmp_path / "faulty.v", output=tmp_path)
    with pytest.raises(AssertionError):
        assert proof
    assert str(proof).endswith("Result       FAILED")
    stored = json.loads((tmp_path / "proof.json").read_text())
    assert (stored["passed"], stored["status"], stored["arch"]) == (False, "failed", "chain")
    assert stored["counterexample"]["words"] == proof.counterexample.words.tolist()
    outcomes = {"codes": "failure", "no_overload": "error", "hold_rule": "skipped"}
    assert junit_outcomes(tmp_path) == outcomes


def test_a_run_that_raises_removes_an_earlier_pass(tmp_path):
    assert prove(CORE, output=tmp_path)
    assert list(junit_outcomes(tmp_path).values()) == ["passed"] * 3
    with pytest.raises(InputError, match="either as text"):
        prove(CORE, verilog="", dut="core.v", output=tmp_path)
    assert not (tmp_path / "proof.json").exists()
    assert list(junit_outcomes(tmp_path).values()) == ["error"]


def test_a_filter_that_is_not_cleared_fails_with_several_vectors():
    verilog = changed(
        CORE, r"<= end_vector \? (\d+'d0) : step", r"<= (end_vector & !step) ? \1 : step"
    )
    found = prove(CORE, verilog=verilog).counterexample
    assert (len(found.words), found.vector) == (2, 1)


@pytest.mark.parametrize(
    ("core", "pattern", "replacement", "reason"),
    [
        (CORE, r"end_vector <= 1'b1", "end_vector <= 1'b0", "not cleared after a reset"),
        (CORE, r" +x_valid <= 1'b0;", "", "not determined"),
        (CORE, r"run & !rst", "run", "high during reset"),
        (CORE, r"run \? code_q : spare_code_q", "code_q", "next result"),
        (CORE, r"run \? s_axis_tlast : x_last", "s_axis_tlast", "next beat"),
        (CORE, r"m_axis_tready \| !m_axis_tvalid", "1'b1", "can change in a stall"),
        (CORE, r"step (\? partial\w+ :)", r"1'b1 \1", "without a step"),
        (CORE, r"posedge clk", "negedge clk", "own clock"),
        (CORE, r"(assign code_i = .*)", r"\1 assign code_i = new_code_q;", "two drivers"),
        (CORE, r"(assign code = )", r"\1accumulator == 22'h12345 ? 3'd4 : ", "quantizer's code"),
        (CORE, r"(accumulator_i <= )", r"\1(step & (&x_i) & (&x_q)) ? 22'd0 : ", "antenna [0]"),
        (CHAIN, r"head == top", "head == top - 1", "ring"),
        (CHAIN, r"\.top\(4'd11\)", ".top(4'd10)", "antenna [3]"),
        (CHAIN, r"from2\(cell3_", "from2(cell2_", "antenna [5]"),
        (CHAIN, r" +flight <= \d+'d0;", "", "does not empty"),
        (QUEUED, r"room = !booked\[\d\]", "room = 1'b1", "once and in order"),
        (QUEUED, r" & !fetched\[3\]", "", "once and in order"),
        (QUEUED, r"\.write\(flight\[\d+\]", ".write(flight[2]", "once and in order"),
        (QUEUED, r"(fetch = )", r"\1ready & ", "can delay a vector"),
        (QUEUED, r" +booked <= \d'd0;", "", "does not empty the queue"),
        (QUEUED, r"\.word\(held\)", ".word(fetched_word)", "not a plain RAM"),
    ],
)
def test_each_fault_stops_the_proof_at_the_expected_step(
    core, pattern, replacement, reason, monkeypatch
):
    monkeypatch.setattr("sdchain_hdl.formal.proof.find_wrong_code", lambda *_: None)
    proof = prove(core, verilog=changed(core, pattern, replacement))
    assert (proof.status, proof.codes, proof.no_overload) == ("unknown",) * 3
    assert reason in proof.reason


def test_a_programmable_core_is_refused():
    with pytest.raises(InputError, match="proofs cover"):
        prove(Core(DESIGN, programmable=True))


@pytest.mark.parametrize("amplitude", [-1, 2049, 1.5])
def test_an_amplitude_outside_the_word_is_refused(amplitude):
    with pytest.raises(InputError, match="from 0 to 2048"):
        prove(CORE, amplitude=amplitude)
