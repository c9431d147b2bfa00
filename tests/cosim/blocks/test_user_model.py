"""A user's block with stages around the loop, checked with the user's model of those stages."""

from pathlib import Path

import pytest

from support import ROOT

CORE, BLOCK = ROOT / "examples/own_core", ROOT / "examples/gain_block"
ARGUMENTS = (
    *(CORE / "design.json", "--dut", CORE / "dac_modulator.sv"),
    *("--dut", BLOCK / "dac_block.sv", "--ports", BLOCK / "ports.toml"),
)
MODEL = "--model", BLOCK / "model.py"


@pytest.mark.slow
def test_a_gain_that_wraps_fails_before_the_loop(cli):
    outcome = cli("cosim", *ARGUMENTS, *MODEL, "-P", "SATURATE=0")
    assert outcome.status == 1
    assert "before the loop" in outcome.stdout


@pytest.mark.slow
def test_soak_passes_the_right_block_and_fails_the_faulty_one(cli):
    soak = "soak", *ARGUMENTS, *MODEL, "--samples", 100_000
    assert (cli(*soak).status, cli(*soak, "-P", "SATURATE=0").status) == (0, 1)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 // 0", "mine.py:3: ZeroDivisionError"),
        ("return words[:, 0]", "mine.py:2: Block.before returned the shape"),
        ("return words * 0 + 2048", "mine.py:2: Block.before returned 2048"),
        ("return words / 3 + 0.1", "not integers"),
    ],
)
def test_a_fault_in_the_model_names_its_line(cli, body, message):
    Path("mine.py").write_text(f"class Block:\n    def before(self, words):\n        {body}\n")
    outcome = cli("vectors", *ARGUMENTS, "--model", "mine.py", "-o", "out")
    assert outcome.status == 2
    assert message in " ".join(outcome.stderr.split())


def test_prove_refuses_a_model(cli):
    outcome = cli("prove", *ARGUMENTS, *MODEL)
    assert outcome.status == 2
    assert "cannot follow Python" in outcome.stderr
