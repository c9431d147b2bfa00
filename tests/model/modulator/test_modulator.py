import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.io
import scipy.signal
from fxpmath import Fxp
from hypothesis import given, settings
from hypothesis import strategies as st

from sdchain import Design, InputError, modulate_fixed, modulate_float, to_words, trace
from sdchain.modulator.compiled.loops import FixedLoop, integer_type
from sdchain.modulator.reference import drop_bits
from sdchain.records.formats import ROUNDINGS
from support import make_design, random_design, random_words

designs = st.builds(random_design, st.integers(0, 2**32), planar=st.booleans())
FXP_ROUNDING = {"half_even": "around", "half_up": "nearest_posinf", "floor": "floor"}


def reference(design, words):
    steps = [list(trace(design, vector.reshape(-1, 2))) for vector in words]
    codes = np.reshape([[step.code for step in vector] for vector in steps], words.shape)
    flags = np.reshape([[step.overload for step in vector] for vector in steps], words.shape[:-1])
    return codes, flags


def assert_compiled_equals_reference(design, words):
    codes, overload = reference(design, words)
    result = modulate_fixed(design, words)
    np.testing.assert_array_equal(result.codes, codes)
    np.testing.assert_array_equal(result.overload, overload)


def in_fxpmath(design, words):
    """The loop in fxpmath's own arithmetic: its products, its rounding and its saturation."""
    fixed, levels = design.fixed, design.levels

    def wide(value):
        return Fxp(value, True, 40, 22)

    def tap_part(raw):
        return Fxp(raw, True, 17, fixed.coef_frac, raw=True)

    codes, overload = np.zeros_like(words), np.zeros(words.shape[:-1], bool)
    residues = {}
    for antenna in np.ndindex(design.array.shape):
        rails = words[:, *antenna].T
        acc = [wide(Fxp(x, True, 17, fixed.data_frac, raw=True)) for x in rails]
        for tap in fixed.taps:
            if past := residues.get(tuple(np.subtract(antenna, tap.delay).tolist())):
                re, im = tap_part(tap.re), tap_part(tap.im)
                acc[0] = wide(acc[0] - (re * past[0] - im * past[1]))
                acc[1] = wide(acc[1] - (re * past[1] + im * past[0]))
        residues[antenna] = []
        for rail, value in enumerate(acc):
            thresholds = range(2 - levels, levels - 1, 2)
            code = sum((value >= threshold).astype(int) for threshold in thresholds)
            residue = Fxp(
                value - wide(2 * code - (levels - 1)),
                signed=True,
                n_word=fixed.error_frac + 1,
                n_frac=fixed.error_frac,
                rounding=FXP_ROUNDING[fixed.rounding],
                overflow="saturate",
            )
            residues[antenna].append(residue)
            codes[:, *antenna, rail] = code
            overload[:, *antenna] |= (value > levels) | (value < -levels)
    return codes, overload


def paper_recursion(design, x):
    """x = Q(x̄ + g∗q), with the nearest level found by search."""
    levels = np.arange(design.levels - 1, -design.levels, -2)
    out, q = np.zeros_like(x), {}
    for antenna in np.ndindex(design.array.shape):
        b = x[antenna] + sum(
            tap.value * q.get(tuple(np.subtract(antenna, tap.delay).tolist()), 0)
            for tap in design.taps
        )
        out[antenna] = complex(*(levels[np.abs(levels - v).argmin()] for v in (b.real, b.imag)))
        q[antenna] = out[antenna] - b
    return out


def as_signal(design, words):
    return (words[..., 0] + 1j * words[..., 1]) / 2**design.fixed.data_frac


def test_all_three_models_give_the_toolbox_codes(toolbox):
    assert len(toolbox) == 4
    for case in toolbox:
        design, words = Design.parse(case["design"]), np.array(case["raw"])
        assert reference(design, words)[0].tolist() == case["codes"]
        assert modulate_fixed(design, words).codes.tolist() == case["codes"]
        assert modulate_float(design, as_signal(design, words)).codes.tolist() == case["codes"]


def test_the_float_model_reproduces_matlab(shared):
    data = scipy.io.loadmat(shared / "vectors/test_simulateDSM.mat", squeeze_me=True)
    impulse = scipy.signal.unit_impulse(257)
    ntf = scipy.signal.lfilter(np.poly(data["zeros"]), np.poly(data["poles"]), impulse).real
    design = Design(
        levels=10,
        array={"shape": 8192, "spacing": 0.5},
        amplitude=10 - np.abs(ntf[1:]).sum(),
        taps=[{"delay": delay, "re": ntf[delay]} for delay in range(1, 257)],
    )
    np.testing.assert_array_equal(modulate_float(design, data["u"][None]).values[0].real, data["v"])


