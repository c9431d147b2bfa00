import csv
import json
import re
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from explore_support import AT_BER, link_text
from sdchain import ToolError, load_design, save_design
from sdchain.quantize.cost import hardware_cost
from sdchain_tools.wordlength import explore as explore_run
from sdchain_tools.wordlength.hardware import FrontSynthesis
from support import make_design

pytestmark = pytest.mark.slow

GOAL = ("--max-loss", 0.5, "--at-ber", AT_BER)
ONE = ("--data-frac", 5, "--coef-frac", 4, "--error-frac", 5, "--method", "round")
EXPLORE = ("explore", "spec.toml", "-o", "out", *GOAL, "--trials", 20, "--rounding", "half_even")
GATE = ("ber", "spec.toml", "-o", "out", *GOAL)


def write_spec(fracs=None, name="spec.toml", **options):
    Path(name).write_text(link_text(fracs, **{"design": "snr_db = 10", **options}))


def test_explore_writes_a_design_a_table_and_a_report(cli):
    name = "<b>é spec.toml"
    write_spec(name=name)
    ranges = ("--data-frac", "1,4", "--coef-frac", "3:4", "--error-frac", 4)
    run = cli("explore", name, *EXPLORE[2:], *ranges, "--json")
    assert run.status == 0, run.stderr
    assert run.json == json.loads(Path("out/explore.json").read_text())
    assert run.json["cosimulated"] is True
    design = load_design("out/design.json")
    rows = list(csv.DictReader(Path("out/candidates.csv").read_text().splitlines()))
    (best,) = (row for row in rows if row["verdict"] == "recommended")
    assert len(rows) == 8
    assert (best["data_frac"], best["cost"]) == ("4", str(hardware_cost(design).total))
    report = Path("out/report.html").read_text()
    assert "&lt;b&gt;é spec.toml" in report
    assert "white-noise assumption fails" in report
    assert re.findall(r'(?:src|href)="(.{5})', report) == ["data:"] * 6
    assert cli("rtl", "out/design.json", "-o", "rtl").status == 0

    run = cli("explore", name, *EXPLORE[2:], *ONE, "--data-frac", 0)
    assert run.status == 1
    assert "No design is recommended" in run.stdout
    assert "No design is recommended" in Path("out/report.html").read_text()
    assert not Path("out/design.json").exists()


def test_a_core_that_fails_cosimulation_is_not_recommended(cli, monkeypatch):
    write_spec()
    monkeypatch.setattr(explore_run, "cosimulate", lambda *_, **__: SimpleNamespace(passed=False))
    run = cli(*EXPLORE, *ONE)
    assert (run.status, Path("out/design.json").exists()) == (1, False)
    assert "failed co-simulation" in run.stdout


def test_a_broken_simulator_is_status_3(cli, monkeypatch):
    def missing(design, progress):
        raise ToolError("no simulator")

    write_spec()
    monkeypatch.setattr(explore_run, "cosimulate", missing)
    run = cli(*EXPLORE, *ONE)
    assert (run.status, Path("out/design.json").exists()) == (3, False)
    assert "--no-cosim" in run.stderr


def test_explore_reports_a_target_out_of_reach(cli):
    text = link_text(trials=20, design="snr_db = -20")
    Path("spec.toml").write_text(text.replace("levels = 4", "levels = 2"))
    run = cli("explore", "spec.toml", "-o", "out")
    assert run.status == 1
    assert "never reaches a BER of 0.001" in run.stdout
    assert "never reaches" in Path("out/report.html").read_text()


def test_synth_adds_real_figures(cli):
    write_spec()
    run = cli(*EXPLORE, *ONE, "--no-cosim", "--synth")
    assert run.status == 0, run.stderr
    (row,) = csv.DictReader(Path("out/candidates.csv").read_text().splitlines())
    assert int(row["register_bits"]) / 2 < int(row["flip_flops"]) < 2 * int(row["register_bits"])
    assert float(row["fmax_mhz"]) > 20
    assert "Logic cells" in run.stdout
    assert "too few to judge" in Path("out/report.html").read_text()


