import math

import pytest

from explore_support import AT_BER, link_spec
from sdchain import InputError, design_modulator
from sdchain.link.engine import Engine
from sdchain.quantize.fixing import apply_words
from sdchain.records.spec import FixedSpec
from sdchain.wordlength.exploration.loss_predictor import LossPredictor
from sdchain.wordlength.exploration.reference import Reference, find_reference
from sdchain.wordlength.explore import explore_word_lengths
from sdchain.wordlength.loss.statistic import Goal, Loss
from support import make_spec

GRID = {"data_frac": [1, 2, 4], "coef_frac": [1, 2, 4], "error_frac": [1, 2, 4], "trials": 40}
ONE = {"data_frac": [6], "coef_frac": [6], "error_frac": [6], "method": ["round"], "trials": 20}


def explore(spec=None, **options):
    options = {"max_loss": 0.5, "at_ber": AT_BER, "rounding": ["half_even"], **options}
    return explore_word_lengths(
        spec or link_spec(design="snr_db = 10"), **{"workers": 1, **options}
    )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return tmp_path_factory.mktemp("trials")


@pytest.fixture(scope="module")
def full(saved):
    return explore(**GRID, full_grid=True, checkpoint=saved)


@pytest.mark.parametrize("max_loss", [0.3, 0.5, 2.0])
@pytest.mark.slow
def test_pruning_finds_what_the_full_grid_finds(full, saved, max_loss):
    whole = explore(**GRID, max_loss=max_loss, full_grid=True, checkpoint=saved)
    pruned = explore(**GRID, max_loss=max_loss, checkpoint=saved)
    assert len(pruned.simulated) < len(whole.simulated) == len(whole.candidates) == 54
    assert pruned.design == whole.design is not None
    passing = [c for c in whole.candidates if whole.status(c) in ("pass", "recommended")]
    assert pruned.recommended.cost.total == min(c.cost.total for c in passing)


def test_the_budget_predicts_the_loss_on_a_busy_link():
    link = {"users": 6, "block": 128}
    spec = make_spec(shape=128, order=4, azimuth=[-10, 60], snr_db=15, link=link)
    ranges = {"data_frac": [2, 6], "coef_frac": [3], "error_frac": [2, 6]}
    found = explore(spec, **ONE | ranges, max_loss=0, full_grid=True).candidates
    assert max(c.loss.db for c in found) > 1
    for candidate in found:
        assert candidate.predicted_loss == pytest.approx(candidate.loss.db, abs=0.15, rel=0.15)


def test_a_budget_that_overestimates_the_loss_prunes_less_and_warns(full, saved, monkeypatch):
    original = LossPredictor.loss
    monkeypatch.setattr(LossPredictor, "loss", lambda self, design: original(self, design) + 1.5)
    misled = explore(**GRID, checkpoint=saved)
    assert misled.design == full.design
    assert "overstates a loss" in misled.warnings[0]


def test_nothing_simulated_beats_the_front(full):
    for point in full.front:
        cheaper = [c for c in full.candidates if c.cost.total <= point.cost.total]
        assert point.loss.db == min(c.loss.db for c in cheaper)


def test_the_recommendation_can_be_made_again_from_its_spec(full):
    spec = full.design.spec
    assert apply_words(design_modulator(spec), spec.fixed).fingerprint == full.design.fingerprint


def test_a_second_run_resumes_without_simulating(full, saved, monkeypatch):
    monkeypatch.setattr("sdchain.link.engine.score_trials", None)
    assert explore(**GRID, full_grid=True, checkpoint=saved, workers=2).rows() == full.rows()


def test_only_the_chosen_design_runs_on_the_confirming_seed(monkeypatch):
    seen, run = {}, Engine.run

    def spy(self, scenario, points, stop, stage):
        fixed = {point.transmitter.design.fixed for point in points} - {None}
        seen.setdefault(scenario.seed, set()).update(fixed)
        return run(self, scenario, points, stop, stage)

    monkeypatch.setattr(Engine, "run", spy)
    result = explore(**ONE | {"data_frac": [1, 6, 7]})
    assert len(seen.pop(1)) > 1
    assert seen == {result.confirmations[0].seed: {result.design.fixed}}


