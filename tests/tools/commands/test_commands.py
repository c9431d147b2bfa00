"""init, design, fix, ber and doctor, and the behaviour that all commands share."""

import csv
import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from sdchain import load_design, load_spec
from sdchain_cosim.vectors.columns import ROLES
from sdchain_tools.installation.starters import example_specs
from support import SDCHAIN, SMALL_SPEC

WORDS = ["--data-frac", 6, "--coef-frac", 5, "--error-frac", 4]


@pytest.fixture
def spec(cli):
    Path("spec.toml").write_text(SMALL_SPEC)
    return "spec.toml"


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", *SDCHAIN[1:], "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"cvxpy", "numba", "matplotlib", "cocotb", "amaranth", "distributed"}


@pytest.mark.parametrize("command", [[], ["cosim"], ["synth"], ["import"]], ids=str)
def test_help_shows_no_value_beside_a_switch(cli, command):
    shown = cli(*command, "--help").stdout
    assert "--help" in shown
    assert "bool" not in shown.lower()


def test_the_help_of_check_lists_every_column_role(cli):
    assert set(ROLES) <= set(re.findall(r"\w+", cli("check", "--help").stdout))


@pytest.mark.parametrize(
    ("line", "offered"), [("sdchain co", "cosim"), ("sdchain rtl d.json --inter", "--interleave")]
)
def test_the_shell_completes_commands_and_flags(line, offered):
    asking = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    env = {**os.environ, **asking, "_SDCHAIN_COMPLETE": "complete_bash"}
    done = subprocess.run(SDCHAIN, env=env, capture_output=True, text=True, check=True)
    assert done.stdout.split() == [offered]


@pytest.mark.parametrize("example", example_specs())
def test_every_example_designs(cli, example):
    assert cli("init", example).status == 0
    if example == "nr100":  # choosing under an envelope takes a minute, and the demo covers it
        assert load_spec("spec.toml").envelope
        Path("spec.toml").write_text(Path("spec.toml").read_text().split("[envelope]")[0])
    summary = cli("design", "spec.toml", "-o", "d.json", "--json").json
    design = load_design("d.json")
    assert (design.spec, design.fingerprint) == (load_spec("spec.toml"), summary["fingerprint"])
    assert summary["worst_rnsr_db"] < summary["worst_finite_rnsr_db"] < 0


def test_init_keeps_the_users_spec(cli, spec):
    refused = cli("init")
    assert (refused.status, Path(spec).read_text()) == (2, SMALL_SPEC)
    assert "--force" in refused.stderr
    assert cli("init", "--force").status == cli("init").status == 0
    assert "demo" in cli("init", "dmeo", "-o", "other.toml").stderr


def test_design_then_fix(cli, spec):
    designed = cli("design", spec, "-o", "d.json")
    assert "on this finite array" in designed.stdout
    assert 'noise_model = "finite" would gain' in designed.stderr
    assert cli("fix", "d.json", *WORDS, "--rounding", "floor", "-o", "f.json").status == 0
    design, fixed = load_design("d.json"), load_design("f.json")
    assert fixed.replace(fixed=None) == design.replace(fixed=None)
    assert (fixed.fixed.error_frac, fixed.fixed.rounding) == (4, "floor")
    assert fixed.fixed.taps[0].im == round(32 * design.taps[0].im) != 0


def test_a_design_replaces_only_an_untouched_design(cli, spec):
    assert (
        cli("design", spec, "-o", "d.json").status
        == cli("design", spec, "-o", "d.json").status
        == 0
    )
    assert "is an input" in cli("design", spec, "-o", spec).stderr
    assert "is an input" in cli("fix", "d.json", *WORDS, "-o", "d.json").stderr
    edited = json.loads(Path("d.json").read_text()) | {"amplitude": 0.5}
    Path("d.json").write_text(json.dumps(edited, indent=1) + "\n")
    assert cli("design", spec, "-o", "d.json").status == 2
    assert load_design("d.json").amplitude == 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["design", "[red]é.toml", "-o", "x"], "[red]é.toml: cannot read"),
        (["fix", "spec.toml", *WORDS, "-o", "x"], "becomes a design with `sdchain design`"),
        (["design", "spec.toml", "-o", "spec.toml/x"], "cannot write"),
        (["ber", "spec.toml", "-o", "spec.toml"], "is a file"),
        (["paper", "figure-9", "-o", "x"], "choose from tap-norms"),
        (["paper", "ber-planar", "--panels", "z", "-o", "x"], "abcdefgh"),
    ],
)
def test_bad_input_is_status_2_with_its_cause(cli, spec, arguments, message):
    outcome = cli(*arguments)
    assert (outcome.status, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_ber_writes_the_table_that_it_prints(cli, spec):
    points = cli("ber", spec, "-o", "out", "--json").json["points"]
    rows = list(csv.DictReader(Path("out/ber.csv").read_text().splitlines()))
    assert list(rows[0]) == ["scheme", "snr_db", "bits", "errors", "ber", "ci_low", "ci_high"]
    assert [row["scheme"] for row in rows[::2]] == [
        "unquantized",
        "direct",
        "sector",
        "sector_fixed",
    ]
    assert [int(row["errors"]) for row in rows] == [point["errors"] for point in points]
    for point in points:
        assert point["bits"] == 20 * 2 * 40 * 4
        assert point["ci_low"] <= point["ber"] == point["errors"] / point["bits"] < point["ci_high"]
    assert "<" in cli("ber", spec, "-o", "out").stdout


def test_a_scheduler_that_is_not_there_is_status_3(cli, spec, monkeypatch):
    monkeypatch.setenv("SDCHAIN_CLUSTER_WAIT", "1.2")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        outcome = cli("ber", spec, "-o", "out", "--scheduler", address)
        assert (outcome.status, address in outcome.stderr) == (3, True)
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert (
            "pip install '.[cluster]'" in cli("ber", spec, "-o", "o", "--scheduler", address).stderr
        )


def test_doctor_notices_a_missing_simulator(cli, monkeypatch):
    assert cli("doctor", "--json").json["ready"]
    monkeypatch.setenv("PATH", os.devnull)
    outcome = cli("doctor")
    assert outcome.status == 3
    assert "apt-get install iverilog" in outcome.stdout


def test_doctor_does_not_call_an_old_verilator_fit_for_cocotb(cli, monkeypatch, tmp_path):
    (tmp_path / "verilator").write_text("#!/bin/sh\necho Verilator 5.006 2023-01-22\n")
    for tool in ("verilator", "make", "g++"):
        (tmp_path / tool).touch()
        (tmp_path / tool).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setitem(sys.modules, "verilator", None)
    found = {row["needed_for"]: row for row in cli("doctor", "--json").json["findings"]}
    assert found["soak, lint"]["found"] == "5.006"
    assert "too old" in found["--sim verilator"]["problem"]
