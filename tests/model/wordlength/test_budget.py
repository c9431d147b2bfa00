from itertools import product

import numpy as np
import pytest

from sdchain import InputError, design_modulator, fix_design, rnsr_db
from sdchain.link import precoded_signal
from sdchain.modulator.reference import clamp, drop_bits
from sdchain.records.formats import ROUNDINGS
from sdchain.wordlength.budget import noise_budget
from sdchain.wordlength.noise_terms import NoiseTransfer, ResidueError
from support import make_design, make_spec

PLANAR = {"shape": [10, 8], "order": [2, 2], "elevation": [-10, 20]}
USERS = {"method": "users", "users": [-35, 14], "snr_db": 20, "noise_model": "finite"}


def fixed(fracs, rounding="half_even", **options):
    design = design_modulator(make_spec(**{"azimuth": [10, 50], "order": 8, **options}))
    words = dict(zip(("data_frac", "coef_frac", "error_frac"), fracs, strict=True))
    return fix_design(design, **words, rounding=rounding)


@pytest.mark.parametrize(
    ("fracs", "rounding", "options", "largest"),
    [
        ((10, 10, 10), "half_even", {"shape": 128, "azimuth": [-30, 60]}, "shaped_error"),
        ((10, 10, 10), "half_even", {"shape": 16}, "array_edge"),
        ((10, 3, 10), "half_even", {"shape": 256, "levels": 6, "order": 16}, "tap_quantization"),
        ((1, 10, 10), "half_even", {"shape": 128}, "input_rounding"),
        ((10, 10, 1), "half_up", {"shape": 128}, "residue_rounding"),
        ((8, 8, 3), "floor", {"shape": 128, "azimuth": [-5, 10]}, "rounding_bias"),
        ((5, 4, 4), "floor", PLANAR, None),
        ((5, 5, 3), "half_up", USERS, None),
    ],
)
def test_agrees_with_the_modulator_whichever_source_is_largest(fracs, rounding, options, largest):
    budget = noise_budget(fixed(fracs, rounding, **options))
    assert budget.holds("busy"), budget.disagreement("busy")
    assert largest in (None, max(budget.terms, key=lambda name: budget.mean(budget.terms[name])))


@pytest.fixture(scope="module")
def plain():
    design = fixed((8, 4, 8), shape=32)
    return design, noise_budget(design)


def test_says_where_the_white_noise_assumption_fails(plain):
    small, idle = plain[1].warnings
    assert "fails on the small signal" in small
    assert "fails on the idle signal" in idle


def test_the_first_three_terms_are_the_response_of_the_quantized_taps(plain):
    design, budget = plain
    total = sum(list(budget.terms.values())[:3])
    expected = rnsr_db(design.quantized, budget.azimuth, noise_model="finite")
    np.testing.assert_allclose(10 * np.log10(total), expected, atol=1e-6)


def test_an_overloading_signal_does_not_agree(plain):
    design = plain[0]
    budget = noise_budget(design, signals={"loud": 8 * precoded_signal(design, 200)})
    assert budget.disagreement("loud")[1] > 10
    assert "fails on the loud signal" in budget.warnings[0]


def test_warns_of_the_spur_that_floor_causes():
    even, floor = (noise_budget(fixed((8, 8, 4), r, azimuth=[-30, 30])) for r in ROUNDINGS[::2])
    measured = 10 * np.log10(floor.measured["busy"][180] / even.measured["busy"][180])
    assert floor.spur_db == pytest.approx(measured, abs=1)
    assert floor.spur_db > 5
    assert "spur at broadside" in floor.warnings[0]
    assert even.spur_warning is None


@pytest.mark.parametrize(
    ("error_frac", "dropped", "rounding"), list(product((0, 1, 3), (0, 1, 4), ROUNDINGS))
)
def test_moments_equal_those_of_every_error_word(error_frac, dropped, rounding):
    frac, top = error_frac + dropped, 1 << error_frac
    words = range(-(1 << frac), 1 << frac)
    exact = np.array(words) / 2**frac
    error = (
        np.array([clamp(drop_bits(w, dropped, rounding), -top, top - 1) for w in words]) / top
        - exact
    )
    design = make_design({1: (-4, 0)}, fracs=(frac, 2, error_frac), rounding=rounding)
    moments = ResidueError.of(design.fixed)
    covariance = np.cov(exact, error, bias=True)
    expected = error.mean(), covariance[1, 1], covariance[0, 1], exact.mean()
    assert tuple(vars(moments).values()) == pytest.approx(expected, abs=1e-12)


def test_a_constant_reaches_each_direction_as_a_plain_sum_says():
    design = make_design(
        {(0, 1): (-3, 1), (2, 1): (1, 2), (5, 0): (1, 0)}, shape=(4, 3), fracs=(4, 2, 4)
    )
    frequencies = np.array([[0, 0], [0.4, -1.1], [2 * np.pi, np.pi]])
    fed_back = np.zeros((4, 3), complex)
    for tap in design.taps:
        fed_back[tap.delay[0] :, tap.delay[1] :] += tap.value
    expected = design.array.response(frequencies) @ fed_back.ravel() / np.sqrt(12)
    np.testing.assert_allclose(
        NoiseTransfer.of(design, frequencies).dc_fed_back, expected, atol=1e-12
    )


def test_needs_a_fixed_point_design_and_some_signal(plain):
    with pytest.raises(InputError, match="sdchain fix"):
        noise_budget(plain[0].replace(fixed=None))
    with pytest.raises(InputError, match="no vectors"):
        noise_budget(plain[0], signals={"none": np.zeros((0, 32))})
