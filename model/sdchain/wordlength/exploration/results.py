"""The result of a word-length exploration: its candidates, Pareto front and recommendation."""

import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from sdchain.link.quality import Decision, EvmCheck, worst_decision
from sdchain.link.results import BerPoint
from sdchain.records.design import Design
from sdchain.records.figures import Figures
from sdchain.system.display import Displayable
from sdchain.wordlength.loss.gate import trials_to_decide
from sdchain.wordlength.loss.statistic import Goal, Loss

from .space import Candidate, Impossible, Space

if TYPE_CHECKING:
    from sdchain.envelope.result import SignOff
    from sdchain.link.aclr import AclrCheck

_NEAR_LIMIT_DB = 1.0
# A heuristic allowance for the prediction's error, so that a candidate near the limit is simulated.
_PRUNING_FACTOR, _PRUNING_MARGIN_DB = 1.2, 0.05
_MAX_TRUSTED_ERROR_DB = 0.25


@dataclass(frozen=True, kw_only=True)
class Confirmation:
    """A chosen candidate's loss and EVM, measured again on a seed not used to choose it."""

    candidate: Candidate
    seed: int
    loss: Loss
    evm: EvmCheck | None = None
    signoff: "SignOff | None" = None

    def __str__(self) -> str:
        if self.signoff is not None and not self.signoff.passed:
            return f"had {self.signoff.shortfall}"  # such as "had an EVM of 9% with ..."
        return f"lost {self.loss}" + ("" if self.evm is None else f", with an EVM of {self.evm}")


def verdict_on(measured: Candidate | Confirmation, goal: Goal) -> Decision | None:
    """The worse of the verdicts on the loss and the EVM; None for a candidate that was pruned."""
    if isinstance(measured, Candidate) and measured.failed_corner:
        return "fail"
    if measured.loss is None:
        return None
    verdicts: set[Decision] = {
        measured.loss.verdict(goal.max_loss),
        "pass" if measured.evm is None else measured.evm.verdict,
    }
    if isinstance(measured, Confirmation) and measured.signoff is not None:
        verdicts.add(measured.signoff.verdict)
    return worst_decision(verdicts)


def pareto_front(
    candidates: Iterable[Candidate], loss: Callable[[Candidate], float]
) -> list[Candidate]:
    """The candidates with a lower loss than all others of equal or lower cost, cheapest first."""
    front: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda c: (c.cost.total, loss(c), c.rank)):
        if loss(candidate) < (loss(front[-1]) if front else math.inf):
            front.append(candidate)
    return front


def neighbours(candidates: Iterable[Candidate], centre: Candidate, name: str) -> list[Candidate]:
    """The candidates that differ from `centre` at most in the choice `name` and in `method`."""
    same = {key: value for key, value in centre.choices.items() if key not in (name, "method")}
    matching = (c for c in candidates if same.items() <= c.choices.items())
    return sorted(matching, key=lambda candidate: candidate.choices[name])


def max_overestimate(candidates: Iterable[Candidate], max_loss: float) -> float:
    """The largest amount by which a predicted loss near the limit exceeds the simulated one."""
    near = (c for c in candidates if c.loss and c.loss.high < max_loss + _NEAR_LIMIT_DB)
    return max([0.0, *(c.predicted_loss - c.loss.high for c in near if c.loss)])


def pruning_limit(candidates: Iterable[Candidate], max_loss: float) -> float:
    """The predicted loss above which a candidate is pruned, raised by any overestimate seen."""
    return _PRUNING_FACTOR * max_loss + _PRUNING_MARGIN_DB + max_overestimate(candidates, max_loss)


