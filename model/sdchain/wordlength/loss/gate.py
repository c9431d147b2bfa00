"""The BER gate: does a fixed-point design stay within a stated loss of its float design?"""

import math
from dataclasses import asdict, dataclass
from typing import Any, Literal

from sdchain.link.quality import EvmCheck
from sdchain.records.design import Design
from sdchain.records.spec import Spec
from sdchain.system.errors import InputError
from sdchain.system.files import StrPath
from sdchain.system.progress import Progress, no_progress

from .statistic import LEAST_ERRORS, LEAST_TRIALS, Goal, Loss, Verdict, loss_between


@dataclass(frozen=True, kw_only=True)
class LossCheck:
    """The gate's answer. Only the verdict `pass` passes; `reason` is a sentence for the user.

    `snr_db` is where the float design reaches the target BER. It and `loss` are None if the
    verdict is `unreachable`.
    """

    verdict: Verdict | Literal["unreachable"]
    reason: str
    goal: Goal
    snr_db: float | None = None
    loss: Loss | None = None

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "goal": self.goal.model_dump()}


def gate_verdict(loss: LossCheck | None, evm: EvmCheck | None) -> dict[str, Any] | None:
    """One record of the checks that were made, whose verdict is the worst of theirs."""
    made = [check for check in (loss, evm) if check]
    if not made:
        return None
    made.sort(key=lambda check: (check.passed, check.verdict != "fail"))
    outcome = {"verdict": made[0].verdict, "reason": "; ".join(check.reason for check in made)}
    return (loss.to_dict() if loss else {}) | outcome | ({"evm": evm.to_dict()} if evm else {})


def require_twin(spec: Spec, design: Design | None) -> None:
    """Refuse a gate that would have no fixed-point design to judge."""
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
    checkpoint: StrPath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> LossCheck:
    """Judge the fixed-point twin of the spec's method, or `design`, against its float form.

    Both run `link.trials` trials on common random numbers, at the whole decibels around the target,
    wherever `link.snr_db` lies. The other arguments are those of `simulate_ber`.
    """
    from sdchain.link.engine import Engine

    from .meter import Meter, method_sender, shortfall

    goal, link = Goal.parse({"max_loss": max_loss, "at_ber": at_ber}), spec.require_link()
    require_twin(spec, design)
    engine = Engine(workers=workers, scheduler=scheduler, checkpoint=checkpoint, progress=progress)
    meter = Meter.of(spec, engine, goal)
    reference = meter.locate(method_sender(spec, design), link.snr_db, "Gate: float design")
    if not math.isfinite(snr_db := reference.crossing):
        return LossCheck(verdict="unreachable", reason=shortfall(reference), goal=goal)
    fixed = [(method_sender(spec, design, fixed=True), snr_db)]
    loss = loss_between(reference, *meter.near(reference).follow(fixed, "Gate: fixed point"))
    verdict = loss.verdict(goal.max_loss)
    reason = f"the loss at a BER of {goal.at_ber:g} is {loss}"
    if verdict == "undecided":
        needed = trials_to_decide(loss, goal, meter.scenario.trial_bits)
        reason = (
            f"{link.trials} trials are too few to tell whether the loss is within "
            f"{goal.max_loss:g} dB: {reason}; try link.trials = {needed}"
        )
    else:
        reason += (
            f", {'within' if verdict == 'pass' else 'beyond'} the {goal.max_loss:g} dB allowed"
        )
    return LossCheck(verdict=verdict, reason=reason, goal=goal, snr_db=snr_db, loss=loss)


def trials_to_decide(loss: Loss, goal: Goal, trial_bits: int) -> int:
    """A round number of trials that would probably move the interval off the limit."""
    growth, width = 4.0, loss.high - loss.low
    if math.isfinite(width):
        growth = min(max(width / max(abs(goal.max_loss - loss.db), 1e-9), 1.5), 10) ** 2
    least = max(5 * LEAST_TRIALS, 10 * LEAST_ERRORS / (goal.at_ber * trial_bits))
    return int(float(f"{max(growth * loss.trials, least):.2g}"))
