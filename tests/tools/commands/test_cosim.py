import json
import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from cosim_support import EXAMPLE_DESIGN, SMALL, example
from sdchain import save_design
from support import make_design

# As version 1 of the format was first written; it must stay readable.
REPLAY = """{"format":"sdchain-replay","version":1,"bursts":[{"words":
[[[1,2],[3,4],[5,6],[7,8],[9,10],[11,12]]],"traffic":{"gaps":0.2,"stalls":0.0,"lazy":false,
"linger":true},"seed":7,"length":4}]}"""


@pytest.fixture
def design(cli):
    save_design(SMALL, "design.json")
    return "design.json"


def test_a_pass_is_reported_to_scripts_and_does_not_outlive_the_next_run(cli, design):
    np.save("signal.npy", np.full((2, 6), 0.5 - 0.25j))
    ran = cli("cosim", design, "--signal", "signal.npy", "--seed", 7, "--json", "-o", "out")
    assert ran.status == 0, ran.stderr
    assert (ran.json["passed"], ran.json["seed"]) == (True, 7)
    assert ran.json["scenarios"][-1]["samples"] == 12
    assert json.loads(Path("out/verdict.json").read_text())["samples"] == ran.json["samples"]
    suite = ElementTree.parse("out/junit.xml").getroot()
    assert (suite.get("tests"), suite.get("failures"), suite.get("errors")) == ("16", "0", "0")

    assert cli("cosim", "absent.json", "-o", "out").status == 2
    assert not Path("out/verdict.json").exists()
    assert not Path("out/junit.xml").exists()


def test_one_wrong_tap_exits_1_and_the_printed_command_replays_it(cli, tmp_path):
    example(tmp_path / "my rtl", ("? -59", "? `FIRST"))
    save_design(EXAMPLE_DESIGN, "design.json")
    flags = ["--dut", "my rtl/dac_modulator.sv", "--ports", "my rtl/ports.toml", "-P", "ORDER=4"]
    ran = cli("cosim", "design.json", *flags, "-D", "FIRST=-58", "-o", "out")
    assert ran.status == 1
    for text in ("FAIL", "seed 1", "antenna", "expected I=", "accumulator", "is -58 instead of"):
        assert text in ran.stdout
    command = shlex.split(ran.stdout.rpartition("replay: ")[2])[1:]
    assert cli(*command, "-o", "again").status == 1
    mended = cli(*(word.replace("=-58", "=-59") for word in command))
    assert mended.status == 0
    assert "does not verify the core" in mended.stderr


def test_the_first_replay_format_still_runs(cli, design):
    Path("old.json").write_text(REPLAY)
    assert cli("cosim", design, "--replay", "old.json", "--json").json["samples"] == 4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--top", "core"], "given by --dut"),
        (["--seed", "-1"], "seed: must be"),
        (["--timeout", "0"], "timeout must be above 0"),
        (["--arch", "chain", "--interleave", "2"], "only the stream core"),
        (["--replay", "design.json"], "unknown key"),
        (["-o", "mine"], "is not an unchanged sdchain output"),
    ],
)
def test_bad_input_exits_2(cli, design, flags, message):
    Path("mine").mkdir()
    Path("mine/junit.xml").write_text("the user's own")
    ran = cli("cosim", design, *flags)
    assert ran.status == 2
    assert message in ran.stderr


def test_a_missing_simulator_exits_3(cli, design, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert cli("cosim", design).status == 3


def test_a_tile_takes_a_signal_of_its_own_size(cli):
    save_design(make_design({1: (-5, 2)}, fracs=(3, 3, 3), shape=(4,), subarray=(2,)), "tiled.json")
    np.save("tile.npy", np.full((3, 2), 0.5 - 0.25j))
    flags = "--arch", "chain", "--free-running", "--tile", "--signal", "tile.npy", "--json"
    assert cli("cosim", "tiled.json", *flags).json["scenarios"][-1]["samples"] == 6