@settings(max_examples=40)
@given(designs)
def test_reference_equals_fxpmath(design):
    words = np.concatenate([random_words(design, 4), random_words(design, 4, safe=True)])
    for ours, theirs in zip(reference(design, words), in_fxpmath(design, words), strict=True):
        np.testing.assert_array_equal(ours, theirs)


@settings(max_examples=200)
@given(designs, st.sampled_from([1, 9, 41]), st.booleans())
def test_compiled_equals_reference(design, vectors, safe):
    assert_compiled_equals_reference(design, random_words(design, vectors, safe=safe))


@settings(max_examples=200)
@given(designs)
def test_the_safe_amplitude_never_overloads(design):
    corners = np.where(random_words(design, 64) < 0, -1, 1) * design.fixed.amplitude
    words = np.concatenate([corners, random_words(design, 64, safe=True)])
    assert not modulate_fixed(design, words).overload.any()


def test_one_word_above_the_safe_amplitude_can_overload():
    design = make_design({1: (-256, 0)}, shape=(2,))
    amplitude = design.fixed.amplitude
    words = np.array([[[256, 0], [-amplitude - extra, 0]] for extra in (0, 1)])
    assert modulate_fixed(design, words).overload[:, 1].tolist() == [False, True]


@given(designs)
def test_the_accumulator_format_holds_every_value(design):
    formats = design.formats
    words = np.where(random_words(design, 4) < 0, formats.input.min, formats.input.max)
    values = [a for v in words for s in trace(design, v.reshape(-1, 2)) for a in s.accumulator]
    assert formats.accumulator.min <= min(values) <= max(values) <= formats.accumulator.max


@given(designs)
def test_the_float_model_is_the_papers_recursion(design):
    parts = np.random.default_rng(1).uniform(-1.5, 1.5, (2, 3, *design.array.shape))
    x = design.amplitude * (parts[0] + 1j * parts[1])
    expected = [paper_recursion(design, vector) for vector in x]
    np.testing.assert_array_equal(modulate_float(design, x).values, expected)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("bits", [14, 15, 16, 17, 30, 31, 32, 33, 53, 54, 62, 63, 64, 65, 100])
