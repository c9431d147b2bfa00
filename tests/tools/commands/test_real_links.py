import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import sdchain
from link_support import rayleigh
from sdchain.link import link_signal
from support import SMALL_SPEC

pytestmark = pytest.mark.slow

OFDM = "[link.ofdm]\nfft = 64\nsubcarriers = 40\ncyclic_prefix = 8\n"
BER = ("ber", "spec.toml", "-o", "out")


def write_spec(more="", text=SMALL_SPEC):
    Path("spec.toml").write_text(text + more)


def rows(name):
    return list(csv.DictReader(Path("out", name).read_text().splitlines()))


def test_ber_writes_the_quality_and_only_with_ofdm_a_spectrum(cli):
    write_spec(OFDM)
    run = cli(*BER)
    assert "Filter for 45 dB" in run.stdout
    unquantized, *_, fixed = rows("quality.csv")
    assert list(fixed) == ["scheme", "snr_db", "evm_percent", "aclr_users_db", "aclr_total_db"]
    assert float(fixed["aclr_users_db"]) > float(fixed["aclr_total_db"]) + 10
    assert (unquantized["evm_percent"], unquantized["aclr_total_db"]) == ("0.0", "inf")
    assert len(rows("spectrum.csv")) == 4 * 64

    write_spec()
    assert "ACLR" not in cli(*BER).stdout
    assert {row["aclr_users_db"] + row["aclr_total_db"] for row in rows("quality.csv")} == {""}
    assert list(Path("out").glob("spectrum.*")) == []


def test_the_gate_judges_the_fixed_point_evm_at_its_worst_snr(cli):
    write_spec('schemes = ["unquantized"]\n')
    gate = cli(*BER, "--max-evm", 50, "--json").json["gate"]
    found = gate["evm"]
    assert (gate["verdict"], found["scheme"]) == ("pass", "sector_fixed")
    write_spec()
    cli(*BER)
    assert found["evm_percent"] == max(float(r["evm_percent"]) for r in rows("quality.csv")[-2:])
    for limit, verdict in ((found["evm_percent"], "undecided"), (found["evm_low"] / 2, "fail")):
        assert cli(*BER, "--max-evm", limit).status == 1
        assert json.loads(Path("out/ber-gate.json").read_text())["verdict"] == verdict
    both = cli(*BER, "--max-evm", 0.1, "--max-loss", 5, "--at-ber", 0.05, "--json")
    assert (both.status, both.json["gate"]["verdict"]) == (1, "fail")
    assert "loss is within 5 dB" in both.json["gate"]["reason"]
    for limit in (0, "nan", 101):
        assert cli(*BER, "--max-evm", limit).status == 2
        assert not Path("out/ber-gate.json").exists()


@pytest.mark.parametrize("drive", ["safe", "tuned"])
def test_run_designs_for_a_file_beside_the_spec_and_reports_its_quality(cli, drive):
    Path("site").mkdir()
    scipy.io.savemat("site/<b>.mat", {"H": rayleigh(24, 7, 20)})
    text = SMALL_SPEC.replace("azimuth = [10, 50]", f'method = "users"\ndrive = "{drive}"')
    more = f'channels = "<b>.mat"\n{OFDM}[impairments]\ngain_db = 0.1\n'
    Path("site/spec.toml").write_text(text.replace("[0, 40]", "[20]") + more)
    asked = cli("run", "site/spec.toml", "-o", "out")
    assert "read as 24 antennas by 7 channels by 20 subcarriers" in asked.stderr
    assert asked.status == 0, asked.stderr
    report = Path("out/report.html").read_text()
    assert "&lt;b&gt;.mat" in report
    assert {"Error vector magnitude", "Spectrum and leakage", "Signal and noise over angle"} < set(
        re.findall("<h2>(.*)</h2>", report)
    )
    assert "is the design above" in report
    gate = ("ber", "site/spec.toml", "--design", "out/design.json", "-o", "again")
    assert cli(*gate).status == 0
    assert Path("again/ber.csv").read_text() == Path("out/ber.csv").read_text()
    words = ("--data-frac", 5, "--coef-frac", 4, "--error-frac", 5, "--method", "search")
    assert cli("fix", "out/design.json", *words, "-o", "short.json").status == 0


def test_a_specs_ofdm_is_the_stimulus_of_vectors_and_cosim(cli):
    write_spec(OFDM)
    cli("design", "spec.toml", "-o", "design.json")
    design = sdchain.load_design("design.json")
    words = sdchain.to_words(design, link_signal(sdchain.load_spec("spec.toml"), design)).raw
    assert len(words) == 72
    np.testing.assert_array_equal(words[:8], words[64:])
    assert np.abs(words).max() == design.fixed.amplitude

    signal = ("design.json", "--signal", "spec.toml")
    assert cli("vectors", *signal, "-o", "out").status == 0
    np.testing.assert_array_equal(sdchain.read_signal("out/stimulus.hex", design).raw, words)
    run = cli("cosim", *signal, "--json")
    assert run.status == 0
    assert {"signal": 72 * 24}.items() <= {
        s["name"]: s["samples"] for s in run.json["scenarios"]
    }.items()

    assert "reading flags" in cli("cosim", *signal, "--scale", 2).stderr
    write_spec(text=SMALL_SPEC.replace("[24]", "[25]"))
    assert "same array" in cli("cosim", *signal).stderr


def test_budget_shows_the_floors_of_another_spec(cli):
    write_spec()
    cli("design", "spec.toml", "-o", "design.json")
    budget = ("budget", "design.json", "--impairments", "spec.toml")
    assert "has no [impairments]" in cli(*budget).stderr
    write_spec("[impairments]\nphase_deg = 3\nlevel_error = 0.02\ndead_antennas = 1\n")
    shown = cli(*budget, "-o", "out").stdout
    for floor in ("gain and phase", "dead antennas", "DAC levels", "scattered signal"):
        assert floor in shown
