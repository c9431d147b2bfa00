"""Confidence intervals for a BER and an EVM whose errors cluster by trial."""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


def burst_size(errors: NDArray[np.integer]) -> float:
    """The typical number of errors in one burst: variance over mean of the trials' counts.

    It is at least 1, the value for independent bit errors. A Student's t factor enlarges it, to
    allow for a variance that is estimated from few trials.
    """
    return max(1.0, _dispersion(errors))


def _dispersion(values: NDArray[np.number]) -> float:
    quantiles = scipy.special.stdtrit([len(values) - 1, np.inf], _TAIL)
    return float(values.var(ddof=1) / values.mean() * (quantiles[0] / quantiles[1]) ** 2)


def _gamma_interval(total: float, size: float, unseen: float) -> tuple[float, float]:
    upper_size = (total * size + unseen**2) / (total + unseen)
    low = size * scipy.special.gammaincinv(total / size, _TAIL)
    high = upper_size * scipy.special.gammaincinv((total + unseen) / upper_size, 1 - _TAIL)
    return float(low), float(high)


def mean_interval(powers: NDArray[np.floating]) -> tuple[float, float]:
    """A 95% interval for the mean of the trials' error powers, by the method of `ber_interval`."""
    values = powers.astype(np.float64)
    if not np.isfinite(mean := float(values.mean())):
        return mean, mean
    if len(powers) < 2:
        return 0.0, np.inf
    if mean == values.max():
        return mean, mean
    low, high = _gamma_interval(mean * len(values), _dispersion(values), values.max() - mean)
    return min(low / len(values), mean), high / len(values)


def percentile_interval(values: NDArray[np.floating], percent: float) -> tuple[float, float, float]:
    """A percentile of independent values, and its distribution-free 95% interval.

    The interval's ends are order statistics. If there are too few values for an end, it is 0 or
    infinite.
    """
    ordered = np.concatenate([[0], np.sort(values), [np.inf]])
    below = scipy.special.bdtr(np.arange(len(values) + 1), len(values), percent / 100)
    low, high = np.searchsorted(below, [_TAIL, 1 - _TAIL])
    middle = math.ceil(len(values) * percent / 100)
    return float(ordered[middle]), float(ordered[low]), float(ordered[high + 1])


def ber_interval(
    errors: NDArray[np.integer], trial_bits: int, burst: float | None = None
) -> tuple[float, float]:
    """A 95% interval for the BER from each trial's error count.

    This is the gamma interval of Fay and Feuer: a Poisson interval for errors/burst events, whose
    upper end allows for one more trial as bad as the worst that was seen. With no errors there is
    only an upper bound, for bursts of size `burst`. If `burst` is None, a burst is taken to be half
    of a trial's bits.
    """
    total, bits = int(errors.sum()), len(errors) * trial_bits
    if len(errors) < 2:
        return 0.0, 1.0
    if total == 0:
        return 0.0, min(1.0, float(-np.log(_TAIL) * (burst or trial_bits / 2) / bits))
    unseen = max(1.0, float(errors.max() - errors.mean()))
    low, high = _gamma_interval(total, burst_size(errors), unseen)
    return low / bits, min(1.0, high / bits)
