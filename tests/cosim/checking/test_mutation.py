"""A quick, seeded part of the campaign in tools/benchmarks/mutation.py."""

import importlib

import pytest

from support import ROOT

pytestmark = pytest.mark.slow


@pytest.fixture
def campaign(monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "tools/benchmarks")
    module = importlib.import_module("mutation")

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["mutation.py", *map(str, arguments)])
        return module.main(), capsys.readouterr().out.splitlines()[-1]

    return module, run


def test_the_default_run_catches_mutants_and_the_campaign_resumes(campaign, tmp_path, monkeypatch):
    module, run = campaign
    arguments = "--core", "planar", "--mutants", 6, "--keep", tmp_path / "kept.json"
    status, summary = run(*arguments)
    assert status == 0
    assert summary.startswith("all: 6 mutants")
    monkeypatch.delattr(module, "simulate")
    assert run(*arguments) == (status, summary)


def test_a_weak_stimulus_leaves_survivors_that_are_shown_to_differ(campaign, monkeypatch):
    module, run = campaign
    plan = module.plan

    def zeros_only(*arguments):
        scenarios, coverage = plan(*arguments)
        return [item for item in scenarios if item.name == "zero"], coverage

    monkeypatch.setattr(module, "plan", zeros_only)
    status, summary = run("--core", "stream", "--mutants", 6)
    assert status == 1
    assert " 0 differs" not in summary
