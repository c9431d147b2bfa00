"""The vectors that are steered in batches, checked against the reference model."""

from itertools import product

import numpy as np
import pytest

from sdchain import modulate_fixed, trace
from sdchain.records.formats import Word
from sdchain_cosim.dut.domain import Domain
from sdchain_cosim.soaking.sweeps import AccumulatorSweep, word_sweep
from sdchain_cosim.stimulus.directed import cell_words, directed_words
from sdchain_cosim.stimulus.sensitive import SensitiveVectors
from support import make_design

TAPS = {1: (-280, -250), 2: (-110, 170), 9: (3, -2)}
DESIGN = make_design({**TAPS, 2: (-105, 170)}, shape=(12,))


def steps(design, parts):
    vectors = (v for words in parts for v in words.reshape(len(words), -1, 2).tolist())
    return [step for vector in vectors for step in trace(design, vector)]


def test_every_opening_vector_exposes_each_part_of_each_tap():
    words = SensitiveVectors(DESIGN, None, 1).opening_vectors(12)
    right = modulate_fixed(DESIGN, words).codes
    taps = {tap.delay: (tap.re, tap.im) for tap in DESIGN.fixed.taps}
    for delay, (re, im) in product(taps, [(0, 1), (1, 0)]):
        less = {**taps, delay: (taps[delay][0] * re, taps[delay][1] * im)}
        codes = modulate_fixed(make_design(less, shape=(12,)), words).codes
        assert (codes != right).any(axis=(1, 2)).all()


@pytest.mark.parametrize("fracs", [(8, 8, 8), (3, 3, 3), (40, 30, 30)])
def test_a_state_lost_at_any_antenna_changes_that_antennas_code(fracs):
    design = make_design(shape=(12,), fracs=fracs)
    words = SensitiveVectors(design, None, 1).vectors(50)
    right = modulate_fixed(design, words).codes
    for antenna in range(1, 12):
        fresh = modulate_fixed(design, np.roll(words, -antenna, axis=1)).codes[:, 0]
        assert (fresh != right[:, antenna]).any(axis=1).all()


def test_both_ends_of_the_input_word_can_be_told_from_their_neighbours():
    words, coverage = directed_words(DESIGN, 8, 1)
    right = modulate_fixed(DESIGN, words)
    for rail, (end, neighbour) in product((0, 1), [(-2048, -2047), (2047, 2046)]):
        misread = words.copy()
        misread[..., rail][words[..., rail] == end] = neighbour
        wrong = modulate_fixed(DESIGN, misread)
        assert (wrong.overload != right.overload).any()
        assert (wrong.codes != right.codes).any()
    assert coverage.groups["input ends"] == (4, 4)


@pytest.mark.parametrize(
    "design",
    [
        make_design(shape=(24,)),
        make_design(shape=(12,)).replace(subarray=[4]),
        make_design({(0, 1): (-201, 50), (1, 0): (-150, -71)}, shape=(4, 4)).replace(
            subarray=[2, 4]
        ),
    ],
    ids=["linear", "subarrays", "planar subarrays"],
)
def test_each_cell_meets_each_threshold_and_limit_exactly(design):
    words, coverage = cell_words(design, design.array.antennas, 1)
    met = {(s.antenna, r, s.accumulator[r]) for s in steps(design, [words]) for r in (0, 1)}
    cells = product(*map(range, design.array.shape))
    assert met >= set(product(cells, (0, 1), range(-5 << 16, 6 << 16, 2 << 16)))
    assert len(coverage.undecided) <= len(coverage.bins) // 50
    assert len(words) < 500


@pytest.mark.parametrize("port", [Word(16, 13), Word(9, 5), Word(6, 4)])
def test_the_stimulus_and_the_bins_keep_within_a_narrow_port(port):
    domain = Domain.of(DESIGN.formats.input, port)
    words, coverage = directed_words(DESIGN, 8, 1, domain)
    for part in (words, SensitiveVectors(DESIGN, domain, 1).vectors(9)):
        scaled = part * 2.0 ** (port.frac - 8)
        assert (scaled % 1 == 0).all()
        assert port.min <= scaled.min() <= scaled.max() <= port.max
    assert not coverage.empty


@pytest.mark.parametrize("rounding", ["half_even", "floor"])
def test_the_sweeps_reach_every_word_and_every_accumulator_value(rounding):
    taps = {1: (-5, 3), 2: (2, 0)}
    design = make_design(taps, shape=(6,), fracs=(3, 2, 2), rounding=rounding)
    sensitive, residues = SensitiveVectors(design, None, 1), range(-4, 4)
    swept = steps(design, word_sweep(sensitive))
    sweep = AccumulatorSweep(sensitive)
    met = steps(design, sweep.words())
    for rail, (a, b) in enumerate([(-5, -3), (3, -5)]):
        assert {step.input[rail] for step in swept} == set(range(-64, 64))
        sums = {a * i + b * q + 2 * r for i, q, r in product(residues, repeat=3)}
        allowed = {2 * x - total for x in range(-64, 64) for total in sums}
        assert {step.accumulator[rail] for step in met} == allowed
    assert not sweep.unhit.any()
