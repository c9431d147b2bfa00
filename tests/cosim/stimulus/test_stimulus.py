"""Steering, coverage and the imitation of mistakes, all without a simulator."""

from collections import defaultdict
from dataclasses import replace
from itertools import product
from random import Random

import numpy as np
import pytest

from sdchain import modulate_fixed, trace
from sdchain_cosim.checking.verdict import ScenarioResult, Verdict
from sdchain_cosim.stimulus.arithmetic import LoopArithmetic
from sdchain_cosim.stimulus.corners import _candidates, corners, walking_one_corners
from sdchain_cosim.stimulus.coverage import Collector
from sdchain_cosim.stimulus.directed import DirectedVectors, cell_words, directed_words
from sdchain_cosim.stimulus.lattice import Lattice
from support import make_design, random_design, random_words


@pytest.mark.parametrize("seed", range(20))
def test_the_steering_arithmetic_equals_the_reference(seed):
    design = random_design(seed, planar=seed % 2)
    for vector in random_words(design, 20, seed=seed).reshape(20, -1, 2).tolist():
        expected = [(*step.code, step.overload) for step in trace(design, vector)]
        assert list(LoopArithmetic.of(design).run(vector, [])) == expected


@pytest.mark.parametrize("seed", range(40, 64))
@pytest.mark.slow
def test_no_reachable_bin_stays_empty(seed):
    _, coverage = directed_words(random_design(seed, planar=seed % 3 == 0), 8, seed)
    assert coverage.hit
    assert not coverage.empty


@pytest.mark.parametrize(
    "fracs", [(8, 8, 8), (2, 20, 2), (8, 28, 8), (8, 28, 16), (8, 24, 24), (3, 14, 6), (40, 40, 40)]
)
def test_every_tap_one_lsb_off_changes_the_output_at_any_word_length(fracs):
    design = make_design(shape=(24,), fracs=fracs)
    words, coverage = directed_words(design, 32, seed=1)
    right = modulate_fixed(design, words).codes
    taps = {tap.delay: (tap.re, tap.im) for tap in design.fixed.taps}
    for delay, (re, im) in product(taps, [(1, 0), (-1, 0), (0, 1), (0, -1)]):
        wrong = {**taps, delay: (taps[delay][0] + re, taps[delay][1] + im)}
        codes = modulate_fixed(make_design(wrong, shape=(24,), fracs=fracs), words).codes
        assert (codes != right).any(), (delay, re, im)
    assert coverage.groups["taps one LSB off"] == (12, 12)


@pytest.mark.parametrize(
    ("levels", "fracs", "tap"),
    [
        (2, (1, 1, 0), (1, 1)),
        (3, (0, 1, 1), (-2, 1)),
        (4, (1, 2, 1), (4, -2)),
        (2, (1, 0, 1), (0, 0)),
    ],
)
def test_reachability_claims_hold_over_every_input(levels, fracs, tap):
    design = make_design({1: tap}, levels=levels, shape=(2,), fracs=fracs)
    loop = LoopArithmetic.of(design)
    vectors = ([(a, b), (c, 0)] for a, b, c in product(loop.inputs, repeat=3))
    reached = {step.accumulator[0] for vector in vectors for step in trace(design, vector)}
    listed = {corner.name: corner for corner in corners(loop)}
    for corner in listed.values():
        assert not corner.proven_reachable or any(acc in corner.values for acc in reached), corner
    for _, name, values in _candidates(loop, min(reached), max(reached)):
        assert name in listed or not any(acc in values for acc in reached), name


def test_weak_stimulus_leaves_bins_empty_and_that_fails_a_run():
    design = make_design(shape=(16,))
    collector = Collector(design)
    for vector in random_words(design, 4, safe=True).tolist():
        collector.add(vector)
    run = ScenarioResult(name="corners", ran=True, samples=64)
    facts = {"top": "t", "design": "d", "sources": {}, "simulator": "s", "seed": 1, "seconds": 0}
    verdict = Verdict(**facts, latency=3, scenarios=(run,), coverage=collector.coverage)
    assert not verdict.passed
    assert "exactly +1 on I was never hit" in str(verdict)
    covered = replace(verdict, coverage=directed_words(design, 8, seed=1)[1])
    assert covered.passed
    assert not replace(covered, scenarios=(replace(run, samples=0),)).passed
    assert not replace(covered, scenarios=()).passed


