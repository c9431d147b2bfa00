from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdchain import InputError, fix_design, modulate_float, to_words
from sdchain.modulator.words import round_to_grid
from support import make_design


@given(st.lists(st.floats(-300, 300), min_size=1, max_size=5), st.integers(0, 128))
def test_rounding_is_exact_at_any_width(values, frac):
    expected = [round(Fraction(value) * 2**frac) for value in values]
    assert round_to_grid(np.array(values), frac).tolist() == expected


def test_ties_go_to_even_on_both_rails():
    x = np.array([0.5 - 0.5j, 1.5 - 1.5j, 2.5 - 2.5j]) / 256
    assert to_words(make_design(), x).raw.tolist() == [[0, 0], [2, -2], [2, -2]]


@pytest.mark.parametrize("data_frac", [8, 60])
def test_saturation_is_counted(data_frac):
    design = make_design(fracs=(data_frac, 8, 8))
    word, words = design.formats.input, to_words(design, [-8 - 8j, 8 - 9j, 1e308])
    assert words.raw.tolist() == [[word.min, word.min], [word.max, word.min], [word.max, 0]]
    assert words.saturated == 3


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf)])
@pytest.mark.parametrize("convert", [to_words, modulate_float])
def test_nan_and_infinity_are_located(convert, bad):
    x = np.zeros((2, 16), complex)
    x[1, 3] = bad
    with pytest.raises(InputError, match=r"NaN or infinity at index \[1, 3\]"):
        convert(make_design(), x)


def test_taps_of_exactly_one_and_two_do_not_saturate():
    design = make_design({1: (512, 0), 2: (0, 256)})
    fixed = fix_design(design, data_frac=4, coef_frac=3, error_frac=4).fixed
    assert [(tap.re, tap.im) for tap in fixed.taps] == [(16, 0), (0, 8)]


def test_the_safe_amplitude_comes_from_the_quantized_taps():
    design = make_design({1: (-300, 100)})
    assert fix_design(design, data_frac=8, coef_frac=1, error_frac=8).fixed.amplitude == 3.5 * 256
    assert fix_design(design, data_frac=1, coef_frac=8, error_frac=8).fixed.amplitude == 6


def test_the_safe_amplitude_is_capped_at_the_largest_word():
    assert make_design({}, levels=4).fixed.amplitude == 1023


def test_taps_that_round_past_the_levels_are_refused():
    with pytest.raises(InputError, match="no input amplitude"):
        fix_design(make_design({1: (-500, 0)}, levels=2), data_frac=8, coef_frac=0, error_frac=8)