@dataclass(frozen=True, kw_only=True)
class Exploration(Displayable):
    """Every candidate, cheapest first, and the one recommended, if any; `reason` says why.

    Losses are against the float design `reference`, which reaches the target BER at `snr_db`, on
    `trials` trials of the spec's seed. `curves` are BER curves on the seed that confirmed the
    recommendation; without one, there is only the reference's curve. `figures` are those of a tuned
    recommendation. With a limit on the EVM, `reference_evm` holds the limit and the float design's
    own EVM. `signoff` has the recommendation's results in the envelope's corners, or in the default
    corners if there is no envelope. `confirmations` are in the order tried, and stop at the first
    that passes, so the last one is the recommendation's if there is one.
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
    figures: Figures | None = None
    reference_evm: EvmCheck | None = None
    impossible: list[Impossible] = field(default_factory=list)
    signoff: "SignOff | None" = None
    has_envelope: bool = False
    given_rms: float | None = None

    @property
    def aclr(self) -> "AclrCheck | None":
        """The recommendation's radiated ACLR on fresh trials, if there was a limit on it."""
        signoff = self.confirmations[-1].signoff if self.recommended else None
        return None if signoff is None else signoff.aclr

    @property
    def recommended(self) -> Candidate | None:
        """The cheapest candidate within the goal, both when chosen and when confirmed."""
        passed = (c for c in self.confirmations if verdict_on(c, self.goal) == "pass")
        return next((confirmation.candidate for confirmation in passed), None)

    @property
    def design(self) -> Design | None:
        """The recommended design, with a spec from which `sdchain design` makes it again."""
        if (best := self.recommended) is None or best.design.spec is None:
            return None
        spec = best.design.spec.replace(fixed=best.words)
        return best.design.replace(spec=spec, figures=self.figures)

    @property
    def simulated(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate.loss]

    @property
    def front(self) -> list[Candidate]:
        """The Pareto front of cost against measured loss."""
        return pareto_front(self.simulated, lambda c: c.loss.db if c.loss else math.inf)

    @property
    def cheaper_undecided(self) -> tuple[Candidate, int] | None:
        """The cheapest undecided candidate below the recommended cost, and the trials it needs."""
        best_cost = self.recommended.cost.total if self.recommended else math.inf
        for candidate in self.candidates:
            if (
                candidate.cost.total < best_cost
                and candidate.loss
                and candidate.curve
                and self.status(candidate) == "undecided"
            ):
                trials = trials_to_decide(candidate.loss, self.goal, candidate.curve.trial_bits)
                return candidate, trials
        return None

    @property
    def highlights(self) -> list[Candidate]:
        """The candidates for the summary: the front, the cheapest undecided and any retested."""
        highlighted = {*self.front, *(tried.candidate for tried in self.confirmations)}
        if undecided := self.cheaper_undecided:
            highlighted.add(undecided[0])
        return [candidate for candidate in self.candidates if candidate in highlighted]

    @property
    def warnings(self) -> list[str]:
        """Caveats about the recommendation."""
        warnings, excess = [], max_overestimate(self.candidates, self.goal.max_loss)
        if excess > _MAX_TRUSTED_ERROR_DB and len(self.simulated) < len(self.candidates):
            warnings.append(
                f"the noise budget overstates a loss on this link by {excess:.1f} dB, so the "
                "quantization noise is not white here, as happens with few or fixed users; "
                "pruning allowed for that, and the full grid would be surer"
            )
        if self.design and not self.design.require_fixed().taps:
            warnings.append(
                "the recommendation has no taps: on this link, quantizing each antenna by itself "
                "is within the limit; check that the link has all the users that you will serve"
            )
        if self.design and self.given_rms not in (None, self.design.rms):
            warnings.append(
                f"the spec gives rms = {self.given_rms:g}, but the recommendation was tuned again, "
                f"to {self.design.drive:.3g}; its loss includes the effect of that change"
            )
        if self.signoff is not None and not self.has_envelope and self.signoff.light_load_warning:
            warnings.append(self.signoff.light_load_warning)
        return warnings

    @property
    def left_out(self) -> list[str]:
        """For each requested level count or order missing from `highlights`, a line on why."""
        requested: list[tuple[str, Any, str]] = [
            ("levels", n, f"{n} levels") for n in self.space.levels or ()
        ]
        axes = self.reference.array.axes
        requested += [("order", (n,) * axes, f"order {n}") for n in self.space.order or ()]
        lines, highlighted = [], self.highlights
        limit = pruning_limit(self.candidates, self.goal.max_loss)
        for key, value, name in requested:
            if any(candidate.choices[key] == value for candidate in highlighted):
                continue
            if matching := [c for c in self.candidates if c.choices[key] == value]:
                best = min(matching, key=lambda c: c.loss.db if c.loss else c.predicted_loss)
                reason = (
                    self._rejection_reason(best, limit)
                    or f"it loses {best.loss}, and others do better for their cost"
                )
                lines.append(
                    f"{name}: the best of {len(matching):,} candidates is {best}; {reason}"
                )
            else:
                reasons = (c.reason for c in self.impossible if c.choices.get(key) == value)
                lines.append(f"{name}: {next(reasons, 'gives the same taps as a lower order')}")
        return lines

    def _rejection_reason(self, candidate: Candidate, limit: float) -> str | None:
        """Why a candidate was pruned, or which corner ruled it out."""
        if candidate.failed_corner:
            return f"it has {candidate.failed_corner}"
        if candidate.loss:
            return None
        if math.isinf(candidate.predicted_loss):
            return f"it is predicted to need far more SNR for a BER of {self.goal.at_ber:g}"
        if candidate.predicted_loss > limit:
            return f"its predicted loss is {candidate.predicted_loss:.2f} dB"
        if self.recommended and candidate.rank > self.recommended.rank:
            return "it costs no less than the recommendation"
        return "a few trials did not show it to be within the limits"

    def status(self, candidate: Candidate) -> str:
        """`recommended`, `dropped` (not confirmed on a fresh seed), `pruned`, or its verdict."""
        if any(tried.candidate is candidate for tried in self.confirmations):
            return "recommended" if candidate is self.recommended else "dropped"
        return verdict_on(candidate, self.goal) or "pruned"

    def rows(self) -> list[dict[str, Any]]:
        """A row of plain values for each candidate, and then for each impossible choice."""
        front, limit = set(self.front), pruning_limit(self.candidates, self.goal.max_loss)
        rows = [
            {
                **candidate.fields,
                "order": "x".join(map(str, candidate.order or ())),
                "cost": candidate.cost.total,
                "predicted_loss_db": round(candidate.predicted_loss, 4),
                "loss_db": (loss := candidate.loss) and round(loss.db, 4),
                "ci_low": loss and round(loss.low, 4),
                "ci_high": loss and round(loss.high, 4),
                "verdict": self.status(candidate),
                "pareto": int(candidate in front),
                **(_evm_columns(candidate.evm) if self.reference_evm is not None else {}),
                "reason": self._rejection_reason(candidate, limit),
            }
            for candidate in self.candidates
        ]
        if not rows:
            return []
        for impossible in self.impossible:
            order = "x".join(map(str, impossible.choices["order"] or ()))
            outcome = {"order": order, "verdict": "impossible", "reason": impossible.reason}
            rows.append(dict.fromkeys(rows[0]) | impossible.choices | outcome)
        return rows

    def to_dict(self) -> dict[str, Any]:
        """A summary: everything but the candidates that were not chosen."""

        def describe(candidate: Candidate) -> dict[str, Any]:
            loss = candidate.loss and asdict(candidate.loss)
            return {**candidate.fields, "loss": loss, **evm(candidate.evm)}

        def evm(check: EvmCheck | None, key: str = "evm") -> dict[str, Any]:
            return {} if check is None else {key: check.to_dict()}

        spec, best, undecided = self.reference.spec, self.recommended, None
        if self.cheaper_undecided:
            candidate, trials = self.cheaper_undecided
            undecided = describe(candidate) | {"trials_to_decide": trials}
        return {
            "goal": self.goal.model_dump(),
            "space": self.space.model_dump(exclude_none=True),
            "design_snr_db": spec and spec.design.snr_db,
            "snr_db": self.snr_db,
            **evm(self.reference_evm, "reference_evm"),
            "trials": self.trials,
            "candidates": len(self.candidates),
            "simulated": len(self.simulated),
            "reason": self.reason,
            "recommended": best and describe(best),
            "cheaper_undecided": undecided,
            "left_out": self.left_out,
            "signoff": None if self.signoff is None else self.signoff.as_dict(),
            "aclr": None if self.aclr is None else self.aclr.as_dict(),
            "figures": self.figures and self.figures.model_dump(),
            "confirmations": [
                {"candidate": describe(c.candidate), "seed": c.seed, "loss": asdict(c.loss)}
                | evm(c.evm)
                for c in self.confirmations
            ],
        }


def _evm_columns(check: EvmCheck | None) -> dict[str, float | None]:
    names = "evm_percent", "evm_low", "evm_high"
    return {name: None if check is None else round(getattr(check.worst, name), 4) for name in names}
