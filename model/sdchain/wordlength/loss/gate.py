"""The BER gate: checks that a fixed-point design's loss against float is within a limit."""

import math
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from numpy.typing import ArrayLike

from sdchain.link.quality import Decision, EvmCheck
from sdchain.records.design import Design
from sdchain.records.spec import Spec
from sdchain.records.supplied import PrecoderFunction
from sdchain.system.checks import CheckResult, VerdictFiles
from sdchain.system.errors import InputError
from sdchain.system.files import StrPath
from sdchain.system.junit import JUnitSuite
from sdchain.system.progress import Progress, no_progress

from .statistic import MIN_ERRORS, MIN_TRIALS, Goal, Loss, loss_between

if TYPE_CHECKING:
    from sdchain.link.aclr import AclrCheck


@dataclass(frozen=True, kw_only=True)
class LossCheck(CheckResult):
    """The BER gate's result. Only the verdict `pass` passes; `reason` explains it to the user.

    `snr_db` is where the float design reaches the target BER. It and `loss` are None if the
    verdict is `unreachable`.
    """

    FILES: ClassVar = VerdictFiles("loss", "loss.json", "loss.xml")

    verdict: Decision | Literal["unreachable"]
    reason: str
    goal: Goal
    snr_db: float | None = None
    loss: Loss | None = None

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    def as_dict(self) -> dict[str, Any]:
        return {**asdict(self), "goal": self.goal.model_dump()}

    to_dict = as_dict


@dataclass(frozen=True, kw_only=True)
class Gates(CheckResult):
    """The gates that one run of `ber` applied. The overall verdict is the worst of them."""

    FILES: ClassVar = VerdictFiles("ber-gate", "ber-gate.json", "ber-gate.xml")

    loss: LossCheck | None = None
    evm: EvmCheck | None = None
    aclr: "AclrCheck | None" = None

    @property
    def checks(self) -> list["LossCheck | EvmCheck | AclrCheck"]:
        """The checks that were made, the worst first."""
        checks = [check for check in (self.loss, self.evm, self.aclr) if check is not None]
        return sorted(checks, key=lambda check: (check.passed, check.verdict != "fail"))

    @property
    def passed(self) -> bool:
        return self.checks[0].passed

    @property
    def reason(self) -> str:
        return "; ".join(check.reason for check in self.checks)

    def __str__(self) -> str:
        return f"{self.checks[0].verdict.upper()}: {self.reason}"

    def as_dict(self) -> dict[str, Any]:
        data = {} if self.loss is None else self.loss.as_dict()
        data |= {"verdict": self.checks[0].verdict, "reason": self.reason}
        if self.evm is not None:
            data["evm"] = self.evm.as_dict()
        if self.aclr is not None:
            data["aclr"] = self.aclr.as_dict()
        return data

    def _junit_suite(self) -> JUnitSuite:
        cases = [case for check in self.checks for case in check._junit_suite().cases]
        return JUnitSuite(self.FILES.kind, cases)


def require_fixed_point(spec: Spec, design: Design | None) -> None:
    """Refuse to check the loss if there is no fixed-point design."""
    if design is not None:
        design.require_fixed()
    elif spec.fixed is None:
        raise InputError("a loss needs a fixed-point design: add a [fixed] table, or give --design")


def check_loss(
    spec: Spec,
    *,
    max_loss: float,
    at_ber: float = 1e-3,
    design: Design | None = None,
    channels: ArrayLike | None = None,
    precoder: PrecoderFunction | None = None,
    checkpoint: StrPath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> LossCheck:
    """Check the loss of the spec's fixed-point design, or of `design`, against its float form.

    Both forms run `link.trials` trials on common random numbers, at whole-dB SNRs around the target
    BER, even outside `link.snr_db`. The other arguments are those of `simulate_ber`.
    """
    from sdchain.ber.schemes import design_for_all_snrs
    from sdchain.link.engine import Engine

    from .tracer import CurveTracer, method_transmitter, unreachable_reason

    spec = spec.with_link(channels=channels, precoder=precoder)
    goal, link = Goal.parse({"max_loss": max_loss, "at_ber": at_ber}), spec.require_link()
    require_fixed_point(spec, design)
    engine = Engine(workers=workers, scheduler=scheduler, checkpoint=checkpoint, progress=progress)
    if design is None and (spec.front or spec.envelope):
        design = design_for_all_snrs(spec, engine)
    tracer = CurveTracer.of(spec, engine, goal)
    reference = tracer.locate(method_transmitter(spec, design), link.snr_db, "Gate: float design")
    if not math.isfinite(snr_db := reference.crossing):
        return LossCheck(verdict="unreachable", reason=unreachable_reason(reference), goal=goal)
    fixed = [(method_transmitter(spec, design, fixed=True), snr_db)]
    loss = loss_between(reference, *tracer.near(reference).follow(fixed, "Gate: fixed point"))
    verdict = loss.verdict(goal.max_loss)
    reason = f"the loss at a BER of {goal.at_ber:g} is {loss}"
    if verdict == "undecided":
        needed = trials_to_decide(loss, goal, tracer.scenario.trial_bits)
        reason = (
            f"{link.trials} trials are too few to tell whether the loss is within "
            f"{goal.max_loss:g} dB: {reason}; try link.trials = {needed}"
        )
    else:
        side = "within" if verdict == "pass" else "beyond"
        reason += f", {side} the {goal.max_loss:g} dB allowed"
    return LossCheck(verdict=verdict, reason=reason, goal=goal, snr_db=snr_db, loss=loss)


def trials_to_decide(loss: Loss, goal: Goal, trial_bits: int) -> int:
    """Estimate, as a round number, the trials needed for a verdict of pass or fail."""
    growth, width = 4.0, loss.high - loss.low
    if math.isfinite(width):
        growth = min(max(width / max(abs(goal.max_loss - loss.db), 1e-9), 1.5), 10) ** 2
    minimum = max(5 * MIN_TRIALS, 10 * MIN_ERRORS / (goal.at_ber * trial_bits))
    return int(float(f"{max(growth * loss.trials, minimum):.2g}"))
