"""Estimates the SNR that a transmitter needs, from one noiseless pass over some trials.

The background noise is Gaussian, so a received value at a distance m (its margin) inside a decision
boundary crosses it with the probability Q(m/σ). A histogram of the margins gives a smooth BER at
every SNR, far below the rates at which errors could be counted in so few trials.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import NDArray

from sdchain.filters.noise import background_power
from sdchain.link.engine import Point, Tally
from sdchain.link.scores import Scores
from sdchain.link.stages.receiver import Reception
from sdchain.link.trial import Trial

# Bins are uniform in asinh(m/_UNIT), and so 1% wide except around zero. m is in units of σ.
_UNIT, _WIDTH, _SIDE = 1e-3, 0.01, 1800
_CENTRES = _UNIT * np.sinh((np.arange(-_SIDE, _SIDE) + 0.5) * _WIDTH)
_SEARCH_RANGE_DB = 60.0
_ABOVE_FLOOR = 1.2  # `working_db` aims for at least this multiple of the error floor
_MAX_WORKING_BER = 0.2
BINS = len(_CENTRES)


class MarginTally(Tally):
    """The histogram of each rail's distance to the decision boundaries beside its symbol."""

    DTYPE = np.dtype([("counts", "<i4", BINS)])

    def __init__(self, point: Point) -> None:
        super().__init__(point)
        self.counts = np.zeros(BINS, dtype=np.int64)

    @staticmethod
    def score(trial: Trial, reception: Reception, point: Point) -> tuple[NDArray[np.int64]]:
        symbols, sent = trial.symbols, trial.symbols.indices
        sigma = math.sqrt(background_power(point.transmitter.dac_levels, point.snr_db) / 2)
        error = np.ascontiguousarray(reception.clean - reception.gain * symbols.points)
        rails = error.view(np.float64).reshape(sent.shape)
        half_step = np.asarray(reception.gain)[..., None]
        has_lower, has_upper = sent > 0, sent < symbols.qam.side - 1  # decision boundaries
        margins = np.concatenate([(half_step + rails)[has_lower], (half_step - rails)[has_upper]])
        bins = np.arcsinh(margins * (1 / (sigma * _UNIT))) * (1 / _WIDTH) + _SIDE
        return (np.bincount(np.clip(bins, 0, BINS - 1).astype(np.int64), minlength=BINS),)

    def _accumulate(self, scores: Scores) -> None:
        self.counts += scores["counts"].sum(axis=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Margins:
    """A histogram of margins over `bits` bits, and the target BER, `at_ber`.

    `snr_db` is the SNR for which the weights D were computed and the margins normalized.
    """

    counts: NDArray[np.int64]
    bits: int
    snr_db: float
    at_ber: float

    def ber(self, snr_db: float) -> float:
        """The BER at any SNR. A boundary that is crossed costs one bit, as in a Gray code."""
        margins = _CENTRES * 10 ** ((snr_db - self.snr_db) / 20)
        return float(self.counts @ scipy.special.ndtr(-margins)) / self.bits

    @property
    def floor(self) -> float:
        return self.ber(self.snr_db + _SEARCH_RANGE_DB)

    @cached_property
    def needed_db(self) -> float:
        """The SNR for the target BER, or infinity if the floor is above it."""
        return self._crossing(self.at_ber) if self.floor < self.at_ber else math.inf

    @property
    def working_db(self) -> float:
        """The SNR for the target BER or, if that is out of reach, for one just above the floor."""
        return self._crossing(min(max(self.at_ber, _ABOVE_FLOOR * self.floor), _MAX_WORKING_BER))

    def _crossing(self, ber: float) -> float:
        low, high = self.snr_db - 3 * _SEARCH_RANGE_DB, self.snr_db + _SEARCH_RANGE_DB
        if not self.ber(high) < ber < self.ber(low):
            return high if ber <= self.ber(high) else low
        return scipy.optimize.brentq(lambda snr: self.ber(snr) - ber, low, high, xtol=1e-4)

    @property
    def score(self) -> float:
        """The cost that the search minimizes: `needed_db`, if the target can be reached.

        Otherwise it is 1000 plus the floor's excess in dB, so that a lower floor is still better.
        """
        return min(self.needed_db, 1000 + 10 * math.log10(max(self.floor / self.at_ber, 1)))
