import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from sdchain import InputError, simulate_ber
from sdchain.link import engine
from sdchain.link.results import make_curve
from sdchain.link.statistics import ber_interval
from support import make_spec

LINK = {"trials": 95, "snr_db": [0, 20], "schemes": ["unquantized", "sector"]}


def counts(spec, **options):
    return [point.trial_errors.tolist() for point in simulate_ber(spec, **options).points]


@pytest.fixture
def batches(monkeypatch):
    """The first trial of every batch that is really computed."""
    started, score_trials = [], engine.score_trials

    def counting(scenario, points, trials, tally):
        started.append(trials.start)
        return score_trials(scenario, points, trials, tally)

    monkeypatch.setattr(engine, "score_trials", counting)
    return started


@pytest.mark.parametrize("stop", [{}, {"target_errors": 4000}, {"precision": 0.2}])
def test_counts_do_not_depend_on_the_workers(stop):
    spec = make_spec(link=LINK | stop)
    alone = counts(spec, workers=1)
    assert counts(spec, workers=5) == alone
    lengths = {len(errors) for errors in alone}
    assert (min(lengths) < 95) == bool(stop)
    assert max(lengths) == 95


def test_a_point_does_not_depend_on_the_others_but_does_on_the_seed():
    one = {"snr_db": 20, "schemes": "sector"}
    assert counts(make_spec(link=LINK | one)) == counts(make_spec(link=LINK))[-1:]
    assert counts(make_spec(link=LINK | {"seed": 2})) != counts(make_spec(link=LINK))


def test_stop_rules_deliver_what_they_promise():
    link = {"trials": 2000, "snr_db": 3}
    (point,) = simulate_ber(make_spec(link=link | {"target_errors": 9000})).points
    assert point.trial_errors[: -engine.BATCH].sum() < 9000 <= point.errors
    (point,) = simulate_ber(make_spec(link=link | {"precision": 0.1})).points
    assert 0.08 < (point.ci_high - point.ci_low) / 2 / point.ber <= 0.1


def test_a_killed_run_resumes_to_the_same_counts(tmp_path, batches):
    spec = make_spec(link=LINK)
    script = """if True:
        import os, signal, sys, sdchain
        def die(stage, done, total):
            if total > 10 and done > total / 2:
                os.kill(os.getpid(), signal.SIGKILL)
        spec = sdchain.Spec.model_validate_json(sys.argv[1])
        sdchain.simulate_ber(spec, checkpoint=sys.argv[2], progress=die, workers=1)
    """
    killed = subprocess.run([sys.executable, "-c", script, spec.model_dump_json(), tmp_path])
    assert killed.returncode == -9
    resumed = counts(spec, checkpoint=tmp_path)
    assert 0 < len(batches) <= 5
    assert resumed == counts(spec)


@pytest.mark.parametrize(
    "change",
    [
        {"link": LINK | {"seed": 2}},
        {"link": LINK | {"qam": 16}},
        {"link": LINK | {"trials": 98}},
        {"link": LINK | {"trials": 43}},
        {"gain": [1, 1.5]},
        {"noise_model": "finite"},
        {"levels": 4},
        {"fixed": (3, 4, 3)},
    ],
)
def test_a_changed_spec_reuses_nothing_stale(tmp_path, change):
    base = {"link": LINK, "fixed": (3, 4, 4), "order": 4}
    earlier = counts(make_spec(**base), checkpoint=tmp_path)
    changed = make_spec(**base | change)
    assert counts(changed, checkpoint=tmp_path) == counts(changed) != earlier


def test_a_damaged_checkpoint_is_named(tmp_path):
    spec = make_spec(link={})
    counts(spec, checkpoint=tmp_path)
    (saved,) = tmp_path.iterdir()
    assert sqlite3.connect(saved).execute("PRAGMA user_version").fetchone() == (1,)
    saved.write_bytes(b"junk" * 999)
    with pytest.raises(InputError, match="delete it"):
        counts(spec, checkpoint=tmp_path)


def test_a_checkpoint_with_a_write_ahead_log_resumes_without_one(tmp_path, batches):
    """The log holds the only copy of the batches, as it does after a kill."""
    spec = make_spec(link=LINK)
    earlier = counts(spec, checkpoint=tmp_path / "first")
    (saved,) = (tmp_path / "first").iterdir()
    with closing(sqlite3.connect(saved)) as db:
        assert db.execute("PRAGMA journal_mode").fetchone() == ("delete",)
        rows = db.execute("SELECT * FROM batches").fetchall()
        db.executescript("DELETE FROM batches; PRAGMA journal_mode = WAL")
        with db:
            db.executemany("INSERT INTO batches VALUES (?, ?, ?)", rows)
        shutil.copytree(saved.parent, tmp_path / "killed", ignore=shutil.ignore_patterns("*-shm"))
    batches.clear()
    assert counts(spec, checkpoint=tmp_path / "killed") == earlier
    assert not batches
    (saved,) = (tmp_path / "killed").iterdir()
    assert sqlite3.connect(saved).execute("PRAGMA journal_mode").fetchone() == ("delete",)


@pytest.mark.parametrize(
    ("trials", "spread", "mean", "coverage"),
    [(50, 0, 0.1, 0.95), (30, 1, 30, 0.94), (200, 2, 3, 0.88)],
)
def test_intervals_cover_the_truth_when_errors_cluster(trials, spread, mean, coverage):
    """Trials differ by a log-normal factor. At a spread of 2 the worst ones are seldom seen."""
    rng = np.random.default_rng(1)
    runs = rng.poisson(mean * rng.lognormal(-(spread**2) / 2, spread, (1000, trials)))
    low, high = np.array([ber_interval(errors, 10**6) for errors in runs]).T
    assert np.mean((low <= mean / 10**6) & (mean / 10**6 <= high)) > coverage


def test_clustered_errors_widen_the_interval():
    even, burst = (
        ber_interval(np.full(100, 5), 1000),
        ber_interval(np.eye(100, dtype=int)[0] * 500, 1000),
    )
    assert even == pytest.approx((0.00457, 0.00546), rel=0.01)
    assert burst[0] < 0.0002 < 0.025 < burst[1]


def test_no_errors_give_a_bound_that_respects_the_bursts_nearby():
    none, bursty = np.zeros(100, int), np.tile([0, 0, 0, 40], 25)
    clean = make_curve("a", [0, 3], [bursty, none], 1000)[1]
    assert (clean.ber, clean.ci_low, str(clean)) == (0, 0, "<1.1e-03")
    assert make_curve("a", [3], [none], 1000)[0].ci_high == pytest.approx(3.69 / 200, rel=0.01)
