import tomllib
from pathlib import Path

import pytest

from cosim_support import EXAMPLE

CORE = EXAMPLE / "design.json", "--dut", EXAMPLE / "dac_modulator.sv"


def test_the_draft_marks_its_guesses_and_keeps_an_edited_file(cli):
    text = cli("ports", *CORE).stdout
    right = tomllib.loads((EXAMPLE / "ports.toml").read_text())
    assert all(tomllib.loads(text)[key] == right[key] for key in ("ports", "constants", "output"))
    assert all("GUESS" in line for line in text.splitlines() if line.startswith(("in_", "latency")))
    Path("map.toml").write_text("mine")
    assert cli("ports", *CORE, "-o", "map.toml").status == 2
    assert Path("map.toml").read_text() == "mine"
    assert cli("ports", *CORE, "-o", "map.toml", "--force").status == 0
    assert Path("map.toml").read_text() == text
    assert cli("ports", CORE[0]).status == 2


@pytest.mark.slow
def test_cosim_corrects_the_drafts_latency(cli):
    cli("ports", *CORE, "-o", "map.toml")
    run = cli("cosim", *CORE, "--ports", "map.toml", "-o", "out")
    assert (run.status, "  latency = 2" in run.stdout.splitlines()) == (1, True)
