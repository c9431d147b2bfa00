import numpy as np
import pytest

from sdchain import InputError, design_modulator, modulate_float, rnsr_db
from sdchain.filters.designer import solve_design
from sdchain.filters.noise import decibels, noise_power
from sdchain.filters.summary import objective_db, summarize, worst_rnsr_db
from sdchain.records.design import tap_norm
from support import make_design, make_spec

PLANAR = {"shape": (12, 9), "order": (2, 3), "elevation": [0, 20]}
USERS = [{"azimuth": -40, "gain": 0.4}, {"azimuth": 5}, {"azimuth": 33, "gain": 1.4}]
PLANAR_USERS = [user | {"elevation": 7 * n} for n, user in enumerate(USERS)]


def worst(spec, model="asymptotic"):
    return worst_rnsr_db(design_modulator(spec), spec, model)


@pytest.mark.parametrize(
    ("levels", "sector", "first_order"),
    [
        (2, -7.21, -2.32),
        (3, -14.04, -8.34),
        (4, -19.38, -11.87),
        (5, -23.40, -14.36),
        (6, -27.88, -16.30),
        (7, -31.62, -17.89),
    ],
)
def test_sector_designs_match_an_independent_prototype(levels, sector, first_order):
    spec = make_spec(levels=levels)
    design = design_modulator(spec)
    assert worst_rnsr_db(design, spec, "asymptotic") == pytest.approx(sector, abs=0.05)
    assert worst(spec.with_design(method="first_order")) == pytest.approx(first_order, abs=0.05)
    assert 5 <= len(design.taps) <= 7
    assert not any(tap.im for tap in design.taps)
    assert design.amplitude == levels - tap_norm(design.taps)


@pytest.mark.parametrize(
    ("antennas", "asymptotic", "finite"),
    [
        (32, -14.48, -19.57),
        (64, -16.97, -20.79),
        (128, -19.09, -21.71),
        (256, -20.73, -22.35),
        (1024, -22.56, -23.04),
    ],
)
def test_finite_array_figures_match_the_prototype(antennas, asymptotic, finite):
    for model, expected in (("asymptotic", asymptotic), ("finite", finite)):
        spec = make_spec(shape=antennas, noise_model=model)
        assert worst(spec, "finite") == pytest.approx(expected, abs=0.05)


def test_planar_designs_match_the_prototype():
    spec = make_spec(shape=(60, 60), levels=4, order=(4, 4), elevation=[-30, 30])
    assert worst(spec) == pytest.approx(-19.28, abs=0.05)
    assert worst(spec.with_design(method="first_order")) == pytest.approx(-5.84, abs=0.05)


@pytest.mark.parametrize("array", [{"shape": 32}, PLANAR])
def test_the_finite_formula_predicts_measured_noise_where_the_asymptotic_fails(array):
    design = design_modulator(make_spec(azimuth=[10, 50], **array))
    rng = np.random.default_rng(1)
    parts = rng.uniform(-1, 1, (2, 8000, *design.array.shape)) * np.floor(design.amplitude)
    x = parts[0] + 1j * parts[1]
    error = (modulate_float(design, x).values - x).reshape(len(x), -1)
    omega = design.array.frequencies(np.linspace(10, 50, 9), 10 if "order" in array else 0)
    measured = np.mean(np.abs(error @ design.array.response(omega).T) ** 2, axis=0)
    measured = decibels(measured * 1.5 / design.array.antennas)
    assert np.abs(measured - decibels(noise_power(design, omega, "finite"))).max() < 0.3
    assert (measured - decibels(noise_power(design, omega, "asymptotic"))).min() > 5


def test_the_finite_formula_is_the_sum_over_antennas():
    design = make_design({(0, 1): (-99, 40), (2, 0): (50, 7), (1, 9): (30, 0)}, shape=(4, 3))
    omega, total = np.array([0.3, -1.1]), 0
    for antenna in np.ndindex(4, 3):
        inside = [t for t in design.taps if (np.add(antenna, t.delay) < (4, 3)).all()]
        total += abs(1 + sum(t.value * np.exp(-1j * omega @ t.delay) for t in inside)) ** 2
    assert noise_power(design, omega, "finite") == pytest.approx(total / 12)


TARGETS = {
    "sector": {"shape": 24, "order": 6, "azimuth": [10, 50]},
    "users": {"shape": 24, "order": 6, "method": "users", "users": USERS},
    "planar sector": PLANAR,
    "planar users": {**PLANAR, "method": "users", "users": PLANAR_USERS},
}


