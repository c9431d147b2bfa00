from itertools import product

import numpy as np
import pytest

from sdchain import InputError, design_modulator, fix_design, simulate_ber
from sdchain.filters.objective import Objective
from sdchain.filters.summary import objective_db
from sdchain.quantize.fixing import with_sector
from sdchain.quantize.search import design_taps
from sdchain.quantize.search.kernels import reduce_basis
from sdchain.records.formats import count_digits
from support import make_design, make_spec

USERS = [{"azimuth": -40, "gain": 0.5}, {"azimuth": 12}, {"azimuth": 33, "gain": 1.4}]


def fix(design, coef_frac, method="search", data_frac=12, **options):
    fracs = {"data_frac": data_frac, "coef_frac": coef_frac, "error_frac": 8}
    return fix_design(design, **fracs, method=method, **options)


def loss(fixed, spec=None):
    spec = spec or fixed.spec
    return objective_db(fixed.quantized, spec) - objective_db(fixed, spec)


def digits(design):
    return count_digits(part for tap in design.fixed.taps for part in (tap.re, tap.im))


@pytest.mark.parametrize(
    ("sector", "levels", "mixed_integer_losses"),
    [
        ((-30, 30), 5, (1.98, 0.97, 0.27)),
        ((-30, 30), 7, (3.18, 2.53, 1.02)),
        ((10, 50), 6, (8.23, 4.48, 2.19)),
        ((-60, 60), 7, (1.19, 0.72, 0.45)),
    ],
)
@pytest.mark.slow
def test_matches_or_beats_a_mixed_integer_program(sector, levels, mixed_integer_losses):
    design = design_modulator(make_spec(levels=levels, azimuth=sector))
    for coef_frac, known in zip((3, 4, 5), mixed_integer_losses, strict=True):
        assert -0.01 < loss(fix(design, coef_frac)) <= known + 0.05


@pytest.mark.parametrize(
    ("options", "data_frac", "budget"),
    [
        ({"azimuth": [10, 50]}, 8, None),
        ({"azimuth": [10, 50]}, 0, None),
        ({"azimuth": [10, 50]}, 8, 3),
        ({"azimuth": [-20, 60], "objective": "mean", "noise_model": "finite", "shape": 8}, 8, 2),
        ({"method": "users", "users": USERS, "snr_db": 20}, 8, None),
    ],
)
def test_matches_an_exhaustive_search(options, data_frac, budget):
    spec = make_spec(levels=4, order=2, **options)
    objective = Objective.of(spec)
    parts = np.array(list(product(range(-8, 9), repeat=4)))
    amplitude = np.floor((4 - np.abs(parts).sum(axis=1) / 4) * 2**data_frac) / 2**data_frac
    costs = [
        objective.cost((row / 4).view(complex), room)
        for row, room in zip(parts, amplitude, strict=True)
        if room > 0.2 and np.abs(row[2:]).sum() < 6 and count_digits(row) <= (budget or 99)
    ]
    found = fix(design_modulator(spec), 2, data_frac=data_frac, max_adders=budget)
    assert objective_db(found.quantized, spec) == pytest.approx(10 * np.log10(min(costs)), abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"shape": [12, 8], "order": [2, 2], "azimuth": [0, 40], "elevation": [0, 20]},
        {"shape": [6, 6], "order": [2, 1], "elevation": [5, 30], "noise_model": "finite"},
        {"method": "users", "users": USERS, "order": 8, "objective": "mean", "snr_db": 25},
        {"method": "bandstop", "order": 2, "levels": 7, "azimuth": [10, 50]},
    ],
)
def test_beats_rounding_for_each_kind_of_design(options):
    design = design_modulator(make_spec(**options))
    assert loss(fix(design, 3)) < loss(fix(design, 3, "round")) - 0.01


@pytest.mark.parametrize("coef_frac", [14, 30, 70, 128])
def test_is_never_worse_than_rounding_on_fine_grids(coef_frac):
    design = design_modulator(make_spec(order=4, azimuth=[10, 50]))
    assert loss(fix(design, coef_frac)) <= loss(fix(design, coef_frac, "round"))


def test_is_deterministic():
    design = design_modulator(make_spec(azimuth=[10, 50], order=8))
    first = fix(design, 6)
    design_taps._search.cache_clear()
    assert fix(design, 6) == first


@pytest.mark.slow
def test_a_budget_of_adders_is_kept_and_costs_noise():
    design = design_modulator(make_spec(azimuth=[10, 50], order=6))
    found = [fix(design, 4, max_adders=budget) for budget in (0, 3, 7)] + [fix(design, 4)]
    assert np.all(np.less_equal([digits(each) for each in found[:3]], (0, 3, 7)))
    assert np.all(np.diff([loss(each) for each in found]) < 0)
    assert loss(found[2]) <= loss(fix(design, 3, max_adders=7))


def test_finds_taps_where_rounding_leaves_no_amplitude():
    design = design_modulator(make_spec(levels=3, order=4, azimuth=[20, 30]))
    with pytest.raises(InputError, match="leaves no input amplitude"):
        fix(design, 2, "round", data_frac=0)
    assert fix(design, 2, data_frac=0).fixed.taps


def test_taps_on_the_grid_are_kept():
    design = design_modulator(make_spec(method="first_order", azimuth=[10, 50]))
    assert fix(design, 4).fixed == fix(design, 4, "round").fixed


def test_a_design_without_a_sector_needs_one():
    design = make_design(fracs=(8, 12, 8)).replace(fixed=None)
    with pytest.raises(InputError, match="--azimuth LOW HIGH"):
        fix(design, 3)
    with pytest.raises(InputError, match="need method 'search'"):
        fix(design, 3, "round", azimuth=(0, 30))
    spec, found = with_sector(design, (0, 30), None), fix(design, 3, azimuth=(0, 30))
    assert loss(found, spec) < loss(fix(design, 3, "round"), spec)
    assert found.spec is None


def test_serves_the_users_of_each_trial():
    fixed = {"data_frac": 8, "coef_frac": 1, "error_frac": 8}
    link = {"schemes": ["users"], "snr_db": 14, "trials": 4, "users": 4, "block": 200, "qam": 256}

    def errors(method):
        spec = make_spec(order=3, levels=4, fixed={**fixed, "method": method}, link=link)
        return simulate_ber(spec, workers=1).curves["users_fixed"][0].errors

    assert 0 < errors("search") != errors("round")


def test_reduction_keeps_the_lattice_and_shortens_its_basis():
    skewed = np.random.default_rng(1).normal(size=(6, 6)) * 10.0 ** -np.arange(6)
    form = skewed @ skewed.T
    factor, basis = np.linalg.cholesky(form), np.eye(6)
    reduce_basis(factor, basis)
    assert abs(np.linalg.det(basis)) == pytest.approx(1)
    np.testing.assert_allclose(factor @ factor.T, basis @ form @ basis.T, atol=1e-8)
    assert np.sum(factor**2) < np.trace(form) / 1000
