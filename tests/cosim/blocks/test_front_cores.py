"""Cores with a front end, under every bench, and faults planted in that front end."""

import re
import subprocess

import numpy as np
import pytest

from front_support import front_design
from sdchain import InputError, front_end, modulate_fixed
from sdchain_cosim import Scoreboard, check_dump, cosimulate, soak, soak_ber, write_vectors
from sdchain_hdl import Core, prove
from tuned_support import tuned_spec

SMALL = {"shape": (6,), "fracs": (3, 3, 3)}
TAPS = {1: (-5, -5), 2: (1, 0)}
LINEAR = front_design(TAPS, **SMALL)
PLANAR = front_design(
    {(0, 1): (-3, 1), (1, 0): (-4, -2), (1, 1): (1, 1)},
    shape=(4, 4),
    subarray=(2, 2),
    fracs=(3, 3, 3),
    front={"dither": 0.75, "dither_bits": 2},
)
CORES = {
    "stream": Core(LINEAR),
    "interleaved planar": Core(PLANAR, interleave=3, reset="async-low"),
    "planar tile": Core(PLANAR).tile(3),
    "chain": Core(PLANAR, arch="chain"),
    "free-running": Core(LINEAR, arch="chain", free_running=True),
    "programmable": Core(LINEAR, programmable=True, interleave=2),
    "programmable chain": Core(LINEAR, programmable=True, arch="chain"),
    "safe, no dither": Core(front_design(TAPS, rms=None, front={"dither": 0}, **SMALL)),
    "coarse gain": Core(front_design(shape=(6,), front={"input_bits": 7}), programmable=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CORES)
def test_every_architecture_equals_the_model_and_is_lint_clean(name, tmp_path):
    core, path = CORES[name], tmp_path / "sdchain_core.v"
    path.write_text(core.verilog())
    verdict = cosimulate(core.tile_of or core.design, dut=path)
    assert verdict, str(verdict)
    assert verdict.latency == core.latency
    assert verdict.coverage.groups["front end"][0] >= 4
    linted = subprocess.run(
        ["verilator", "--lint-only", "-Wall", path], capture_output=True, text=True
    )
    assert (linted.returncode, linted.stderr) == (0, "")


def test_a_tile_makes_its_own_share_of_the_dither():
    whole = front_end(PLANAR, np.zeros((40, 4, 4, 2), int)).raw
    for index, (top, left) in enumerate([(0, 0), (0, 2), (2, 0), (2, 2)]):
        part = front_end(Core(PLANAR).tile(index).design, np.zeros((40, 2, 2, 2), int)).raw
        assert np.array_equal(part, whole[:, top : top + 2, left : left + 2])


FAULTS = {
    "ties round up": (
        r"sum_q\[\d+\] & \(\|sum_q\[\d+:0\]\)",
        lambda found: found[0].split(" &")[0],
    ),
    "wraps": (r"(fits_i =) [^;]*;", r"\1 1'b1;"),
    "ignores the enable": (r"\.enable\(dither_enable\)", ".enable(1'b1)"),
    "runs on in a pause": (r"\.accept\(s_axis_tvalid & run\)", ".accept(run)"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_in_the_front_end_fails_and_can_be_replayed(name, tmp_path):
    text, count = re.subn(*FAULTS[name], Core(LINEAR).verilog())
    assert count == 1
    (path := tmp_path / "core.v").write_text(text)
    verdict = cosimulate(LINEAR, dut=path, output=tmp_path / "out")
    assert verdict.failure.kind == "mismatch"
    assert "port word" in str(verdict)
    assert not cosimulate(LINEAR, dut=path, replay=verdict.explanation.replay, explain=False)
    if name == "wraps":
        assert "before the loop" in str(verdict)


@pytest.mark.slow
def test_soak_and_ber_run_the_front_end():
    assert soak(Core(LINEAR, programmable=True), samples=600_000)
    link = {"users": 1, "trials": 12, "block": 40}
    spec = tuned_spec(array={"shape": [6]}, modulator={"levels": 5}, link=link)
    assert soak_ber(Core(LINEAR, interleave=3), spec)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [None, "ignores the enable", "wraps"])
def test_the_bench_of_vectors_checks_the_front_end(fault, tmp_path):
    core = Core(LINEAR, interleave=2)
    assert write_vectors(core, tmp_path).version == 3
    (tmp_path / "core.v").write_text(
        re.sub(*FAULTS[fault], core.verilog()) if fault else core.verilog()
    )
    subprocess.run(
        ["iverilog", "-o", "tb", "sdchain_core_tb.v", "core.v"], cwd=tmp_path, check=True
    )
    run = subprocess.run(
        ["vvp", "tb", "+dump=dump.hex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert ("PASS" in run.stdout, run.returncode == 0) == (not fault, not fault), run.stdout
    assert check_dump(core, tmp_path / "dump.hex", vectors=tmp_path).passed == (not fault)


def test_the_scoreboard_counts_vectors_for_the_dither():
    raw, scoreboard = np.random.default_rng(1).integers(-9000, 9000, (2, 6, 2)), Scoreboard(LINEAR)
    for vector in raw:
        scoreboard.expect(vector[None])
    for i, q in modulate_fixed(LINEAR, front_end(LINEAR, raw).raw).codes.reshape(-1, 2):
        scoreboard.check_sample(i, q)
    scoreboard.finish()


@pytest.mark.slow
def test_a_proof_says_that_it_leaves_the_front_end_out(tmp_path):
    assert any("front end" in limit for limit in prove(Core(LINEAR)).limits)
    (tmp_path / "core.v").write_text(Core(LINEAR).verilog())
    with pytest.raises(InputError, match="do not cover a front end"):
        prove(Core(LINEAR), dut=tmp_path / "core.v")
