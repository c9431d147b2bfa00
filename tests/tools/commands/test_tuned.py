import html
from pathlib import Path

import pytest

from sdchain import load_design, load_spec
from tuned_support import TUNED_SPEC, WORDS

pytestmark = pytest.mark.slow

LABELS = ("Drive", "Overload", "Average power", "Error floor")


def states_the_drive(text, design):
    return all(label in text for label in LABELS) and f"rms {design.rms:g}: scale" in text


def test_run_states_the_drive_and_its_side_effects_everywhere(cli):
    schemes = '["unquantized_tuned", "sector_paper", "sector"]'
    Path("spec.toml").write_text(TUNED_SPEC.replace('["sector"]', schemes) + WORDS)
    outcome = cli("run", "spec.toml", "-o", "out")
    assert outcome.status == 0
    assert outcome.stderr.count("warning") == outcome.stderr.count("chosen at full load") == 1
    design, report = load_design("out/design.json"), Path("out/report.html").read_text()
    for text in (outcome.stdout, html.unescape(report)):
        assert states_the_drive(text, design)
        assert all(word in text for word in ("-2 dB", "+2 dB", "sector_paper"))
    again = cli("ber", "spec.toml", "--design", "out/design.json", "-o", "ber")
    assert states_the_drive(again.stdout, design)
    assert "overload" in cli("budget", "out/design.json").stdout


def test_design_gives_scripts_the_figures_and_warns_of_a_floor_above_the_target(cli):
    Path("spec.toml").write_text(
        TUNED_SPEC.replace("levels = 4", "levels = 2").replace("e-2", "e-5")
    )
    outcome = cli("design", "spec.toml", "-o", "design.json", "--json")
    assert outcome.json["rms"] == load_design("design.json").rms
    assert outcome.json["figures"]["link"]["floor"] > 1e-5
    assert "no SNR is enough for a BER of 1e-05" in outcome.stderr


def test_explore_reports_the_drive_of_its_recommendation(cli):
    Path("spec.toml").write_text(TUNED_SPEC)
    words = ["--data-frac", 4, "--coef-frac", 3, "--error-frac", 4, "--max-taps", "1:2"]
    goal = ["--at-ber", 0.01, "--max-loss", 1, "--trials", 60]
    outcome = cli("explore", "spec.toml", *words, *goal, "--no-cosim", "-o", "out")
    assert outcome.status == 0, outcome.stdout
    design = load_design("out/design.json")
    assert states_the_drive(outcome.stdout, design)
    assert states_the_drive(Path("out/report.html").read_text(), design)
    assert "rms" in Path("out/candidates.csv").read_text().splitlines()[0].split(",")


def test_init_is_tuned_and_the_safe_example_is_not(cli):
    assert cli("init").status == cli("init", "safe", "-o", "safe.toml").status == 0
    assert load_spec("spec.toml").design.tuned
    assert not load_spec("safe.toml").design.tuned


def test_a_design_that_sends_nothing_fails_the_gate_and_still_gets_its_plots(cli):
    mute = TUNED_SPEC.replace("levels = 4", "levels = 5").replace("[link]", "rms = 0.02\n[link]")
    Path("spec.toml").write_text(mute)
    outcome = cli("ber", "spec.toml", "--max-evm", 8, "-o", "out")
    assert outcome.status == 1, outcome.stderr
    assert "a user receives no signal" in outcome.stdout
    assert list(Path("out").glob("evm.*"))


@pytest.mark.parametrize("snr_db", [-200, 200])
def test_a_safe_design_can_be_made_at_either_limit_of_the_snr(cli, snr_db):
    Path("spec.toml").write_text(
        "[array]\nshape = [16]\nspacing = 0.25\n[modulator]\nlevels = 5\norder = 2\n"
        "[design]\nazimuth = [-30, 30]\n[link]\nusers = 1\nqam = 16\ntrials = 4\n"
        f"snr_db = [{snr_db}]"
    )
    assert cli("ber", "spec.toml", "-o", "out").status == 0
