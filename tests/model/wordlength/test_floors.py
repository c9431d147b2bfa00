"""Checks the budget's impairment floors against a rule of thumb, random arrays and the link."""

import math

import numpy as np
import pytest

from sdchain import InputError, noise_budget, simulate_ber
from sdchain.link import precoded_signal
from sdchain.wordlength.floors import ImpairmentFloors
from support import make_design, make_spec

ANTENNAS = 64
DESIGN = make_design({1: (-5, -5)}, shape=(ANTENNAS,), fracs=(10, 3, 10), rms=1.0)
RADIATED = 1 + 2 * 0.625**2


def budget_of(design=DESIGN, **impairments):
    busy = np.concatenate([precoded_signal(design, 24, seed=n) for n in range(40)])
    return noise_budget(design, signals={"busy": busy}, impairments=impairments)


@pytest.mark.parametrize(
    ("impairments", "term", "expected"),
    [
        ({"gain_db": 0.5, "phase_deg": 3}, "gain_and_phase", (0.0576**2 + 0.0524**2) * RADIATED),
        ({"gain_db": 0.5, "phase_deg": 3}, "scattered_signal", (0.0576**2 + 0.0524**2) * 3),
        ({"dead_antennas": 1}, "dead_antennas", 1 / ANTENNAS * RADIATED),
        ({"level_error": 0.05}, "dac_levels", 0.05**2 * 12),
    ],
)
def test_a_floor_is_the_errors_variance_times_the_radiated_power(impairments, term, expected):
    assert budget_of(**impairments).terms[term] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize(
    "impairments", [{"gain_db": 3}, {"phase_deg": 40}, {"dead_antennas": 16, "level_error": 0.3}]
)
def test_large_errors_are_predicted_in_every_direction(impairments, calibrated):
    budget = budget_of(**impairments, calibrated=calibrated)
    assert budget.holds("busy"), budget.disagreement("busy")
    assert ("scattered_signal" in budget.terms) != calibrated


def test_a_budget_without_its_floors_fails(monkeypatch):
    monkeypatch.setattr(ImpairmentFloors, "terms", lambda *_: {})
    assert not budget_of(phase_deg=10).holds("busy")


@pytest.mark.slow
@pytest.mark.parametrize(
    "impairments",
    [
        {"gain_db": 1.5, "phase_deg": 10, "calibrated": True},
        {"dead_antennas": 2},
        {"gain_db": 1, "phase_deg": 6},
        {"level_error": 0.1},
    ],
)
def test_the_links_evm_rises_as_the_budget_says(impairments):
    """Eight users of equal gain, spread over the sector."""
    users = np.linspace(14, 46, 8).tolist()
    link = {"users": None, "block": 128, "trials": 100, "snr_db": -30}
    spec = make_spec(
        shape=128, azimuth=None, method="users", users=users, link=link | {"schemes": "users"}
    )
    design = DESIGN.replace(array=spec.array, spec=spec)
    perfect, spoilt = (
        simulate_ber(spec.replace(impairments=it), design=design).quality[-1].evm_percent
        for it in (None, impairments)
    )
    before, after = (
        it.mean(it.predicted) for it in (budget_of(design), budget_of(design, **impairments))
    )
    assert after > 1.4 * before
    assert spoilt / perfect == pytest.approx(math.sqrt(after / before), rel=0.07)


def test_a_design_brings_the_impairments_of_its_spec_unless_others_are_given():
    design = DESIGN.replace(spec=make_spec().replace(impairments={"dead_antennas": 2}))
    signals = {"busy": precoded_signal(design, 8)}
    assert "dead_antennas" in noise_budget(design, signals=signals).terms
    assert "dead_antennas" not in noise_budget(design, signals=signals, impairments={}).terms
    with pytest.raises(InputError, match="below the design's 64 antennas"):
        noise_budget(design, signals=signals, impairments={"dead_antennas": 64})
