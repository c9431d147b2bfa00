"""The result of `prove`, and its text, JSON and JUnit forms."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from sdchain.system.checks import CheckResult, VerdictFiles
from sdchain.system.junit import JUnitCase, JUnitSuite, Outcome

from .counterexamples import Counterexample

Status = Literal["proved", "failed", "unknown"]
Claim = Literal["proved", "failed", "unknown", "not claimed"]

_OUTCOMES: dict[Claim, Outcome] = {
    "proved": "passed",
    "failed": "failure",
    "unknown": "error",
    "not claimed": "skipped",
}


@dataclass(frozen=True, kw_only=True)
class Proof(CheckResult):
    """The status of each property of a core. `bool(proof)` says if all claimed ones are proved.

    - `codes`: the output equals the model's, for every input.
    - `no_overload`: no input words within ±`amplitude` cause an overload.
    - `hold_rule`: as AXI4-Stream requires, a valid output stays unchanged until `tready` takes it.

    A property is "failed" only if there is a `counterexample`. `reason` names the step at which the
    proof stopped, and `limits` lists the cases that the proof does not cover. A tuned design has no
    `amplitude`, and a free-running chain has no `tready`, so those properties are "not claimed".
    `design` (a fingerprint), `arch` and `interleave` identify the core.
    """

    FILES: ClassVar = VerdictFiles("proof", "proof.json", "proof-junit.xml")

    amplitude: int | None
    no_overload: Claim
    hold_rule: Claim
    codes: Status = "unknown"
    reason: str | None = None
    limits: tuple[str, ...] = ()
    counterexample: Counterexample | None = None
    design: str | None = None
    arch: str | None = None
    interleave: int | None = None

    @property
    def _claims(self) -> dict[str, Claim]:
        return {"codes": self.codes, "no_overload": self.no_overload, "hold_rule": self.hold_rule}

    @cached_property
    def status(self) -> Status:
        """The worst status of any property: "failed", then "unknown", then "proved"."""
        if "failed" in self._claims.values():
            return "failed"
        return "unknown" if "unknown" in self._claims.values() else "proved"

    @property
    def passed(self) -> bool:
        return self.status == "proved"

    def as_dict(self) -> dict[str, Any]:
        fields = asdict(self)
        if example := fields["counterexample"]:
            example["words"] = example["words"].tolist()
        return {"status": self.status, **fields}

    def rows(self) -> list[tuple[str, str]]:
        """The result as (label, text) rows, which `str` and `sdchain prove` print."""
        codes = "proved, for every input" if self.codes == "proved" else self.codes
        no_overload = f"{self.no_overload}, for input words within ±{self.amplitude}"
        if self.amplitude is None:
            no_overload = f"{self.no_overload}: a tuned design overloads on purpose"
        hold_rule: str = self.hold_rule
        if hold_rule == "not claimed":
            hold_rule += ": the core has no tready"
        rows = [("Codes", codes), ("No overload", no_overload), ("Hold rule", hold_rule)]
        rows += [("Not proved", limit) for limit in self.limits]
        if self.reason:
            rows.append(("Stopped at", self.reason))
        if self.counterexample is not None:
            rows += _counterexample_rows(self.counterexample)
        return [*rows, ("Result", self.status.upper())]

    def __str__(self) -> str:
        return "\n".join(f"{label:<13}{text}" for label, text in self.rows())

    def _junit_suite(self) -> JUnitSuite:
        """One test case for each property. An unknown one is an error, so CI does not pass it."""
        cases = [
            JUnitCase(name, _OUTCOMES[claim], f"{name}: {claim}\n{self}")
            for name, claim in self._claims.items()
        ]
        core = {"design": self.design, "arch": self.arch, "interleave": self.interleave}
        return JUnitSuite("proof", cases, core)


def _describe_output(values: tuple[int, ...]) -> str:
    i, q, flag = ("unknown" if value < 0 else value for value in values)
    return f"codes ({i}, {q}), overload {flag}"


def _counterexample_rows(example: Counterexample) -> list[tuple[str, str]]:
    """Rows with the location of the fault, and the input words up to that antenna."""
    where = f"at antenna {list(example.antenna)}"
    if example.model == example.verilog:  # the outputs agree, so it refutes `no_overload`
        rows = [("Overload", f"{where}, in the Verilog and in the model")]
    else:
        rows = [
            ("Verilog", f"{_describe_output(example.verilog)} {where}, under Icarus"),
            ("Model", _describe_output(example.model)),
        ]
    if len(example.words) > 1:
        count = len(example.words)
        text = f"{count} vectors (see --json); the fault is in vector {example.vector}"
    else:
        last = np.ravel_multi_index(example.antenna, example.words.shape[1:-1])
        text = " ".join(f"({i}, {q})" for i, q in example.words.reshape(-1, 2)[: last + 1].tolist())
    return [*rows, ("Input words", text)]