def test_the_rank_correlation_notices_a_wrong_order():
    class Point:
        def __init__(self, total):
            self.cost = replace(hardware_cost(make_design()), adder_bits=total)

    def correlation(cells):
        results = {
            Point(n): SimpleNamespace(logic_cells=c, flip_flops=1) for n, c in enumerate(cells)
        }
        return FrontSynthesis(results).rank_correlation

    assert [correlation(cells) for cells in ([1, 5, 9], [1, 9, 5], [4, 4, 4])] == [1, 0.5, None]


@pytest.mark.parametrize("text", ["6:3", "a", "", "1:2:3", "-1"])
def test_a_bad_range_names_its_flag(cli, text):
    write_spec()
    run = cli(*EXPLORE, "--coef-frac", text)
    assert run.status == 2
    assert "--coef-frac: must be a number" in run.stderr


def test_explore_leaves_the_users_own_design_alone(cli):
    write_spec()
    save_design(make_design(), "out/design.json")
    assert cli(*EXPLORE, *ONE).status == 2
    assert load_design("out/design.json") == make_design()


@pytest.mark.parametrize(
    ("fracs", "trials", "status", "verdict"),
    [((8, 8, 8), 60, 0, "pass"), ((1, 8, 1), 60, 1, "fail"), ((8, 8, 8), 5, 1, "undecided")],
)
def test_the_gate_sets_the_status(cli, fracs, trials, status, verdict):
    write_spec(fracs, trials=trials)
    run = cli(*GATE)
    assert run.status == status
    assert f"{verdict.upper()}: " in run.stdout
    assert json.loads(Path("out/ber-gate.json").read_text())["verdict"] == verdict


@pytest.mark.parametrize(("text", "command"), [("[oops", GATE), (link_text(trials=2), GATE[:4])])
def test_no_stale_verdict_survives(cli, text, command):
    write_spec((8, 8, 8), trials=40)
    assert cli(*GATE, "--json").json["gate"]["verdict"] == "pass"
    Path("spec.toml").write_text(text)
    cli(*command)
    assert not Path("out/ber-gate.json").exists()


def test_a_gate_with_nothing_to_judge_is_bad_input(cli):
    write_spec()
    assert [cli(*GATE).status, cli(*GATE[:4], "--at-ber", 0.01).status] == [2, 2]


def test_fix_searches_a_stated_sector(cli):
    save_design(make_design(), "d.json")
    command = ("fix", "d.json", "-o", "f.json", *ONE[:6], "--method", "search", "--max-adders", 3)
    refused = cli(*command)
    assert refused.status == 2
    assert "--azimuth" in refused.stderr
    assert cli(*command, "--azimuth", -10, 40).status == 0
    assert hardware_cost(load_design("f.json")).digits == 3


def test_budget_serves_a_design_without_a_spec(cli):
    save_design(make_design(fracs=(8, 8, 3), rounding="floor"), "d.json")
    run = cli("budget", "d.json", "-o", "out")
    assert run.status == 0
    assert re.search(r"measured, busy signal .* holds", run.stdout)
    assert "spur at broadside" in run.stderr
    assert Path("out/budget.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads(Path("out/budget.json").read_text())["format"] == "sdchain-budget"


@pytest.mark.slow
def test_explore_prices_checks_and_synthesizes_the_core_that_is_asked_for(cli):
    write_spec()
    flags = "--arch", "chain", "--free-running", "--no-cosim"
    run = cli(*EXPLORE, *ONE, "--interleave", "2", "--synth", "--target", "xc7")
    assert run.status == 0, run.stderr
    (row,) = csv.DictReader(Path("out/candidates.csv").read_text().splitlines())
    assert 0.5 < int(row["flip_flops"]) / int(row["register_bits"]) < 2
    assert "LUTs" in run.stdout
    assert cli(*EXPLORE, *ONE, *flags).status == 0
    (chain,) = csv.DictReader(Path("out/candidates.csv").read_text().splitlines())
    assert int(chain["cost"]) > 32 * int(row["adder_bits"])
    assert cli(*EXPLORE, *ONE, "--free-running").status == 2
    assert cli(*EXPLORE, *ONE, "--synth", "--target", "asic", "--liberty", "none.lib").status == 2
