"""What an exploration found."""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from ..design import Design
from ..link.results import BerPoint
from ..loss.statistic import Goal, Loss
from .space import Candidate, Space


@dataclass(frozen=True, kw_only=True)
class Confirmation:
    """A chosen candidate's loss on a seed that had no part in choosing it."""

    candidate: Candidate
    seed: int
    loss: Loss


def pareto_front(
    candidates: Iterable[Candidate], loss: Callable[[Candidate], float]
) -> list[Candidate]:
    """By rising cost, each candidate that loses less than every one that costs no more."""
    front: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda c: (c.cost.total, loss(c), c.rank)):
        if loss(candidate) < (loss(front[-1]) if front else math.inf):
            front.append(candidate)
    return front


def neighbours(candidates: Iterable[Candidate], centre: Candidate, name: str) -> list[Candidate]:
    """Those that differ from `centre` only in one fraction length and in the taps' method."""
    same = {key: value for key, value in centre.choices.items() if key not in (name, "method")}
    found = (c for c in candidates if same.items() <= c.choices.items())
    return sorted(found, key=lambda candidate: candidate.choices[name])


@dataclass(frozen=True, kw_only=True)
class Exploration:
    """Every candidate, cheapest first, and the one recommended, if any; `reason` says why.

    Losses are against the float design `reference`, which reaches the target BER at `snr_db`, on
    `trials` trials of the spec's seed. `curves` are on the last confirmation's seed, or are the
    reference's alone if there was none.
    """

    goal: Goal
    space: Space
    reference: Design
    snr_db: float
    trials: int
    reason: str
    curves: dict[str, list[BerPoint]]
    candidates: list[Candidate] = field(default_factory=list)
    confirmations: list[Confirmation] = field(default_factory=list)

    @property
    def recommended(self) -> Candidate | None:
        """The cheapest candidate within the goal, both when chosen and when confirmed."""
        passed = (c for c in self.confirmations if c.loss.verdict(self.goal.max_loss) == "pass")
        return next((confirmation.candidate for confirmation in passed), None)

    @property
    def design(self) -> Design | None:
        """The recommended design, with a spec from which `sdchain design` makes it again."""
        if (best := self.recommended) is None or best.design.spec is None:
            return None
        return best.design.replace(spec=best.design.spec.replace(fixed=best.words))

    @property
    def simulated(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate.loss]

    @property
    def front(self) -> list[Candidate]:
        """The Pareto front of cost against measured loss."""
        return pareto_front(self.simulated, lambda c: c.loss.db if c.loss else math.inf)

    @property
    def highlights(self) -> list[Candidate]:
        """The front and the recommendation, by rising cost."""
        shown = {*self.front, self.recommended}
        return [candidate for candidate in self.candidates if candidate in shown]

    def rows(self) -> list[dict[str, Any]]:
        """A row of plain values for each candidate."""
        front, best = set(self.front), self.recommended
        return [
            {
                **candidate.choices,
                "order": "x".join(map(str, candidate.order or ())),
                **asdict(candidate.cost),
                "cost": candidate.cost.total,
                "predicted_loss_db": round(candidate.predicted_loss, 4),
                "loss_db": (loss := candidate.loss) and round(loss.db, 4),
                "ci_low": loss and round(loss.low, 4),
                "ci_high": loss and round(loss.high, 4),
                "verdict": loss.verdict(self.goal.max_loss) if loss else "pruned",
                "pareto": int(candidate in front),
                "recommended": int(candidate is best),
            }
            for candidate in self.candidates
        ]

    def to_dict(self) -> dict[str, Any]:
        """A summary: everything but the candidates that were not chosen."""

        def describe(candidate: Candidate) -> dict[str, Any]:
            loss = candidate.loss and asdict(candidate.loss)
            return {**candidate.choices, **asdict(candidate.cost), "loss": loss}

        spec, best = self.reference.spec, self.recommended
        return {
            "goal": self.goal.model_dump(),
            "space": self.space.model_dump(exclude_none=True),
            "design_snr_db": spec and spec.design.snr_db,
            "snr_db": self.snr_db,
            "trials": self.trials,
            "candidates": len(self.candidates),
            "simulated": len(self.simulated),
            "reason": self.reason,
            "recommended": best and describe(best),
            "confirmations": [
                {"candidate": describe(c.candidate), "seed": c.seed, "loss": asdict(c.loss)}
                for c in self.confirmations
            ],
        }
