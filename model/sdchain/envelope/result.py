"""The verdict of a sign-off, and its table."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from sdchain.link.aclr import AclrCheck, worst_aclr
from sdchain.link.quality import Decision, worst_decision
from sdchain.link.results import csv_text
from sdchain.records.design import Design
from sdchain.system.checks import CheckResult, VerdictFiles
from sdchain.system.display import Displayable
from sdchain.system.junit import JUnitCase, JUnitSuite
from sdchain.system.text import counted

from .causes import EXPLANATIONS, LIMITING_FACTORS, Limitation, find_limitation
from .corners import list_corners
from .measure import PERCENTILE, SCREENED_CHANNELS, CornerEvm, CornerTrials, worst_of

TABLE, REPORT = "signoff.csv", "signoff.html"

_WARNING_RATIO = 2  # of a corner's EVM to the EVM at full load


@dataclass(frozen=True, kw_only=True)
class SignOff(Displayable, CheckResult):
    """A design's EVM in every corner, against `max_evm` percent. Its `bool` is `passed`.

    `limitation` gives the cause of the `worst` corner's EVM, and `notes` lists caveats about the
    measurement. With a limit on the radiated ACLR, `aclrs` has a check for each corner.
    """

    FILES: ClassVar = VerdictFiles("signoff", "signoff.json", "signoff.xml", TABLE, REPORT)

    design: Design
    max_evm: float
    corners: tuple[CornerEvm, ...]
    aclrs: tuple[AclrCheck, ...] = ()
    limitation: Limitation | None = None
    notes: tuple[str, ...] = ()

    @property
    def decisions(self) -> list[Decision]:
        """Each corner's verdict, on its EVM and its ACLR together."""
        evms = [corner.decision(self.max_evm) for corner in self.corners]
        if not self.aclrs:
            return evms
        return [
            worst_decision([evm, aclr.verdict]) for evm, aclr in zip(evms, self.aclrs, strict=True)
        ]

    @property
    def verdict(self) -> Decision:
        """The overall verdict. It is `pass` if every corner's interval is within the limits."""
        return worst_decision(self.decisions)

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    @property
    def evm_verdict(self) -> Decision:
        return worst_decision(corner.decision(self.max_evm) for corner in self.corners)

    @property
    def worst(self) -> CornerEvm:
        """The corner with the highest EVM, among those whose decision equals `evm_verdict`."""
        verdict = self.evm_verdict
        return worst_of([evm for evm in self.corners if evm.decision(self.max_evm) == verdict])

    @property
    def aclr(self) -> AclrCheck | None:
        """The worst corner's radiated ACLR, if there is a limit on it."""
        return worst_aclr(self.aclrs) if self.aclrs else None

    @property
    def shortfall(self) -> str:
        """The figure that keeps the design from passing, such as "an EVM of 9% with ..."."""
        if self.aclr is not None and self.evm_verdict == "pass":
            return f"a radiated ACLR of {self.aclr}"
        return f"an EVM of {self.worst}"

    @property
    def reason(self) -> str:
        if self.aclr is None:
            return self._evm_reason
        if self.aclr.passed:
            return f"{self._evm_reason}; {self.aclr.reason}"
        return f"{self.aclr.reason}; {self._evm_reason}"

    @property
    def _evm_reason(self) -> str:
        limit, corners = f"{self.max_evm:g}%", counted(len(self.corners), "corner")
        if self.evm_verdict == "pass":
            return f"the EVM is within {limit} in {corners}; the worst is {self.worst}"
        if self.evm_verdict == "undecided":
            return f"the trials are too few to tell whether the EVM is within {limit}: {self.worst}"
        failed = sum(corner.decision(self.max_evm) == "fail" for corner in self.corners)
        return f"the EVM is beyond {limit} in {failed} of {corners}; the worst is {self.worst}"

    @property
    def advice(self) -> list[tuple[str, str]]:
        """(label, text) rows that give the worst corner's cause and its remedy."""
        if self.aclr is None or self.aclr.passed:
            return self._evm_advice
        remedy = (
            "design it with min_aclr in [envelope] and a tuned drive, which shapes the noise away "
            "from what is radiated; that needs antennas closer than λ/2, or else more levels"
        )
        if self.design.spec and self.design.spec.envelope and self.design.spec.envelope.min_aclr:
            remedy = "it needs more levels, closer antennas or a higher sample rate"
        evm_advice = [] if self.evm_verdict == "pass" else self._evm_advice
        return [*evm_advice, ("For the ACLR", remedy)]

    @property
    def _evm_advice(self) -> list[tuple[str, str]]:
        if self.limitation is None:
            return []
        cause, remedy = self.limitation.cause, self.limitation.remedy
        if self.evm_verdict == "pass":
            return [("Limited by", LIMITING_FACTORS[cause])]
        rows = [("Cause", f"{cause}: {EXPLANATIONS[cause]}")]
        if self.evm_verdict == "undecided":
            rows.append(("To decide", "run more trials, with --trials"))
        if remedy:
            text = f"{remedy.change} gives {remedy.result.evm_percent:.2f}% there"
            if remedy.result.decision(self.max_evm) == "pass":
                text += "; sign off again, since other corners move too"
            else:
                text += ", the best of the changes tried"
            rows.append(("Remedy", text))
        else:
            more = "more levels or antennas"
            if cause == "link":
                more = "smaller impairments or a better estimate"
            rows.append(("Remedy", f"no small change to this design helps; it needs {more}"))
        return rows

    @property
    def light_load_warning(self) -> str | None:
        """A warning if some corner's EVM is far worse than at full load, or else None."""
        full = max(self.corners, key=lambda evm: (evm.corner.amplitude, evm.corner.users))
        worst = worst_of(self.corners)
        if worst.evm_percent <= _WARNING_RATIO * full.evm_percent:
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
        rows = [
            evm.as_dict() | {"verdict": decision, "cause": cause if evm is self.worst else None}
            for evm, decision in zip(self.corners, self.decisions, strict=True)
        ]
        for row, aclr in zip(rows, self.aclrs, strict=False):
            row |= {"aclr_radiated_db": aclr.aclr_db, "aclr_low": aclr.aclr_low}
        return rows

    def to_csv(self) -> str:
        rows = self.rows()
        return csv_text(list(rows[0]), (row.values() for row in rows))

    def as_dict(self) -> dict[str, Any]:
        remedy = None
        if self.limitation and (best := self.limitation.remedy):
            remedy = {"change": best.change, "evm_percent": best.result.evm_percent}
        return {
            "verdict": self.verdict,
            "reason": self.reason,
            "design": self.design.fingerprint,
            "max_evm": self.max_evm,
            "aclr": None if self.aclr is None else self.aclr.as_dict(),
            "percentile": PERCENTILE,
            "corners": self.rows(),
            "worst": self.worst.as_dict(),
            "cause": self.limitation and self.limitation.cause,
            "remedy": remedy,
            "notes": self.notes,
        }

    def _junit_suite(self) -> JUnitSuite:
        cases = []
        for evm in self.corners:
            if (decision := evm.decision(self.max_evm)) == "pass":
                cases.append(JUnitCase(str(evm.corner)))
            else:
                message = f"{decision}, against {self.max_evm:g}%: {evm}"
                cases.append(JUnitCase(str(evm.corner), "failure", message))
        for evm, aclr in zip(self.corners, self.aclrs, strict=False):
            name = f"ACLR, {evm.corner}"
            cases.append(JUnitCase(name) if aclr else JUnitCase(name, "failure", aclr.reason))
        return JUnitSuite(self.FILES.kind, cases)


