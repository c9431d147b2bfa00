import math

import numpy as np
import pytest

from sdchain import InputError, design_modulator, fix_design, hardware_cost, simulate_ber
from sdchain.filters import bounded
from sdchain.filters.objective import Objective
from sdchain.link.engine import Engine, Point, count_errors
from sdchain.link.transmitters import SigmaDelta
from sdchain.link.trial import Trial
from sdchain.tuning import drive_rows, drive_warning, tuner
from sdchain.tuning.sensitivity import measure_sensitivity
from sdchain.tuning.simpler import simpler_specs
from sdchain.tuning.trials import TuningTrials
from support import make_design
from tuned_support import tuned_spec

SET = {"rms": 1.3, "tap_bound": 0.9}


@pytest.fixture(scope="module")
def design():
    return design_modulator(tuned_spec())


def counted(spec, design, snr_db, **link):
    link = spec.link.replace(snr_db=snr_db, seed=77, **{"trials": 200, **link})
    return {
        point.scheme: point for point in simulate_ber(spec.replace(link=link), design=design).points
    }


def test_the_stated_snr_gives_the_target_with_counted_errors(design):
    point = counted(tuned_spec(), design, design.figures.link.snr_db)["sector"]
    assert point.ci_low < 1e-2 < point.ci_high


def test_beats_the_papers_design_and_direct_quantization_but_not_the_limit(design):
    schemes = ["limit", "sector", "direct_tuned", "sector_paper"]
    found = counted(tuned_spec(), design, design.figures.link.snr_db, schemes=schemes, trials=40)
    assert sorted(schemes, key=lambda scheme: found[scheme].ber) == schemes


def test_the_overload_and_the_power_are_those_of_the_drive(design):
    variance = design.rms**2 + sum(abs(tap.value) ** 2 for tap in design.taps) / 3
    gaussian = 2 * math.erfc(4 / math.sqrt(2 * variance))
    assert design.figures.overload == pytest.approx(gaussian, rel=0.35)
    assert design.rms**2 / 9 < design.figures.power < (variance + 1 / 3) / 9


def test_is_the_same_on_any_number_of_workers_and_never_uses_the_specs_trials(design, monkeypatch):
    seeds, stages, draw = set(), set(), Trial.__init__

    def spy(self, scenario, *rest):
        seeds.add(scenario.seed)
        draw(self, scenario, *rest)

    monkeypatch.setattr(Trial, "__init__", spy)
    tuner._tune.cache_clear()
    spec = tuner.tune(tuned_spec(), Engine(workers=3, progress=lambda stage, *_: stages.add(stage)))
    assert (spec.design.rms, stages) == (design.rms, {"Tuning the sector design"})
    (tuning_seed,) = seeds
    seeds.clear()
    design_modulator(spec)
    (evaluation_seed,) = seeds
    assert len({spec.link.seed, tuning_seed, evaluation_seed}) == 3


def test_margins_predict_the_counted_errors(design):
    trials, transmitter = (
        TuningTrials.of(tuned_spec(), Engine(workers=1), ""),
        SigmaDelta(design=design),
    )
    (margins,) = trials.measure([transmitter], 8)
    point = Point(transmitter=transmitter, snr_db=8)
    errors = count_errors(trials.scenario, [point], range(trials.count)).sum()
    assert margins.ber(8) == pytest.approx(errors / margins.bits, rel=0.1)


@pytest.mark.parametrize("max_taps", [None, 2])
def test_cvxpy_and_the_direct_solver_find_the_same_taps(max_taps):
    form = Objective.of(tuned_spec()).form
    direct = bounded.bounded_taps(form, 0.8, max_taps)
    stated = bounded.bounded_taps(form, 0.8, max_taps, bounded.solve_with_cvxpy)
    np.testing.assert_allclose(stated, direct, atol=1e-3)
    assert np.linalg.norm(direct) == pytest.approx(0.8)
    assert np.count_nonzero(direct) == (max_taps or 4)


