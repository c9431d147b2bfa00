"""Subarrays and the tuned clamp, in each model."""

import numpy as np
import pytest

from sdchain import modulate_fixed, modulate_float, rnsr_db, to_words, trace
from sdchain.link import precoded_signal
from support import make_design, random_words

PLANAR = {(0, 1): (-5, 3), (1, 0): (-4, -2), (1, 2): (2, 1), (2, 0): (1, -1), (0, 4): (1, 1)}
LINEAR = {1: (-9, 5), 2: (3, 0), 5: (0, -2), 9: (1, 1)}


@pytest.mark.parametrize(
    ("taps", "shape", "subarray"),
    [
        (LINEAR, (24,), (6,)),
        (LINEAR, (5,), (1,)),
        (PLANAR, (6, 8), (3, 4)),
        (PLANAR, (4, 6), (4, 3)),
        (PLANAR, (4, 6), (2, 6)),
    ],
)
def test_each_subarray_is_a_modulator_of_its_own(taps, shape, subarray):
    whole = make_design(taps, shape=shape, subarray=subarray, fracs=(3, 3, 3), rms=1.5)
    alone = make_design(taps, shape=subarray, fracs=(3, 3, 3), rms=1.5)
    words = random_words(whole, 35)
    x = (words[..., 0] + 1j * words[..., 1]) / 8
    fixed, floating = modulate_fixed(whole, words), modulate_float(whole, x)
    for block in np.ndindex(*np.floor_divide(shape, subarray)):
        at = (slice(None), *(slice(n * k, n * k + k) for n, k in zip(block, subarray, strict=True)))
        assert np.array_equal(fixed.codes[at], modulate_fixed(alone, words[at]).codes)
        assert np.array_equal(floating.codes[at], modulate_float(alone, x[at]).codes)
    for vector, codes in zip(words.reshape(35, -1, 2), fixed.codes.reshape(35, -1, 2), strict=True):
        assert [list(step.code) for step in trace(whole, vector)] == codes.tolist()
    assert rnsr_db(whole, 20, noise_model="finite") == rnsr_db(alone, 20, noise_model="finite")


def test_the_tuned_float_model_saturates_its_input_and_clamps_its_residue():
    design = make_design({1: (-40, 0)}, shape=(2,), fracs=(3, 3, 3), rms=1.5)
    # Each first antenna leaves a residue of 1, which the tap of -5 adds to the second.
    x = np.array([[7, -3], [100, -3], [100, -100]], dtype=complex)
    result = modulate_float(design, x)
    assert result.values.real.tolist() == [[4, 2], [4, 2], [4, -2]]
    assert result.overload.tolist() == [[True, False]] * 3


def test_the_precoded_signal_of_a_tuned_design_has_its_rms():
    design = make_design(shape=(64,), rms=1.6)
    x = precoded_signal(design, 70)
    assert np.sqrt(np.mean(np.abs(x) ** 2) / 2) == pytest.approx(1.6)
    assert 0 < modulate_fixed(design, to_words(design, x).raw).overload.mean() < 0.1
