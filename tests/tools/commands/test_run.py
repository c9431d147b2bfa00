"""The whole flow, and its behaviour after failures and interruptions."""

import json
import os
import re
import resource
import shutil
import signal
import subprocess
import time
from functools import partial
from pathlib import Path

import pytest

from sdchain import load_design
from sdchain_hdl import Core
from support import SDCHAIN, SMALL_SPEC, make_design

pytestmark = pytest.mark.slow

COMMAND = ["run", "spéc one.toml", "-o", "résultats <1>"]


def results(folder):
    files = (path for path in Path(folder).rglob("*") if ".sdchain" not in path.parts)
    return {path.name: path.read_bytes() for path in files if path.is_file()}


def verdicts(folder):
    return {"report.html", "verdict.json", "junit.xml"} & set(results(folder))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = tmp_path_factory.mktemp("finished")
    (home / COMMAND[1]).write_text(SMALL_SPEC)
    return home, json.loads(subprocess.check_output([*SDCHAIN, *COMMAND, "--json"], cwd=home))


@pytest.fixture
def passed(cli, finished):
    """A copy of a finished run, in a folder with an awkward name."""
    home, summary = finished
    assert summary["passed"]
    shutil.copytree(home, ".", dirs_exist_ok=True)
    return COMMAND, Path(COMMAND[-1]), summary


def test_the_report_is_self_contained_and_true(passed):
    _, folder, summary = passed
    page = (folder / "report.html").read_text()
    assert f"{summary['cosim']['samples']:,} samples" in page
    assert load_design(folder / "design.json").fingerprint in page
    assert f"{summary['ber'][-2]['ber']:.2e}" in page
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 7


def test_a_wrong_core_fails_the_run_and_replaces_the_pass(cli, passed, monkeypatch):
    command, folder, _ = passed
    right = Core(load_design(folder / "design.json")).verilog()
    wrong = Core(make_design(shape=(24,), fracs=(6, 6, 6))).verilog()
    body = wrong.index("\nmodule")
    monkeypatch.setattr(
        Core, "verilog", lambda core: right[: right.index("\nmodule")] + wrong[body:]
    )
    outcome = cli(*command)
    page = (folder / "report.html").read_text()
    assert (outcome.status, "FAIL" in outcome.stdout, "FAIL" in page) == (1, True, True)
    assert "PASS" not in page + outcome.stdout


def test_a_missing_simulator_is_status_3_and_leaves_no_pass(cli, passed, monkeypatch):
    command, folder, _ = passed
    monkeypatch.setenv("PATH", os.devnull)
    assert cli(*command).status == 3
    assert not verdicts(folder) & {"report.html", "verdict.json"}


def test_a_bad_spec_leaves_no_pass_and_the_other_results(cli, passed):
    command, folder, _ = passed
    Path(command[1]).write_text(SMALL_SPEC.replace("levels", "levls"))
    assert cli(*command).status == 2
    assert not verdicts(folder)
    assert {"design.json", "ber.csv", "sdchain_core.v"} <= set(results(folder))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_keeps_earlier_results_but_no_verdict(cli, passed, number):
    command, folder, _ = passed
    before = results(folder)
    Path(command[1]).write_text(SMALL_SPEC.replace("trials = 20", "trials = 9000000"))
    # A shell's background job ignores SIGINT, and passes that on to its children.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        [*SDCHAIN, *command], stderr=subprocess.PIPE, text=True, preexec_fn=heed
    ) as process:
        assert any(line.startswith("BER") for line in process.stderr)
        time.sleep(0.5)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode in (128 + number, -number)
    assert not verdicts(folder)
    after = results(folder)
    assert {"design.json", "ber.csv", "sdchain_core.v"} <= set(after)
    assert after.items() <= before.items()
    if number == signal.SIGKILL:
        Path(command[1]).write_text(SMALL_SPEC)
        assert cli(*command).status == 0


def test_a_disk_that_fills_up_truncates_no_file(passed):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600))

    command, folder, _ = passed
    before = results(folder)
    done = subprocess.run([*SDCHAIN, *command], preexec_fn=limit, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False), done.stderr
    assert results(folder).items() <= before.items()
    assert not verdicts(folder)


def test_two_runs_at_once_into_one_folder_without_a_home(tmp_path):
    planar = SMALL_SPEC.replace("[24]", "[4, 3]").replace("order = 4", "order = [1, 1]")
    planar = planar.replace("[10, 50]", "[10, 50]\nelevation = [0, 20]")
    (tmp_path / "a.toml").write_text(planar)
    (tmp_path / "b.toml").write_text(SMALL_SPEC[: SMALL_SPEC.index("[fixed]")])
    environment = {k: v for k, v in os.environ.items() if not k.startswith("XDG_")}
    environment["HOME"] = os.devnull
    runs = [
        subprocess.Popen([*SDCHAIN, "run", spec, "-o", "out"], cwd=tmp_path, env=environment)
        for spec in ("a.toml", "b.toml")
    ]
    assert [run.wait() for run in runs] == [0, 0]
    files, fingerprint = (
        results(tmp_path / "out"),
        load_design(tmp_path / "out/design.json").fingerprint,
    )
    for name in ("report.html", "verdict.json", "sdchain_core.v"):
        assert fingerprint.encode() in files[name]
