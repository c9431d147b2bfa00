"""Files that released versions wrote must keep opening. Never regenerate those in tests/stored."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import sdchain
from sdchain_hdl import read_header
from support import ROOT


@pytest.fixture
def design(cli):
    shutil.copytree(ROOT / "tests/stored/v1", ".", dirs_exist_ok=True)
    return sdchain.load_design("design.json")


def test_the_spec_and_the_design_open_whole(design):
    stored = json.loads(Path("design.json").read_text())
    assert json.loads(design.to_json()).items() >= stored.items()
    assert design.spec == sdchain.load_spec("spec.toml")
    assert f"design={design.fingerprint}" in Path("rtl/stored.v").read_text()


@pytest.mark.parametrize("suffix", ["hex", "coe", "mif"])
def test_tap_memories(cli, design, suffix):
    taps = f"rtl/stored_taps.{suffix}"
    assert cli("import", taps, "--levels", 4, "--antennas", 6, "-o", "back.json").status == 0
    assert sdchain.load_design("back.json").fixed == design.fixed


def test_stimulus_and_results(cli, design):
    assert cli("modulate", "design.json", "vectors/stimulus.hex", "-o", "now.npy").status == 0
    codes = np.load("now.npy")
    np.testing.assert_array_equal(np.load("codes.npy"), codes)
    np.testing.assert_array_equal(scipy.io.loadmat("codes.mat")["codes"], codes)
    table = np.loadtxt("codes.csv", delimiter=",", skiprows=2)
    np.testing.assert_array_equal(table[:, 2:4], codes.reshape(-1, 2))


def test_vectors_and_a_dump(cli, design):
    assert cli("check", "design.json", "dump.hex", "--vectors", "vectors").status == 0


def test_verilog_and_a_replay_file(cli, design):
    outcome = cli("cosim", "design.json", "--dut", "rtl/stored.v", "--replay", "replay.json")
    assert outcome.status == 0, outcome.stderr


def test_a_port_map(cli, design):
    example = ROOT / "examples/own_core"
    core = ["--dut", example / "dac_modulator.sv", "--ports", "ports.toml"]
    assert cli("cosim", example / "design.json", *core).status == 0


def test_a_ber_folder_is_still_recognized_and_its_counts_are_reproduced(cli, design):
    stored = json.loads(Path("ber/ber.json").read_text())
    rows = list(csv.DictReader(Path("ber/ber.csv").read_text().splitlines()))
    assert sdchain.Spec.parse(stored["spec"]) == design.spec
    points = cli("ber", "spec.toml", "-o", "ber", "--json").json["points"]
    assert [point["errors"] for point in points] == [int(row["errors"]) for row in rows]


@pytest.mark.slow
def test_version_2_of_the_port_map_the_replay_file_and_the_vectors(cli):
    shutil.copytree(ROOT / "tests/stored/v2/checker", ".", dirs_exist_ok=True)
    core = "--dut", ROOT / "tests/cosim/cores/direct.sv", "--ports", "ports.toml"
    replay = "cosim", "design.json", *core, "--replay", "replay.json"
    assert (cli(*replay).status, cli(*replay, "-P", "FAULT=16", "-o", "out").status) == (0, 1)
    assert cli("check", "design.json", "dump.csv", "--vectors", "vectors").status == 0


def test_a_tuned_design_with_subarrays_keeps_its_fingerprint_and_figures():
    path = ROOT / "tests/stored/v2/tuned-design.json"
    design = sdchain.load_design(path)
    assert json.loads(design.to_json()).items() >= json.loads(path.read_text()).items()
    assert design.figures.fingerprint == design.fingerprint == "8b9bb4f98811a138"
    assert (design.subarray, design.peaks.passes, bool(design.weights)) == ((16,), 1, True)


@pytest.mark.slow
def test_a_real_link_gives_the_tables_that_it_gave(cli):
    shutil.copytree(ROOT / "tests/stored/v2/link", ".", dirs_exist_ok=True)
    assert cli("ber", "spec.toml", "-o", "out").status == 0
    for name in ("ber.csv", "quality.csv", "spectrum.csv"):
        old, new = (
            list(csv.reader(Path(at, name).read_text().splitlines())) for at in (".", "out")
        )
        assert new[0] == old[0]
        for (scheme, *found), stored in zip(new[1:], old[1:], strict=True):
            assert scheme == stored[0]
            assert list(map(float, found)) == pytest.approx(list(map(float, stored[1:])), abs=0.011)


@pytest.mark.slow
def test_version_2_of_the_verilog_header(cli):
    shutil.copytree(ROOT / "tests/stored/v2/rtl", ".", dirs_exist_ok=True)
    header = read_header(Path("stored.v").read_text())
    assert (header.free_running, header.reset, header.latency) == (True, "async-low", 6)
    assert cli("cosim", "design.json", "--dut", "stored.v").status == 0


@pytest.mark.slow
def test_version_3_of_the_design_the_verilog_header_and_the_vectors(cli):
    shutil.copytree(ROOT / "tests/stored/v3", ".", dirs_exist_ok=True)
    assert sdchain.load_design("design.json").front.dither == 1
    shutil.copy("vectors/expected.hex", "dump.hex")
    assert cli("check", "design.json", "dump.hex", "--vectors", "vectors").status == 0
    assert cli("cosim", "design.json", "--dut", "stored.v").status == 0