def test_the_seed_alone_decides_the_stimulus():
    first, again, other = (directed_words(make_design(), 8, seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first[:8], other[:8])


def test_the_lattice_finds_the_point_that_a_target_was_moved_from():
    random = Random(1)
    modulus, weights = 1 << 60, [random.getrandbits(60) for _ in range(4)]
    rows = [[*(int(i == j) for j in range(4)), weight] for i, weight in enumerate(weights)]
    small = [random.randrange(-50, 50) for _ in weights]
    total = sum(a * b for a, b in zip(small, weights, strict=True)) % modulus
    assert Lattice([*rows, [0, 0, 0, 0, modulus]]).near([0, 0, 0, 0, total]) == [*small, total]


def test_the_walking_ones_reach_each_value_on_every_cell_with_feedback():
    design = make_design(shape=(4,), fracs=(5, 4, 4))
    wanted = {
        (rail, r.values.start)
        for r in walking_one_corners(LoopArithmetic.of(design))
        for rail in (0, 1)
    }
    seen = {antenna: set() for antenna in range(4)}
    for vector in DirectedVectors(design, 1).walking_ones(each_cell=True):
        for step in trace(design, vector.tolist()):
            seen[step.antenna[0]] |= set(enumerate(step.accumulator))
    assert (0, 7 << design.formats.accumulator.frac) in wanted & seen[0]
    assert all(len(wanted - seen[antenna]) <= len(wanted) // 20 for antenna in (1, 2, 3))


@pytest.mark.parametrize(
    ("taps", "shape", "fracs"),
    [
        ({1: (-19, -9), 2: (3, 7), 4: (0, -5)}, (6,), (5, 4, 4)),
        ({1: (-300, 141), 2: (77, -90)}, (40,), (8, 8, 8)),
        ({(0, 1): (-11, -5), (1, 0): (-9, 3)}, (2, 4), (5, 4, 4)),
    ],
)
def test_the_walking_ones_meet_each_limit_with_weak_and_with_strong_feedback(taps, shape, fracs):
    design = make_design(taps, levels=5, shape=shape, fracs=fracs)
    loop, shares = LoopArithmetic.of(design), defaultdict(list)
    for vector in DirectedVectors(design, 1).walking_ones(each_cell=False):
        for step, rail in product(trace(design, vector.reshape(-1, 2).tolist()), (0, 1)):
            feedback = step.input[rail] * loop.step - step.accumulator[rail]
            shares[rail, step.accumulator[rail]].append(feedback / loop.max_feedback(loop.active))
    for rail, limit in product((0, 1), (-5 * loop.one, 5 * loop.one)):
        assert set(np.digitize(shares[rail, limit], (-0.5, 0, 0.5))) == {0, 1, 2, 3}


@pytest.mark.parametrize("tap", [(-5, -5), (-7, 0)])
def test_a_residue_clamped_to_the_wrong_end_shows_in_each_cell(tap):
    """Just under -M the residue rounds to -1, and a core that takes it for a carry gives +7/8."""
    design, shown = make_design({1: tap}, shape=(6,), fracs=(3, 3, 3)), set()
    loop = LoopArithmetic.of(design)
    for vector in cell_words(design, 6, seed=1)[0].tolist():
        steps = list(trace(design, vector))
        for cell, rail in product(range(1, 5), (0, 1)):
            if -4 <= steps[cell].accumulator[rail] + 5 * loop.one < 0:
                right, wrong = ([list(s.residue) for s in steps[: cell + 1]] for _ in range(2))
                wrong[cell][rail], rest = 7, vector[cell + 1 :]
                if list(loop.run(rest, right)) != list(loop.run(rest, wrong)):
                    shown.add((cell, rail))
    assert len(shown) == 8