def test_says_when_the_target_cannot_be_reached():
    spec = tuned_spec(modulator={"levels": 2, "order": 1}, design={"at_ber": 1e-4})
    hopeless = design_modulator(spec)
    assert hopeless.figures.link.snr_db is None
    assert f"error floor of BER {hopeless.figures.link.floor:.1e}" in drive_warning(hopeless)


def test_needs_a_link_unless_the_drive_is_given():
    with pytest.raises(InputError, match="give rms and tap_bound"):
        design_modulator(tuned_spec().replace(link=None))
    given = design_modulator(tuned_spec(design=SET).replace(link=None))
    assert given.rms == 1.3
    assert dict(drive_rows(given))["Error floor"].startswith("unknown")


@pytest.mark.slow
@pytest.mark.parametrize(
    "tables",
    [
        {"design": {"method": "users", "users": [10, 25, 45]}},
        {"modulator": {"subarray": 8}},
        {"design": {"weights": "tuned", "peak_passes": 1}},
        {
            "array": {"shape": [16, 6]},
            "modulator": {"order": [2, 1], "subarray": [8, 3]},
            "design": {"elevation": [0, 20]},
        },
    ],
    ids=["users", "subarrays", "precoder", "planar"],
)
def test_every_kind_of_design_beats_its_safe_form(tables):
    spec = tuned_spec(**tables).for_listed_users()
    tuned = design_modulator(spec)
    snr_db, method = tuned.figures.link.snr_db, spec.design.method
    safe = design_modulator(spec.with_safe_drive(snr_db=snr_db))
    ber = [counted(spec, d, snr_db, trials=60, schemes=method)[method].ber for d in (tuned, safe)]
    assert ber[0] < 0.7 * ber[1]


@pytest.mark.slow
def test_drawn_users_get_taps_of_their_own_at_one_drive():
    result = simulate_ber(tuned_spec(link={"schemes": ["users", "users_paper"], "snr_db": -2}))
    tuned, paper = result.points
    assert tuned.ber < paper.ber / 2
    assert list(result.rms) == ["users"]


def test_the_search_trades_taps_for_cost_and_retunes_the_drive():
    wasteful = design_modulator(tuned_spec(design=SET))
    wasteful = wasteful.replace(rms=0.7, spec=tuned_spec())
    words = {"data_frac": 4, "coef_frac": 5, "error_frac": 4}
    rounded, searched = (fix_design(wasteful, **words, method=m) for m in ("round", "search"))
    assert rounded.rms == 0.7
    assert searched.figures.link.snr_db < rounded.figures.link.snr_db - 1.5
    assert hardware_cost(searched).total < hardware_cost(rounded).total


def test_simpler_specs_use_distinct_delays_and_the_fewest_first():
    specs = simpler_specs(tuned_spec(design=SET).replace(link=None))
    delays = [tuple(tap.delay[0] for tap in design_modulator(spec).taps) for spec in specs]
    assert len(set(delays)) == len(delays)
    assert (delays[0], delays[-1]) == ((1,), (1, 2, 3, 4))


def test_the_needed_snr_rises_on_either_side_of_the_drive_and_with_the_users(design):
    found = {(c.drive_db, c.users): c for c in measure_sensitivity(design, Engine())}
    tuned = found[0, 3]
    assert tuned.snr_db == pytest.approx(design.figures.link.snr_db, abs=0.1)
    assert tuned.floor == pytest.approx(design.figures.link.floor, rel=0.1)
    assert found[-2, 3].snr_db > tuned.snr_db < found[2, 3].snr_db
    assert found[0, 1].snr_db < tuned.snr_db < found[0, 6].snr_db
    assert measure_sensitivity(make_design(rms=1.5), Engine()) == []


def test_users_that_do_not_fit_the_sector_have_no_figures():
    spec = tuned_spec(array={"spacing": 4}, design={"azimuth": [0, 3], **SET})
    crowded = measure_sensitivity(design_modulator(spec), Engine())[-1]
    assert (crowded.users, crowded.snr_db, crowded.floor) == (6, None, None)
