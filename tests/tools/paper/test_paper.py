import csv
import json
from pathlib import Path

import pytest

from sdchain_tools.paper.experiments import EXPERIMENTS

pytestmark = pytest.mark.slow

BER_FIGURES = [name for name, experiment in EXPERIMENTS.items() if experiment.kind == "ber"]


def rows(name):
    assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(Path(f"out/{name}.json").read_text())["version"] == 1
    return list(csv.DictReader(Path(f"out/{name}.csv").read_text().splitlines()))


def test_the_six_ber_figures_have_76_different_panels():
    figures = [{panel.spec for panel in EXPERIMENTS[name].panels} for name in BER_FIGURES]
    assert [len(panels) for panels in figures] == [12, 12, 12, 16, 16, 8]


def test_tap_norms_match_the_papers_table(cli):
    assert cli("paper", "tap-norms", "-o", "out").status == 0
    table = rows("tap-norms")
    means = [2.89, 5.28, 8.37, 12.85, 18.83, 27.17, 38.06]
    rms = [3.01, 5.60, 9.27, 14.72, 22.53, 33.78, 50.37]
    assert [float(row["mean"]) for row in table] == pytest.approx(means, rel=0.02)
    assert [float(row["rms"]) for row in table] == pytest.approx(rms, rel=0.02)


@pytest.mark.parametrize(
    ("name", "panel", "reach", "worst"),
    [("response-sector", "d", 30, -23.40), ("response-planar", "a", 30, -19.28)],
)
def test_response_figures_hold_the_designs_noise(cli, name, panel, reach, worst):
    assert cli("paper", name, "--panels", panel, "-o", "out").status == 0
    inside = [
        float(row["rnsr_db"])
        for row in rows(f"{name}-{panel}")
        if row["scheme"] == "sector"
        and max(abs(float(row.get(angle, 0))) for angle in ("azimuth", "elevation")) <= reach
    ]
    assert max(inside) == pytest.approx(worst, abs=0.05)


def test_notches_deepen_with_the_levels(cli):
    assert cli("paper", "response-users", "--panels", "ac", "-o", "out").status == 0
    at_user = [float(r["rnsr_db"]) for r in rows("response-users-ac") if r["azimuth"] == "-8.0"]
    assert at_user[1] < at_user[0] - 6


@pytest.mark.parametrize("name", BER_FIGURES)
def test_a_quick_panel_of_each_ber_figure(cli, name):
    improved = ["--improved"] if name == "ber-targeted-9" else []
    assert cli("paper", name, "--panels", "d", "-o", "out", *improved).status == 0
    curves = {}
    for row in rows(f"{name}-d"):
        curves.setdefault(row["scheme"], []).append(float(row["ber"]))
    assert curves["sector"][-1] < curves["direct"][-1] < curves["direct"][0]
    assert ("users_mean_finite" in curves) == bool(improved)
    if improved:
        for tuned in (curves["sector_tuned"], curves["users_tuned"]):
            assert tuned[0] > 1e-3
            assert tuned[-len(curves["sector"])] < curves["sector"][0] / 4
