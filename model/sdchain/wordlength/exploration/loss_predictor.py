"""Predicts a candidate's loss from the noise budget, without running the modulator."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc

from sdchain.filters.noise import background_power
from sdchain.link.scenario import LinkScenario
from sdchain.link.stages.symbols import Qam
from sdchain.records.design import Design
from sdchain.records.spec import NoiseModel
from sdchain.wordlength.loss.statistic import Goal, crossing_bounds
from sdchain.wordlength.noise_terms import NoiseTransfer, Power

from .sampled_users import SampledUsers

# The BER is predicted at these offsets from the reference's SNR, in units of `reach`.
_SNR_OFFSETS = np.array([-1, -0.5, -0.25, -0.1, 0, 0.1, 0.2, 0.35, 0.6, 1, 1.5])


class _Gains(NamedTuple):
    transfer: NoiseTransfer
    background: NDArray[np.float64]  # the receiver's noise power, shape (SNRs, 1, 1)
    inverse_gain: NDArray[np.float64]  # Σ peak·D² / D², shape (SNRs, trials, users)


class LossPredictor:
    """Computes the BER on the first trials' channels, treating all noise as white and Gaussian.

    Each design has its own zero-forcing weights. A safe design is scaled by the signal's peak,
    which is estimated in each trial as the reference's peak times the ratio of the two rms values.
    With the arrays of `SampledUsers`, and the sum taken over a trial's users:

        N = unshaped_noise · (shaped noise + rounding noise) + background
        D² = tilt · (N without rounding, as the precoder's noise model gives it)
        symbol error power = N · Σ peak·D² / (D² · drive²) + floor
    """

    def __init__(
        self,
        reference: Design,
        snr_db: float,
        scenario: LinkScenario,
        trials: int,
        goal: Goal,
        noise_model: NoiseModel,
    ) -> None:
        self._goal, self._qam = goal, Qam(scenario.qam)
        self._snr_db = snr_db + goal.reach * _SNR_OFFSETS
        self._cached_gains = lru_cache(maxsize=8)(self._gains)
        self._users = SampledUsers(reference, snr_db, scenario, trials, noise_model)
        shaped = self._gains(reference).transfer.shaped
        self._reference_db = self._crossing(reference, _with_dither(reference, shaped))

    def loss(self, design: Design) -> float:
        """A fixed-point design's predicted loss in dB; infinite if it is far beyond the goal."""
        quantized = design.quantized
        transfer = self._cached_gains(_cache_key(quantized)).transfer
        rounding = transfer.rounding_terms(design.require_fixed())
        noise = _with_dither(design, transfer.shaped) + sum(rounding.values())
        return self._crossing(quantized, noise) - self._reference_db

    def rounding_loss(self, design: Design) -> float:
        """The part of `loss` that comes from rounding the input and the residue."""
        quantized = design.quantized
        transfer = self._cached_gains(_cache_key(quantized)).transfer
        unrounded_db = self._crossing(quantized, _with_dither(design, transfer.shaped))
        if not np.isfinite(unrounded_db):
            return np.inf
        return self.loss(design) + self._reference_db - unrounded_db

    def _gains(self, design: Design) -> _Gains:
        background = np.array([background_power(design.levels, snr) for snr in self._snr_db])
        background = background[:, None, None]
        transfer, assumed_by_precoder = self._users.noise_transfer(design)
        noise = self._users.unshaped_noise * _with_dither(design, assumed_by_precoder) + background
        squared_weights = noise * self._users.tilt
        peaks = np.sum(self._users.peak * squared_weights, axis=-1, keepdims=True)
        return _Gains(transfer, background, peaks / squared_weights)

    def _crossing(self, design: Design, noise: Power) -> float:
        """The SNR at which the predicted BER reaches the target, given the quantization `noise`."""
        _, background, inverse_gain = self._cached_gains(_cache_key(design))
        received_noise = self._users.unshaped_noise * noise + background
        variance = received_noise * inverse_gain / design.drive**2 + self._users.floor
        # The nearest-neighbour BER of square QAM whose points are 2 apart.
        share = 2 * (1 - 1 / self._qam.side) / self._qam.bits
        ber = share * erfc(variance**-0.5).mean(axis=(1, 2))
        # Take the upper bound, so that a BER which never reaches the target gives an infinite loss.
        _, snr_db = crossing_bounds(self._snr_db, np.maximum(ber, 1e-300)[None], self._goal.at_ber)
        return float(snr_db[0])


def _with_dither(design: Design, shaped: Power) -> Power:
    """The shaped noise including the dither's. The quantizer's own error has a power of 1/3."""
    return shaped * (1 + 3 * design.front.dither_power) if design.front else shaped


def _cache_key(design: Design) -> Design:
    """The design without the fields that `_gains` does not depend on."""
    return design.model_copy(update={"amplitude": 0.0, "rms": None, "spec": None, "versions": None})
