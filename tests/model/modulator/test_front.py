"""The front end against its contract, and the dither's statistics."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from front_support import front_design
from sdchain import (
    InputError,
    front_end,
    front_end_float,
    hardware_cost,
    load_design,
    modulate_file,
    modulate_fixed,
    modulate_float,
    noise_budget,
    save_design,
)
from sdchain.modulator import prbs
from sdchain.modulator.reference import drop_bits, front_sums
from support import make_design
from tuned_support import tuned_spec

PLANAR = {(0, 1): (-100, 30), (1, 0): (-90, -50), (1, 2): (20, 7)}
DESIGNS = [
    front_design(),
    front_design(fracs=(3, 8, 3), front={"dither": 0.75, "dither_bits": 1, "seed": 9}),
    front_design(subarray=(4,), front={"input_bits": 9, "input_rms_dbfs": -6, "dither_bits": 8}),
    front_design(PLANAR, shape=(4, 6), subarray=(2, 3)),
    front_design(rms=None, front={"dither": 0}),
    front_design({1: (-5 << 57, 3)}, fracs=(8, 60, 8), shape=(5,)),
]


def baseband(design, vectors, seed=1):
    word, random = design.port_word, np.random.default_rng(seed)
    shape = vectors, *design.array.shape, 2
    return random.integers(word.min, word.max, shape, endpoint=True) >> random.integers(
        4, size=shape
    )


def by_the_contract(design, raw):
    """In fractions, with a bit sequence that is stepped from its start."""
    front, fixed, formats = design.front, design.fixed, design.front_formats
    bits, count = [front.prbs_initial_state >> n & 1 for n in range(47)], front.dither_bits
    while len(bits) < raw.size * count:
        bits.append(bits[-47] ^ bits[-26])
    k = np.reshape(bits[: raw.size * count], (*raw.shape, count)) @ (1 << np.arange(count))
    d = (2 * k + 1 - 2**count).astype(object) * Fraction(front.dither) / 2**count
    w = raw.astype(object) * formats.gain * Fraction(2) ** -formats.gain_frac + d
    for place, tap in product(np.ndindex(design.array.shape), fixed.taps):
        source = np.subtract(place, tap.delay)
        if (source // design.loop_shape == np.floor_divide(place, design.loop_shape)).all():
            i, q = d[(slice(None), *source)].T / 2**fixed.coef_frac
            w[(slice(None), *place)] += np.array(
                [tap.re * i - tap.im * q, tap.re * q + tap.im * i]
            ).T
    return np.vectorize(round)(w * 2**fixed.data_frac)


@pytest.mark.parametrize("design", DESIGNS)
def test_both_models_follow_the_contract_and_can_start_anywhere(design):
    raw, word = baseband(design, 40), design.formats.input
    wanted = by_the_contract(design, raw)
    words = front_end(design, raw)
    assert np.array_equal(words.raw, wanted.clip(word.min, word.max))
    assert words.saturated == np.count_nonzero(wanted != words.raw)
    assert np.array_equal(front_end(design, raw[7:], start=7).raw, words.raw[7:])
    dropped = design.front_formats.accumulator.frac - word.frac
    sums = np.ravel(list(front_sums(design, raw[33].reshape(-1, 2).tolist(), 33)))
    assert [drop_bits(int(it), dropped, "half_even") for it in sums] == wanted[33].ravel().tolist()


def test_a_disabled_vector_has_no_dither_but_still_counts():
    design, raw = DESIGNS[0], baseband(DESIGNS[0], 5)
    mixed = front_end(design, raw, dither_enable=[1, 0, 1, 0, 1]).raw
    assert np.array_equal(mixed[::2], front_end(design, raw).raw[::2])
    assert np.array_equal(mixed[1::2], front_end(front_design(front={"dither": 0}), raw).raw[1::2])


def test_the_sequence_has_the_longest_period_that_47_bits_allow():
    factors, start = (2351, 4513, 13264529), DESIGNS[0].front.prbs_initial_state
    assert math.prod(factors) == prbs.PERIOD
    assert prbs.jump(prbs.jump(start, prbs.PERIOD - 1), 1) == start
    assert all(prbs.jump(start, prbs.PERIOD // factor) != start for factor in factors)
    frame_of_the_largest_array = 1_228_800 * 65_536 * 16
    assert frame_of_the_largest_array < prbs.PERIOD


@pytest.mark.parametrize(("antennas", "bits"), [(16, 3), (47, 1), (256, 2)])
def test_the_dither_is_white_over_time_antennas_and_rails(antennas, bits):
    design = front_design({1: (0, 0)}, shape=(antennas,), front={"dither_bits": bits})
    d = front_end_float(design, np.zeros((4096, antennas)))
    assert d.real.var() == pytest.approx(design.front.dither_power, rel=0.02)
    for a, b in ((d.real, d.real), (d.imag, d.imag), (d.real, d.imag)):
        correlation = np.fft.ifft2(np.fft.fft2(a) * np.fft.fft2(b).conj()).real / (a**2).sum()
        if np.array_equal(a, b):
            correlation[0, 0] = 0
        assert np.abs(correlation).max() < 6.5 / math.sqrt(a.size)


def test_shaped_dither_equals_dither_at_the_quantizer():
    design = front_design(levels=32, rms=3, front={"input_rms_dbfs": -20})
    x = np.random.default_rng(3).normal(size=(50, 16, 2)).view(complex)[..., 0] / 10
    plain = front_end_float(design.replace(taps=()), x)
    signal = front_end_float(design, x, dither_enable=False)
    sent, errors = np.zeros_like(x), np.zeros_like(x)
    for n in range(16):
        wanted = signal[:, n] - sum(
            t.value * errors[:, n - t.delay[0]] for t in design.taps if t.delay[0] <= n
        )
        seen = wanted + plain[:, n] - signal[:, n]
        sent[:, n] = 2 * np.floor(seen.real / 2) + 1 + 1j * (2 * np.floor(seen.imag / 2) + 1)
        errors[:, n] = wanted - sent[:, n]
    assert np.array_equal(modulate_float(design, front_end_float(design, x)).values, sent)


@pytest.mark.parametrize("rms", [0.3, 1.0, 1.55, 1.72, 2.9])
def test_the_gain_takes_the_full_load_to_the_drive(rms):
    design = front_design(rms=rms)
    assert design.front_formats.real_gain * design.front.input_rms == pytest.approx(rms, rel=0.01)
    assert design.front_formats.gain < 256


def test_only_a_design_with_a_front_end_is_version_3(tmp_path):
    save_design(DESIGNS[0], tmp_path / "d.json")
    assert load_design(tmp_path / "d.json") == DESIGNS[0]
    assert (DESIGNS[0].version, DESIGNS[0].bare.version) == (3, 2)
    assert "front" not in DESIGNS[0].bare.to_json()
    assert hardware_cost(DESIGNS[0]).total > hardware_cost(DESIGNS[0].bare).total


def test_modulate_takes_baseband_and_goes_on_across_blocks(tmp_path):
    design = front_design(shape=(512,))
    raw = baseband(design, 700) >> 2
    np.save(tmp_path / "x.npy", (raw / 2**15).view(complex)[..., 0])
    modulate_file(design, tmp_path / "x.npy", tmp_path / "y.npy")
    assert np.array_equal(
        np.load(tmp_path / "y.npy"), modulate_fixed(design, front_end(design, raw).raw).codes
    )


def test_the_budget_predicts_the_dither():
    design = front_design(shape=(64,), rms=1.0, fracs=(4, 8, 4))
    budget = noise_budget(design)
    assert budget.holds("busy")
    assert budget.mean(budget.terms["dither"]) > 0.4 * budget.mean(budget.predicted)


@pytest.mark.parametrize(
    ("front", "cause"),
    [
        ({"dither": 0.7}, "a power of two or a sum of two"),
        ({"dither": 0.875}, "a power of two or a sum of two"),
        ({"input_rms_dbfs": -120}, "a gain that no word can hold"),
        ({"input_rms_dbfs": 3}, "input_rms_dbfs: must be from"),
        ({"dither_bits": 0}, "dither_bits: must be from 1"),
    ],
)
def test_a_bad_front_end_is_refused_with_its_cause(front, cause):
    with pytest.raises(InputError, match=cause):
        tuned_spec(front=front)


def test_bad_calls_are_refused():
    raw = baseband(DESIGNS[0], 2)
    for design, words, keys, cause in [
        (make_design(), raw, {}, "has no front end"),
        (DESIGNS[0], raw + 40_000, {}, "does not fit s16.15"),
        (DESIGNS[0], raw[:, :3], {}, "must have shape"),
        (DESIGNS[0], raw, {"start": -1}, "start: must be"),
        (DESIGNS[0], raw, {"dither_enable": [1, 0, 1]}, "dither_enable: must be"),
    ]:
        with pytest.raises(InputError, match=cause):
            front_end(design, words, **keys)
    assert front_end(DESIGNS[0], raw[:0]).raw.shape == (0, 16, 2)
