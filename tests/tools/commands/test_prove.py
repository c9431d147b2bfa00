from pathlib import Path

import pytest

from sdchain import modulate_fixed, save_design
from sdchain_hdl import Core
from support import make_design

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def design(cli):
    save_design(make_design(), "d.json")
    return make_design()


def test_a_proof_exits_0(cli):
    done = cli("prove", "d.json")
    assert (done.status, "PROVED" in done.stdout) == (0, True)


def test_a_counterexample_exits_1_and_overloads_the_model(cli, design):
    done = cli("prove", "d.json", "--amplitude", 1000, "--json")
    assert (done.status, done.json["status"]) == (1, "failed")
    assert modulate_fixed(design, done.json["counterexample"]["words"]).overload.any()
    assert "at antenna" in cli("prove", "d.json", "--amplitude", 1000).stdout


def test_the_result_files_are_written_and_a_bad_design_clears_them(cli):
    done = cli("prove", "d.json", "-o", "out", "--json")
    assert Path("out/proof.json").read_text() == done.stdout
    assert sorted(file.name for file in Path("out").glob("proof*")) == [
        "proof-junit.xml",
        "proof.json",
    ]
    released_keys = (
        "format version status design arch interleave amplitude no_overload hold_rule codes "
        "reason limits counterexample"
    )
    assert set(done.json) == {"passed", *released_keys.split()}
    assert cli("prove", "missing.json", "-o", "out").status == 2
    assert not list(Path("out").glob("proof*"))


def test_a_users_file_is_replaced_only_by_force(cli):
    Path("proof.json").write_text("mine")
    command = "prove", "d.json", "-o", ".", "--timeout", 0.001
    assert (cli(*command).status, Path("proof.json").read_text()) == (2, "mine")
    assert cli(*command, "--force").status == 1
    assert '"status": "unknown"' in Path("proof.json").read_text()


def test_unknown_is_not_a_pass(cli):
    done = cli("prove", "d.json", "--timeout", 0.001)
    assert (done.status, "UNKNOWN" in done.stdout) == (1, True)


def test_a_tuned_design_is_proved_except_for_overload(cli):
    save_design(make_design(shape=(8,), subarray=(4,), rms=1.5, fracs=(3, 3, 3)), "t.json")
    done = cli("prove", "t.json", "--arch", "chain", "--free-running")
    assert (done.status, "overloads on purpose" in done.stdout) == (0, True)
    assert cli("prove", "t.json", "--amplitude", 60, "--json").json["no_overload"] == "failed"


def test_a_stored_file_is_proved_against_the_design_given(cli):
    cli("rtl", "d.json", "-o", "out", "--interleave", 2, "--name", "dac")
    assert cli("prove", "d.json", "--dut", "out/dac.v", "--json").json["interleave"] == 2
    save_design(make_design(rounding="floor"), "other.json")
    done = cli("prove", "other.json", "--dut", "out/dac.v")
    assert (done.status, "under Icarus" in done.stdout, "FAILED" in done.stdout) == (1, True, True)


def test_files_that_cannot_be_proved_are_bad_input(cli, design):
    Path("other.v").write_text("module m; endmodule")
    Path("broken.v").write_text(Core(design).verilog().replace("always", "allways"))
    for name, cause in ("other.v", "no port"), ("broken.v", "cannot read"), ("none.v", "none.v"):
        done = cli("prove", "d.json", "--dut", name)
        assert (done.status, cause in done.stderr) == (2, True)
