"""The verdict of a proof of any core, as text, JSON and JUnit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

from sdchain.system.checks import CheckResult, VerdictFiles
from sdchain.system.junit import JUnitCase, JUnitSuite
from sdchain_cosim.checking.results import LOG, REPLAY, WAVEFORM
from sdchain_cosim.checking.verdict import Verdict

from .outputs import CODES, FRAMING, HANDSHAKES, OVERLOAD, PROGRESS

_CLAIM_TEXTS = {
    CODES: "every code is the model's, and is held while it waits",
    OVERLOAD: "every overload flag is the model's",
    FRAMING: "the output's framing follows the input's",
    HANDSHAKES: "no beat is lost, repeated or withdrawn",
    PROGRESS: "input is taken, and output comes",
}


@dataclass(frozen=True, kw_only=True)
class DutProof(CheckResult):
    """The outcome of `prove_dut`. It is true only if the core is "proved".

    `claims` says of each claim whether it was proved, and `reason` where the proof stopped. The
    status is "failed" only if the `simulation` has shown a fault. `limits` lists what a proof
    leaves out, and `states` counts the states of the core's control that were visited.
    """

    FILES: ClassVar = VerdictFiles(
        "dut-proof", "proof.json", "proof-junit.xml", LOG, REPLAY, WAVEFORM
    )

    top: str
    design: str
    sources: dict[str, str]
    claims: dict[str, bool]
    reason: str | None
    limits: tuple[str, ...]
    states: int
    seconds: float
    simulation: Verdict | None = None

    @cached_property
    def status(self) -> Literal["proved", "failed", "unknown"]:
        if self.simulation is not None and self.simulation.failure:
            return "failed"
        return "proved" if all(self.claims.values()) else "unknown"

    @property
    def passed(self) -> bool:
        return self.status == "proved"

    def rows(self) -> list[tuple[str, str]]:
        """The result as (label, text) rows, which `str` and `sdchain prove` print."""
        rows = []
        if self.status != "failed":
            rows += [
                ("Proved" if done else "Not proved", _CLAIM_TEXTS[claim])
                for claim, done in self.claims.items()
            ]
            rows += [("Not proved", limit) for limit in self.limits]
        if self.reason:
            rows.append(("Stopped at", self.reason))
        if self.status == "proved":
            rows.append(("States", f"{self.states:,}, in {self.seconds:.1f} s"))
        elif self.status == "unknown":
            rows.append(("Simulation", "found no fault, but cannot rule one out"))
        elif self.simulation is not None:
            rows += [
                ("" if n else "Fault", line) for n, line in enumerate(self.simulation.findings())
            ]
        return [*rows, ("Result", self.status.upper())]

    def __str__(self) -> str:
        return "\n".join(f"{label:<12}{text}" for label, text in self.rows())

    def as_dict(self) -> dict[str, Any]:
        fields = {
            name: getattr(self, name) for name in self.__dataclass_fields__ if name != "FILES"
        }
        return fields | {
            "simulation": None if self.simulation is None else self.simulation.as_dict()
        }

    def _junit_suite(self) -> JUnitSuite:
        """An unknown result is an error, so CI does not pass it."""
        case = JUnitCase("equivalence")
        if not self.passed:
            case = JUnitCase(
                "equivalence", "failure" if self.status == "failed" else "error", str(self)
            )
        return JUnitSuite("proof", [case], {"design": self.design, "top": self.top})