def test_accumulators_at_the_edges_of_machine_integers(bits, rounding):
    frac = bits - 5
    fracs = (min(frac, 60) - 3, frac // 2, frac - frac // 2)
    design = make_design(fracs=fracs, rounding=rounding)
    assert design.formats.accumulator.bits == bits
    word, words = design.formats.input, random_words(design, 6)
    words[0], words[1], words[2] = word.min, word.max, np.where(words[2] < 0, word.min, word.max)
    assert_compiled_equals_reference(design, np.concatenate([words, words // 4]))


@pytest.mark.parametrize("fracs", [(8, 14, 8), (8, 15, 8), (8, 8, 14), (8, 8, 15), (22, 8, 8)])
def test_taps_and_residues_at_the_edge_of_half_a_word(fracs):
    two = 2 << fracs[1]
    design = make_design({1: (-two, two - 1), 3: (two - 1, -two)}, levels=9, fracs=fracs)
    assert integer_type(design, design.formats) == np.int32
    assert_compiled_equals_reference(design, random_words(design, 8))


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(
    ("fracs", "tile"),
    [
        ((11, 8, 8), np.int16),
        ((12, 8, 8), np.int32),
        ((8, 13, 8), np.int16),
        ((8, 14, 8), np.int32),
        ((8, 8, 15), np.int16),
        ((8, 8, 16), np.int32),
        ((11, 13, 0), np.int16),
        ((11, 4, 0), np.int16),
    ],
)
def test_words_that_just_fit_16_bits_are_packed(fracs, tile, rounding):
    two = 2 << fracs[1]
    taps = {1: (-two, two - 1), 3: (two - 1, -two)}
    design = make_design(taps, levels=9, fracs=fracs, rounding=rounding)
    assert FixedLoop(design).dtype == tile
    word, words = design.formats.input, random_words(design, 8)
    words[0], words[1], words[2] = word.min, word.max, np.where(words[2] < 0, word.min, word.max)
    assert_compiled_equals_reference(design, np.concatenate([words, words // 8]))


@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.int64])
@pytest.mark.parametrize("word", [2048, -2049, 1 << 14])
def test_one_word_that_is_too_wide_is_found_anywhere(dtype, word):
    design = make_design(shape=(5,))
    for index in range(0, 35 * 5 * 2, 7):
        words = np.full((35, 5, 2), -2048, dtype)
        words.flat[index] = word
        with pytest.raises(InputError, match=f"{word} at index"):
            modulate_fixed(design, words)


def test_the_narrowest_safe_integer_is_chosen():
    designs = [make_design(fracs=(4, f, f)) for f in (5, 8, 20, 40)]
    chosen = [integer_type(design, design.formats) for design in designs]
    assert chosen == [np.int16, np.int32, np.int64, None]


def test_256_levels_keep_codes_and_flags_apart():
    design = make_design(levels=256, fracs=(2, 2, 2))
    assert_compiled_equals_reference(design, random_words(design, 40))


@pytest.mark.parametrize("levels", [4, 5])
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_inputs_that_trouble_modulators(levels, rounding):
    design = make_design(levels=levels, shape=(48,), rounding=rounding)
    twice = 2 * design.fixed.amplitude - 1
    constants = [(0, 0), (1, -1), (256, -256), (171, -171)]
    constants += itertools.product((-twice, twice), repeat=2)
    words = np.repeat(np.array(constants)[:, None], 48, axis=1)
    words = words.clip(design.formats.input.min, design.formats.input.max)
    bursts = words * (np.arange(48) < 8)[:, None]
    assert_compiled_equals_reference(design, np.concatenate([words, bursts]))
    assert not modulate_fixed(design, bursts).overload[:, 8:].any()


@pytest.mark.parametrize("bits", range(4))
def test_rounding_exhaustively(bits):
    for value in range(-40, 41):
        exact = Fraction(value, 2**bits)
        assert drop_bits(value, bits, "floor") == math.floor(exact)
        assert drop_bits(value, bits, "half_up") == math.floor(exact + Fraction(1, 2))
        assert drop_bits(value, bits, "half_even") == round(exact)


def test_ties_go_up_and_values_just_below_do_not():
    design = make_design({}, levels=4, shape=(4,))
    x = np.array([[0, -1e-300, 2, np.nextafter(2, 0)]])
    assert modulate_float(design, x).codes[0, :, 0].tolist() == [2, 1, 3, 2]


def test_a_diverging_float_loop_is_flagged_and_still_gives_codes():
    design = make_design({1: (-512, 0), 2: (-256, 0)}, shape=(2000,))
    result = modulate_float(design, np.full((1, 2000), 50.0))
    assert result.overload.all()
    assert set(np.unique(result.codes)) <= set(range(5))


def test_rows_do_not_wrap_into_each_other():
    planar = make_design({(0, 1): (-300, 77)}, shape=(3, 5))
    linear = make_design({1: (-300, 77)}, shape=(5,))
    words = random_words(planar, 4, safe=True)
    rows = modulate_fixed(linear, words.reshape(12, 5, 2)).codes
    np.testing.assert_array_equal(modulate_fixed(planar, words).codes.reshape(12, 5, 2), rows)


def test_any_integer_container_gives_the_same_codes():
    design = make_design()
    words = np.abs(random_words(design, 9, safe=True))
    expected = modulate_fixed(design, words)
    fxp = to_words(design, as_signal(design, words)).fxp
    kinds = [words.astype(kind) for kind in (np.int16, np.uint64, ">i4", object)]
    for same in (*kinds, np.asfortranarray(words), words.tolist(), fxp):
        np.testing.assert_array_equal(modulate_fixed(design, same).codes, expected.codes)
    np.testing.assert_array_equal(expected.fxp.get_val()[..., 1], expected.values.imag)
    assert modulate_fixed(design, words[:0]).codes.shape == (0, 16, 2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (np.zeros((2, 16, 2)), "must be integers"),
        (np.zeros((2, 15, 2), int), r"shape \(T, 16, 2\)"),
        (np.pad([[[0, 2048]]], ((40, 0), (15, 0), (0, 0))), r"2048 at index \[40, 15, 1\]"),
        (np.full((1, 16, 2), -2049), "words run from -2048 to 2047"),
        (np.full((1, 16, 2), 2**64 - 1, np.uint64), "does not fit"),
        (Fxp(np.zeros((1, 16, 2)), True, 12, 4), "4 fraction bits"),
    ],
)
def test_bad_words_are_refused(words, message):
    with pytest.raises(InputError, match=message):
        modulate_fixed(make_design(), words)
