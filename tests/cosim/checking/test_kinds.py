"""Each kind of fault that people make is caught by each bench, and is named where it can be."""

import json
from xml.etree import ElementTree

import pytest

from cosim_support import DIRECT, FAULTS, bench_output, direct
from sdchain import load_design
from sdchain.system.process import scratch_folder
from sdchain_cosim import cosimulate, write_vectors
from sdchain_cosim.soaking.runs import build, run_and_judge
from sdchain_cosim.soaking.soak import soak_run

pytestmark = pytest.mark.slow

CLUES = {
    "highest input": "suspect: the input word 2047 is read as 2046 on Q",
    "delayed tap": "suspect: tap [2] is delayed by one antenna too many",
    "missing tap": "suspect: tap [2] is missing",
    "tap loads late": "in common: each is the first vector after a power-up",
    "truncated products": "suspect: each tap's product is truncated (floor) to 8 fraction bits",
    "narrow accumulator": "suspect: the accumulator is too narrow: it wraps around at ±8",
    "narrow on Q": "suspect: the accumulator is too narrow: it wraps around at ±8 (s20.16) on Q",
    "clamp one too high": "suspect: the residue's clamp lets +1 through, which wraps to -1",
    "counts antennas": "short_vectors = false",
    "last 2^8": "in common: the last flag is the first to go wrong",
    "stores q": "suspect: q = level - acc is stored",
    "symmetric clamp": "suspect: the residue's clamp is symmetric, from -1 + LSB",
    "overload of I": "suspect: overload is flagged from the I rail alone",
    "idle 2^10": "suspect: the state is cleared in mid-vector during a long stall",
    "blocked 2^10": "suspect: the state is cleared in mid-vector during a long stall",
    "disabled 2^10": "suspect: the state is cleared in mid-vector during a long stall",
    "overloads 2^8": "history, burst",
    "unreset flag": "in common: uninitialized registers powered up as ones or random",
    "unreset state": "in common: uninitialized registers powered up as random,",
    "unreset bit": "in common: uninitialized registers powered up as ones or random",
    "vector 2^8": "suspect: the state is kept from one vector to the next",
    "ignores the enable": (
        "suspect: the state changes during a stall, while the clock enable is low"
    ),
    "moves when blocked": "suspect: the state changes during a stall, while the output is blocked",
    "lost beat": "suspect: a beat is lost",
}
FOR_A_SOAK = {
    "idle 2^16": "long history",
    "overloads 2^16": "long history",
    "vector 2^16": "long history",
    "one input word": "",
    "one accumulator value": "",
    "unreset state": "",
    "ignores the enable": "stalls",
}


def test_the_right_core_passes_and_the_verdict_says_how_far_it_went(tmp_path):
    verdict = cosimulate(DIRECT, dut=direct(), output=tmp_path)
    assert verdict.passed, verdict
    history = verdict.history
    assert min(history.idle_clocks, history.blocked_clocks, history.disabled_clocks) >= 1100
    assert min(history.vectors, history.overloads) >= 300
    assert history.beats >= 10_000
    stored = json.loads((tmp_path / "verdict.json").read_text())
    skipped = [item.text for item in ElementTree.parse(tmp_path / "junit.xml").iter("skipped")]
    assert stored["unchecked"] == skipped == list(verdict.unchecked)
    assert f"not checked: histories longer than {history}" in str(verdict)


@pytest.mark.parametrize("fault", CLUES)
def test_cosim_catches_and_explains(fault):
    verdict = cosimulate(DIRECT, dut=direct(fault), explain=False)
    assert not verdict.passed
    assert CLUES[fault] in str(verdict)
    assert len(verdict.explanation.suspects) <= 1, verdict


def test_a_failure_at_power_up_is_replayed_with_that_power_up(tmp_path):
    found = cosimulate(DIRECT, dut=direct("unreset flag"), output=tmp_path).explanation
    assert found.smallest <= 8
    assert not cosimulate(DIRECT, dut=direct("unreset flag"), replay=found.replay, explain=False)
    assert cosimulate(DIRECT, dut=direct(), replay=found.replay)


@pytest.fixture(scope="module")
def vectors(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vectors")
    write_vectors(DIRECT, folder, dut=direct(None))
    return folder


@pytest.mark.parametrize("fault", ["none", *CLUES])
def test_the_bench_of_the_vectors_catches(fault, vectors):
    (vectors / "fault.hex").write_text(f"{FAULTS.index(fault):02x}\n")
    assert bench_output(vectors, direct()).startswith("PASS" if fault == "none" else "FAIL")


def test_a_soak_catches_what_needs_a_longer_history_or_one_value(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with scratch_folder() as folder:
        bench = build(DIRECT, direct(None), folder, None)
        for fault, stage in FOR_A_SOAK.items():
            (tmp_path / "fault.hex").write_text(f"{FAULTS.index(fault):02x}\n")
            verdict = run_and_judge(bench, soak_run(None, 1))
            assert verdict.failure, fault
            assert verdict.failure.message.startswith(stage), verdict

        (tmp_path / "fault.hex").write_text("00\n")
        verdict = run_and_judge(bench, soak_run(100_000, 1))
        assert verdict.passed
        assert any("long history; every input word" in line for line in verdict.unchecked)
        lines = direct().paths[0].read_text().splitlines()
        unrun = [lines[int(line.split(":")[1]) - 1] for line in verdict.never_ran]
        assert any("f[25] && muted" in line for line in unrun)
        assert not any("if (shifts)" in line for line in unrun)
        assert not run_and_judge(bench, soak_run(100_000, 1), strict=True).passed


OUTSIDE = {
    **dict.fromkeys(["taps_load_late", "unreset_hold"], "first vector after"),
    "unreset_mute": "one of them needs a reset",
    "sample_4096": "a beat is lost",
    "vector_256": "the state is kept from one vector to the next",
    **dict.fromkeys(["overload_31", "idle_1023"], "the state is cleared"),
    "most_negative": "-2048 is read as -2047",
    "valid_not_reset": "a valid survives the reset",
    "rounds_products": "product is",
    "saturates": "saturates",
    "stores_q": "q = level - acc is stored",
}


@pytest.mark.parametrize("name", OUTSIDE)
def test_an_outside_fault_is_caught_and_explained(name, shared):
    design = load_design(shared / "cores/design.json")
    verdict = cosimulate(design, dut=shared / f"cores/faulty/{name}.v", explain=False)
    assert not verdict.passed
    assert OUTSIDE[name] in str(verdict)