def judge_corners(
    trials: CornerTrials,
    design: Design,
    max_evm: float,
    min_aclr: float | None = None,
    *,
    explain: bool = True,
) -> SignOff:
    """Measure every corner of `trials.spec`. With `explain`, also diagnose the worst corner."""
    corners = trials.measure_all(design, list_corners(trials.spec))
    result = SignOff(
        design=design, max_evm=max_evm, corners=tuple(corners), notes=tuple(_notes(trials, design))
    )
    if min_aclr is not None:
        leakage = replace(trials, stage=f"{trials.stage}: ACLR")
        aclrs = (leakage.aclr(design, evm.corner, min_aclr) for evm in corners)
        result = replace(result, aclrs=tuple(aclrs))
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
    if scenario.table and scenario.table.count > SCREENED_CHANNELS:
        notes.append(
            f"one user is judged on the worst of {SCREENED_CHANNELS:,} channels, drawn from the "
            f"file's {scenario.table.count:,}"
        )
    if trials.spec.front and not design.front:
        notes.append("the spec has a [front] table, but this design has no front end")
    if any(1 < corner.users < len(scenario.listed) for corner in list_corners(trials.spec)):
        notes.append("a corner with fewer users than design.users lists takes the first of them")
    if design.full_load_rms is None:
        notes.append(
            "a safe design without a front end has no fixed gain, so the corners use its mean gain "
            "at full load, and clip the input at its amplitude"
        )
    return notes
