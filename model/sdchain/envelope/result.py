"""The verdict of a sign-off, and its table."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from sdchain.link.quality import Decision
from sdchain.link.results import csv_text
from sdchain.records.design import Design
from sdchain.system.checks import CheckResult, VerdictFiles
from sdchain.system.junit import JUnitCase, JUnitSuite
from sdchain.system.text import counted

from .causes import EXPLANATIONS, Limitation, find_limitation
from .corners import list_corners
from .measure import PERCENTILE, CornerEvm, CornerTrials, worst_of

_FAR_WORSE = 2  # times the EVM at full load


@dataclass(frozen=True, kw_only=True)
class SignOff(CheckResult):
    """A design's EVM in every corner, against `max_evm` percent. It is true only if it `passed`.

    `limitation` says what limits the `worst` corner, and `notes` what the corners leave out.
    """

    FILES: ClassVar = VerdictFiles("signoff", "signoff.json", "signoff.xml")

    design: Design
    max_evm: float
    corners: tuple[CornerEvm, ...]
    limitation: Limitation | None = None
    notes: tuple[str, ...] = ()

    @property
    def verdict(self) -> Decision:
        """`pass` needs every corner's whole interval within the limit."""
        found = {corner.decision(self.max_evm) for corner in self.corners}
        return "fail" if "fail" in found else "undecided" if "undecided" in found else "pass"

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    @property
    def worst(self) -> CornerEvm:
        """The corner with the highest EVM, of those that decide the verdict."""
        return worst_of([it for it in self.corners if it.decision(self.max_evm) == self.verdict])

    @property
    def reason(self) -> str:
        limit, corners = f"{self.max_evm:g}%", counted(len(self.corners), "corner")
        if self.passed:
            return f"the EVM is within {limit} in {corners}; the worst is {self.worst}"
        if self.verdict == "undecided":
            return f"the trials are too few to tell whether the EVM is within {limit}: {self.worst}"
        failed = sum(corner.decision(self.max_evm) == "fail" for corner in self.corners)
        return f"the EVM is beyond {limit} in {failed} of {corners}; the worst is {self.worst}"

    @property
    def advice(self) -> list[tuple[str, str]]:
        """Labels and texts for the worst corner's cause, and for the change that would mend it."""
        if self.limitation is None:
            return []
        cause, remedy = self.limitation.cause, self.limitation.remedy
        rows = [("Cause", f"{cause}: {EXPLANATIONS[cause]}")]
        if self.verdict == "undecided":
            rows.append(("To decide", "run more trials, with --trials"))
        if remedy:
            mends = remedy.result.decision(self.max_evm) == "pass"
            text = f"{remedy.change} gives {remedy.result.evm_percent:.2f}% there"
            text += (
                "; sign off again, since other corners move too"
                if mends
                else ", the best of the changes tried"
            )
            rows.append(("Remedy", text))
        elif not self.passed:
            more = (
                "smaller impairments or a better estimate"
                if cause == "link"
                else "more levels or antennas"
            )
            rows.append(("Remedy", f"no small change to this design helps; it needs {more}"))
        return rows

    @property
    def light_load_warning(self) -> str | None:
        """Given if some corner is far worse than the one with the most users and the most power."""
        full = max(self.corners, key=lambda it: (it.corner.amplitude, it.corner.users))
        worst = worst_of(self.corners)
        if worst.evm_percent <= _FAR_WORSE * full.evm_percent:
            return None
        return (
            f"this design was chosen at full load, where its worst user's EVM is "
            f"{full.evm_percent:.1f}%, but at the same gain it is {worst}; add [front] and "
            "[envelope] to the spec to choose one that holds at every load"
        )

    def __str__(self) -> str:
        lines = [f"{self.verdict.upper()}: {self.reason}"]
        return "\n".join(lines + [f"{label}: {text}" for label, text in self.advice])

    def rows(self) -> list[dict[str, Any]]:
        """A row of plain values for each corner. Only the worst has a `cause`."""
        cause = self.limitation and self.limitation.cause
        return [
            it.as_dict()
            | {"verdict": it.decision(self.max_evm), "cause": cause if it is self.worst else None}
            for it in self.corners
        ]

    def to_csv(self) -> str:
        rows = self.rows()
        return csv_text(list(rows[0]), (row.values() for row in rows))

    def as_dict(self) -> dict[str, Any]:
        remedy = self.limitation and self.limitation.remedy
        return {
            "verdict": self.verdict,
            "reason": self.reason,
            "design": self.design.fingerprint,
            "max_evm": self.max_evm,
            "percentile": PERCENTILE,
            "corners": self.rows(),
            "worst": self.worst.as_dict(),
            "cause": self.limitation and self.limitation.cause,
            "remedy": remedy
            and {"change": remedy.change, "evm_percent": remedy.result.evm_percent},
            "notes": self.notes,
        }

    def _junit_suite(self) -> JUnitSuite:
        cases = []
        for it in self.corners:
            if (decision := it.decision(self.max_evm)) == "pass":
                cases.append(JUnitCase(str(it.corner)))
            else:
                message = f"{decision}, against {self.max_evm:g}%: {it}"
                cases.append(JUnitCase(str(it.corner), "failure", message))
        return JUnitSuite(self.FILES.kind, cases)


def judge_corners(
    trials: CornerTrials, design: Design, max_evm: float, *, explain: bool = True
) -> SignOff:
    """Measure every corner of the trials' spec and, if asked, `explain` the worst."""
    corners = trials.measure_all(design, list_corners(trials.spec))
    result = SignOff(
        design=design, max_evm=max_evm, corners=tuple(corners), notes=tuple(_notes(trials, design))
    )
    if not explain:
        return result
    probes = replace(trials, stage="Finding the cause")
    return replace(result, limitation=find_limitation(probes, design, result.worst, max_evm))


def _notes(trials: CornerTrials, design: Design) -> list[str]:
    scenario, notes = trials.full_load, []
    if design.fixed is None:
        notes.append("the design has no fixed-point form, so this judges its float model only")
    if scenario.ofdm is None:
        notes.append("a single carrier has no allocations, so the corners lower its power instead")
    if scenario.table:
        notes.append(
            "a channel file has no directions to sweep, so one user is judged at the "
            f"{PERCENTILE}th percentile of the file's channels"
        )
    if any(1 < corner.users < len(scenario.listed) for corner in list_corners(trials.spec)):
        notes.append("a corner with fewer users than design.users lists takes the first of them")
    if design.full_load_rms is None:
        notes.append(
            "a safe design without a front end has no fixed gain, so the corners use its mean gain "
            "at full load, and clip the input at its amplitude"
        )
    return notes