@pytest.mark.parametrize(("unlucky", "attempts"), [({2}, 2), ({2, 3, 4}, 3)])
def test_a_choice_that_fails_on_its_fresh_seed_is_dropped(monkeypatch, unlucky, attempts):
    measure = Reference.measure

    def spoiled(self, designs, stage):
        bad = self.tracer.scenario.seed in unlucky
        found = measure(self, designs, stage)
        return [(Loss(1, 0.9, 1.1, 1) if bad else loss, curve) for loss, curve in found]

    monkeypatch.setattr(Reference, "measure", spoiled)
    result = explore(**ONE | {"data_frac": [6, 7, 8]}, max_loss=1)
    assert [c.seed for c in result.confirmations] == [2, 3, 4][:attempts]
    assert result.status(result.confirmations[0].candidate) == "dropped"
    assert (result.design is None) == ("on fresh seeds" in result.reason) == (attempts == 3)


@pytest.mark.slow
def test_defaults_find_the_snr_the_ranges_and_the_trials(monkeypatch):
    monkeypatch.setattr("sdchain.wordlength.exploration.reference._FIRST_TRIALS", 20)
    monkeypatch.setattr("sdchain.wordlength.exploration.reference.MAX_AUTO_TRIALS", 60)
    result = explore(link_spec(), rounding=None, method=["round"], data_frac=[5], max_loss=0.05)
    assert abs(result.reference.spec.design.snr_db - result.snr_db) < 2
    assert result.trials == 60
    assert len(result.space.error_frac) > 2
    assert result.recommended.loss.high <= 0.05
    assert len(result.simulated) < len(result.candidates)
    assert {c.words.rounding for c in result.candidates} == {"half_even", "half_up", "floor"}


def test_orders_and_levels_are_judged_against_the_same_reference():
    result = explore(**ONE, order=[0, 3], levels=[3, 4, 6], full_grid=True)
    loss = {(c.design.levels, c.order[0]): c.loss.db for c in result.candidates}
    assert loss[6, 3] < -0.2 < loss[4, 3] < 0.2 < loss[3, 3]
    assert all(bool(c.design.taps) == any(c.order) for c in result.candidates)


def test_says_when_nothing_is_good_enough():
    result = explore(**ONE | {"data_frac": [0], "error_frac": [0]})
    assert result.design is None
    assert "no candidate in these ranges" in result.reason


def test_says_when_the_float_design_never_reaches_the_target():
    spec = link_spec(trials=20, design="snr_db = -20").replace(modulator={"levels": 2, "order": 1})
    result = explore(spec, at_ber=1e-3)
    assert (result.design, result.snr_db) == (None, math.inf)
    assert "never reaches" in result.reason


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ("", {"data_frac": []}, "data_frac: is empty"),
        ("", {"data_frac": [70]}, "data_frac must be at most"),
        ("", {"rounding": ["nearest"]}, "'half_even', 'half_up' or 'floor'"),
        ("", {"trials": 3}, "trials: must be from 20"),
        ("", dict.fromkeys(["data_frac", "coef_frac", "error_frac"], range(60)), "at most 100,000"),
        ('method = "first_order"', {"order": [2]}, "has no order"),
        ('method = "users"', {}, "no one design to recommend"),
    ],
)
def test_bad_input_is_refused(design, options, message):
    with pytest.raises(InputError, match=message):
        explore(link_spec(design=design), **options)


@pytest.mark.slow
def test_the_hard_trials_give_the_full_loss_and_never_more():
    link = {"users": 2, "qam": 4, "block": 256, "snr_db": -4}
    spec = make_spec(shape=24, levels=4, order=2, azimuth=[0, 60], snr_db=6, link=link)
    whole = find_reference(spec, Engine(workers=1), Goal(at_ber=1e-2), 150)
    hard = whole.on_hard_trials("")
    assert 0 < len(hard.tracer.scenario.picks) <= 50
    coarse = apply_words(whole.design, FixedSpec(data_frac=2, coef_frac=4, error_frac=2))
    ((loss, curve),), ((screened, part),) = (it.measure([(coarse, 0)], "") for it in (whole, hard))
    assert loss.db - 0.1 < screened.db <= loss.db
    snr_db, picks = math.floor(curve.crossing), list(hard.tracer.scenario.picks)
    assert part.counts[snr_db][picks].tolist() == curve.counts[snr_db][picks].tolist()
