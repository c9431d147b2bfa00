"""Finds the SNR at which a BER curve crosses its target, and the loss between two curves."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Annotated, Any

import numpy as np
import scipy
from numpy.typing import NDArray

from sdchain.link.quality import Decision
from sdchain.link.results import BerPoint, make_curve
from sdchain.link.statistics import CONFIDENCE
from sdchain.records.schema import Model, Real, between

Counts = NDArray[np.int32]

MIN_TRIALS = 20
MIN_ERRORS = 50

_MIN_EFFECTIVE_TRIALS = 5  # with fewer, the interval of a loss is unbounded
_RESAMPLES = 2000
_MAX_GROUPS = 2000
_TAIL = (1 - CONFIDENCE) / 2


class Goal(Model):
    """The limit on loss: at most `max_loss` dB more SNR than the float design at BER `at_ber`."""

    max_loss: Annotated[Real, between(0, 20)] = 0.25
    at_ber: Annotated[Real, between(1e-9, 0.2)] = 1e-3

    @property
    def reach(self) -> float:
        """The distance in dB beyond the float design's SNR up to which a curve is simulated."""
        return max(6.0, 2 * self.max_loss)


@dataclass(frozen=True)
class Loss:
    """Extra SNR in dB, with a 95% interval. It is infinite if the target BER was not reached.

    The interval is unbounded where the trials are too few to give one.
    """

    db: float
    low: float
    high: float
    trials: int

    def verdict(self, max_loss: float) -> Decision:
        """`pass` or `fail` if the whole interval is on one side of the limit, else `undecided`."""
        if self.high <= max_loss:
            return "pass"
        return "fail" if self.low > max_loss else "undecided"

    def __str__(self) -> str:
        if not np.isfinite(self.db):
            return f"over {self.low:.1f} dB" if np.isfinite(self.low) else "unknown"
        if np.isfinite([self.low, self.high]).all():
            return f"{self.db:.2f} dB (95%: {self.low:.2f} to {self.high:.2f})"
        return f"{self.db:.2f} dB (too few trials for an interval)"


def crossing_bounds(
    snr_db: NDArray[np.float64], ber: NDArray[np.float64], target: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Lower and upper bounds on the SNR at which each row of `ber` first falls to the target.

    If the crossing lies between two points, both bounds are the SNR found by interpolating log BER
    linearly. Otherwise one bound is infinite, since nothing is extrapolated.
    """
    reached = ber <= target
    after = reached.argmax(axis=1)
    before, rows, logs = np.maximum(after - 1, 0), np.arange(len(ber)), np.log(ber / target)
    fall = np.where(after > 0, logs[rows, before] - logs[rows, after], 1)
    interpolated = snr_db[before] + (snr_db[after] - snr_db[before]) * logs[rows, before] / fall
    never, from_start = ~reached.any(axis=1), after == 0
    low = np.select([never, from_start], [snr_db[-1], -np.inf], interpolated)
    high = np.select([never, from_start], [np.inf, snr_db[0]], interpolated)
    return low, high


@lru_cache(maxsize=4)
def _bootstrap_weights(groups: int) -> NDArray[np.float64]:
    """The number of times that each resample draws each group of trials. Row 0 is all ones."""
    drawn = np.random.default_rng(0).multinomial(groups, np.full(groups, 1 / groups), _RESAMPLES)
    return np.concatenate([np.ones((1, groups)), drawn])


@dataclass(frozen=True, eq=False)
class Curve:
    """A BER curve as the bit errors of each trial at each SNR, and its crossing of `target`."""

    counts: dict[float, Counts]
    trial_bits: int
    target: float

    @cached_property
    def snr_db(self) -> NDArray[np.float64]:
        return np.array(sorted(self.counts), dtype=np.float64)

    @property
    def _errors(self) -> NDArray[np.int64]:
        return np.array([self.counts[snr] for snr in self.snr_db], dtype=np.int64)

    @property
    def trials(self) -> int:
        return len(self.counts[self.snr_db[0]])

    @cached_property
    def bounds(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """`crossing_bounds` of the sample, and then of each bootstrap resample of its trials."""
        edges = np.linspace(0, self.trials, min(self.trials, _MAX_GROUPS) + 1).astype(int)
        weights = _bootstrap_weights(len(edges) - 1)
        errors = weights @ np.add.reduceat(self._errors, edges[:-1], axis=1).T
        bits = weights @ np.diff(edges) * self.trial_bits
        min_errors = np.minimum(0.5, self.target * bits / 2)[:, None]
        return crossing_bounds(
            self.snr_db, np.maximum(errors, min_errors) / bits[:, None], self.target
        )

    @property
    def crossing(self) -> float:
        """The SNR at the target BER; -inf or +inf if it is below or above the simulated SNRs."""
        low, high = (float(bound[0]) for bound in self.bounds)
        return high if np.isfinite(low) else low

    @property
    def effective_trials(self) -> float:
        """The effective sample size (Σe)²/Σe² of the trials' error counts e near the crossing.

        It is small if a few trials have most of the errors, and 0 if there are too few trials or
        bits to estimate it.
        """
        if self.trials < MIN_TRIALS or self.target * self.trials * self.trial_bits < MIN_ERRORS:
            return 0.0
        errors = self._errors[np.abs(self.snr_db - self.bounds[0][0]).argmin()].astype(np.float64)
        return float(errors.sum() ** 2 / max(errors @ errors, 1))

    def points(self, name: str) -> list[BerPoint]:
        counts = [self.counts[snr] for snr in self.snr_db]
        return make_curve(name, self.snr_db.tolist(), counts, self.trial_bits)


def loss_between(reference: Curve, curve: Curve) -> Loss:
    """The loss of `curve`, with a paired bootstrap interval over the trials that both share.

    Errors cluster in a few bad channels, so the percentile interval is widened as Student's t
    would be for the effective number of trials.
    """
    loss = curve.crossing - reference.crossing if np.isfinite(reference.crossing) else np.nan
    effective = min(reference.effective_trials, curve.effective_trials)
    if effective < _MIN_EFFECTIVE_TRIALS or np.isnan(loss):
        return Loss(loss, -np.inf, np.inf, curve.trials)
    (low, high), (reference_low, reference_high) = curve.bounds, reference.bounds
    ends: Any = np.array(
        [
            np.quantile((low - reference_high)[1:], _TAIL, method="lower"),
            np.quantile((high - reference_low)[1:], 1 - _TAIL, method="higher"),
        ]
    )
    if np.isfinite(loss):
        widening = scipy.special.stdtrit(effective - 1, _TAIL) / scipy.special.ndtri(_TAIL)
        ends = loss + (ends - loss) * widening
    return Loss(loss, float(min(ends[0], loss)), float(max(ends[1], loss)), curve.trials)


def cannot_pass(reference: Curve, curve: Curve, max_loss: float) -> bool:
    """Whether the loss's interval would extend past `max_loss`, even with more SNR points.

    A resample whose crossing lies beyond the curve's points is given its smallest possible loss.
    """
    min_loss = curve.bounds[0] - reference.bounds[1]
    upper = np.quantile(min_loss[1:], 1 - _TAIL, method="higher")
    return bool(max(min_loss[0], upper) > max_loss)