@pytest.mark.parametrize("target", TARGETS)
def test_each_design_is_the_best_by_its_own_objective(target):
    specs = [
        make_spec(**TARGETS[target], snr_db=25, objective=objective, noise_model=model)
        for objective in ("minmax", "mean")
        for model in ("asymptotic", "finite")
    ]
    designs = [design_modulator(spec) for spec in specs]
    scores = np.array([[objective_db(design, spec) for design in designs] for spec in specs])
    assert (scores >= scores.diagonal()[:, None] - 0.003).all()
    assert (scores.max(axis=1) > scores.diagonal() + 0.05).all()


@pytest.mark.parametrize("model", ["asymptotic", "finite"])
@pytest.mark.parametrize("objective", ["minmax", "mean"])
def test_the_direct_solver_agrees_with_cvxpy(objective, model):
    spec = make_spec(**TARGETS["users"], snr_db=20, objective=objective, noise_model=model)
    expected = objective_db(design_modulator(spec), spec)
    assert objective_db(solve_design(spec, quickly=True), spec) == pytest.approx(
        expected, abs=0.002
    )


def test_gamma_follows_the_snr_and_the_gains():
    design = make_design({}, shape=(64,))
    gamma = 3 * 16 / 10**0.6 / (2 * 64)
    distances = np.linspace(1 / 1.5, 1 / 0.3, 100_001)
    for objective, loss in (("minmax", 1 / 1.5**2), ("mean", np.mean(distances**2))):
        score = objective_db(design, make_spec(snr_db=6, objective=objective))
        assert score == pytest.approx(decibels((1 + gamma * loss) / 25), abs=1e-3)


def test_an_off_centre_sector_is_quiet_on_its_own_side():
    design = design_modulator(make_spec(azimuth=[10, 50]))
    assert rnsr_db(design, np.linspace(10, 50, 20_001)).max() < -30.46
    assert rnsr_db(design, -30) > -10


def test_users_that_can_all_be_nulled_keep_the_largest_amplitude():
    design = design_modulator(make_spec(method="users", users=[0], levels=7))
    assert design.amplitude == pytest.approx(6, abs=0.01)
    assert rnsr_db(design, 0) < -90


def test_closed_forms():
    def taps(**design):
        return {t.delay: t.value for t in design_modulator(make_spec(**design)).taps}

    assert taps(method="first_order") == {(1,): -1}
    assert taps(method="second_order") == {(1,): -2, (2,): 1}
    assert taps(method="first_order", **PLANAR) == {(0, 1): -1, (1, 0): -1, (1, 1): 1}
    turn = -np.exp(1j * np.pi / 4 * np.sin(np.radians([10, 50])).sum())
    assert taps(method="bandstop", order=1, azimuth=[10, 50]) == pytest.approx({(1,): turn})
    third = {(1,): 3 * turn, (2,): 3 * turn**2, (3,): turn**3}
    assert taps(method="bandstop", order=3, azimuth=[10, 50], levels=12) == pytest.approx(third)


@pytest.mark.parametrize(("array", "users"), [({}, USERS), (PLANAR, PLANAR_USERS)])
def test_notches_null_every_user(array, users):
    assert worst(make_spec(method="notches", users=users, levels=12, **array)) < -250


@pytest.mark.parametrize(
    ("design", "needed"),
    [
        ({"method": "second_order", "levels": 3}, 4),
        ({"method": "bandstop", "order": 4}, 16),
        ({"method": "first_order", "levels": 3, **PLANAR}, 4),
    ],
)
def test_a_closed_form_names_the_levels_that_it_needs(design, needed):
    with pytest.raises(InputError, match=f"at least {needed} levels"):
        design_modulator(make_spec(**design))
    assert design_modulator(make_spec(**design | {"levels": needed})).amplitude > 0


@pytest.mark.parametrize("design", [{"order": 0}, {"shape": 1, "noise_model": "finite"}])
def test_a_filter_without_taps(design):
    assert design_modulator(make_spec(**design)).amplitude == 5


def test_the_finite_model_is_suggested_when_it_gains_over_a_decibel():
    assert "3.8 dB" in summarize(design_modulator(make_spec(shape=64))).advice
    assert summarize(design_modulator(make_spec(shape=1024))).advice is None


@pytest.mark.parametrize("objective", ["minmax", "mean"])
def test_adding_taps_as_they_are_needed_finds_the_optimum_over_all(objective, monkeypatch):
    spec = make_spec(order=24, azimuth=[10, 50], objective=objective)
    whole = objective_db(design_modulator(spec), spec)
    monkeypatch.setattr("sdchain.filters.optimizer._MANY_TAPS", 8)
    for quickly in (False, True):
        design = solve_design(spec, quickly=quickly)
        assert objective_db(design, spec) == pytest.approx(whole, abs=0.02)
        assert design.longest_delay > (4,)
