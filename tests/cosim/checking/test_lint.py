import pytest

from cosim_support import CORES, DIRECT, direct, edited
from sdchain import ToolError
from sdchain.system.process import Deadline
from sdchain_cosim import cosimulate
from sdchain_cosim.checking.lint import lint
from sdchain_cosim.dut.target import user_target
from sdchain_hdl import Core

BLEMISHES = {
    "LATCH": "reg seen; always @* if (ce) seen = rst;",
    "UNDRIVEN": "wire open; wire copy = open;",
    "RACE": "reg a, b; always @(posedge clk) a = ce; always @(posedge clk) b <= a;",
    "MULTIDRIVEN": "reg a; always @(posedge clk) a <= ce; always @(posedge clk) if (rst) a <= 0;",
}
HARMLESS = """
  reg [1:0] halves; reg own, result; integer n;
  always @(posedge clk) begin own = ce; result <= own; end
  always @(posedge clk) for (n = 0; n < 1; n = n + 1) halves[0] <= ce;
  always @(posedge clk) for (n = 0; n < 1; n = n + 1) halves[1] <= ce;
"""


def blemished(folder, text):
    return direct(file=edited(CORES / "direct.sv", folder, ("endmodule", f"{text}\nendmodule")))


def linted(folder, text, *, strict=False):
    target = user_target(Core(DIRECT), blemished(folder, text), folder, Deadline())
    return lint(target, folder / "scratch", Deadline(), strict=strict)


@pytest.fixture(autouse=True)
def scratch(tmp_path):
    (tmp_path / "scratch").mkdir()


@pytest.mark.parametrize("kind", BLEMISHES)
def test_a_real_fault_is_listed_with_its_line(kind, tmp_path):
    (warning,) = linted(tmp_path, BLEMISHES[kind]).warnings
    line = len((tmp_path / "direct.sv").read_text().splitlines()) - 1
    assert f"direct.sv:{line}: {kind}: " in warning


def test_matters_of_style_are_not(tmp_path):
    assert linted(tmp_path, HARMLESS).warnings == ()


@pytest.mark.parametrize("strict", [False, True])
def test_without_verilator_the_lint_is_not_checked_or_is_an_error(strict, tmp_path, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    monkeypatch.setenv("PATH", str(tmp_path))
    if strict:
        with pytest.raises(ToolError, match="Verilator is missing"):
            linted(tmp_path, "", strict=True)
    else:
        assert linted(tmp_path, "").unchecked == ("lint: Verilator is missing",)


@pytest.mark.slow
def test_only_a_strict_run_fails_on_a_warning(tmp_path):
    dut = blemished(tmp_path, BLEMISHES["LATCH"])
    lenient, strict = (cosimulate(DIRECT, dut=dut, strict=value) for value in (False, True))
    assert (lenient.passed, strict.passed) == (True, False)
    assert all(
        "lint: " in str(verdict) and "LATCH" in str(verdict) for verdict in (lenient, strict)
    )
