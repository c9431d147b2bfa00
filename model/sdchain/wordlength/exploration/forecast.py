"""The loss that the noise budget predicts, without running a modulator."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc

from sdchain.filters.noise import background_power
from sdchain.link.scenario import LinkScenario
from sdchain.link.stages.symbols import Qam
from sdchain.records.design import Design
from sdchain.records.spec import NoiseModel
from sdchain.wordlength.loss.statistic import Goal, crossing_bounds
from sdchain.wordlength.noise_terms import Paths, Power

from .sampled_users import SampledUsers

_STEPS = np.array([-1, -0.5, -0.25, -0.1, 0, 0.1, 0.2, 0.35, 0.6, 1, 1.5])


class Forecast:
    """BER over the first trials' own channels, with every noise taken as white and Gaussian.

    Each design has its own zero-forcing weights. The signal's peak, which sets a safe design's
    scale, is the reference's in each trial times the ratio of their root-mean-square values.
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
        self._snr_db = snr_db + goal.reach * _STEPS
        self._paths = lru_cache(maxsize=8)(self._trace)
        self._users = SampledUsers(reference, snr_db, scenario, trials, noise_model)
        self._reference = self._crossing(
            reference, _with_dither(reference, self._trace(reference)[0].shaped)
        )

    def loss(self, design: Design) -> float:
        """A fixed-point design's predicted loss in dB; infinite if it is far beyond the goal."""
        quantized = design.quantized
        paths = self._paths(_shape_only(quantized))[0]
        noise = _with_dither(design, paths.shaped) + sum(
            paths.rounding_terms(design.require_fixed()).values()
        )
        return self._crossing(quantized, noise) - self._reference

    def rounding_loss(self, design: Design) -> float:
        """The part of `loss` that is due to the input's and the residue's words."""
        quantized = design.quantized
        exact = self._crossing(
            quantized, _with_dither(design, self._paths(_shape_only(quantized))[0].shaped)
        )
        return self.loss(design) + self._reference - exact if np.isfinite(exact) else np.inf

    def _trace(self, design: Design) -> tuple[Paths, NDArray[np.float64], NDArray[np.float64]]:
        """The paths to each user, the background noise, and each user's inverse gain at A = 1."""
        levels = design.levels
        background = np.array([background_power(levels, snr) for snr in self._snr_db])[
            :, None, None
        ]
        paths, shaped = self._users.paths(design)
        squares = (
            self._users.unshaped_noise * _with_dither(design, shaped) + background
        ) * self._users.tilt
        peaks = np.sum(self._users.peak * squares, axis=-1, keepdims=True)
        return paths, background, peaks / squares

    def _crossing(self, design: Design, noise: Power) -> float:
        _, background, inverse_gain = self._paths(_shape_only(design))
        variance = (
            (self._users.unshaped_noise * noise + background) * inverse_gain / design.drive**2
        )
        variance += self._users.floor
        share = 2 * (1 - 1 / self._qam.side) / self._qam.bits
        ber = share * erfc(variance**-0.5).mean(axis=(1, 2))
        _, at = crossing_bounds(self._snr_db, np.maximum(ber, 1e-300)[None], self._goal.at_ber)
        return float(at[0])


def _with_dither(design: Design, shaped: Power) -> Power:
    """The shaped noise, with that of the dither. The quantizer's own error has a power of 1/3."""
    return shaped * (1 + 3 * design.front.dither_power) if design.front else shaped


def _shape_only(design: Design) -> Design:
    """The design without what the paths do not depend on, as a key for them."""
    return design.model_copy(update={"amplitude": 0.0, "rms": None, "spec": None, "versions": None})
