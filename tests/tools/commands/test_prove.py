import pytest

from sdchain import modulate_fixed, save_design
from support import make_design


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


def test_unknown_is_not_a_pass(cli):
    done = cli("prove", "d.json", "--timeout", 0.001)
    assert (done.status, "UNKNOWN" in done.stdout) == (1, True)
