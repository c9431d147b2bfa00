"""Predicts and simulates the noise floors caused by imperfect antennas and DACs."""

import math
from dataclasses import dataclass

import numpy as np

from sdchain.link.stages.dac import MismatchedDac
from sdchain.link.waveform import Complex
from sdchain.records.radio import LEVEL_STEP, NEPERS_PER_DB, ImpairmentsSpec
from sdchain.system.errors import InputError

from .noise_terms import Power


@dataclass(frozen=True)
class ImpairmentFloors:
    """The effect of one `[impairments]` table, averaged over random arrays.

    Antenna n sends G[n] times its DAC's output. The mean of G preserves the noise shaping, and the
    variance of G scatters noise evenly over all directions. The variance scatters the signal too,
    unless the precoder is calibrated. All errors are normalized by the signal's mean gain.
    """

    spec: ImpairmentsSpec
    antennas: int

    def __post_init__(self) -> None:
        if self.spec.dead_antennas >= self.antennas:
            raise InputError(
                f"impairments.dead_antennas: must be below the design's {self.antennas} antennas, "
                f"not {self.spec.dead_antennas}"
            )

    @property
    def _live_fraction(self) -> float:
        return 1 - self.spec.dead_antennas / self.antennas

    @property
    def _variances(self) -> tuple[float, float]:
        """The variances of the gain error in nepers and of the phase error in radians."""
        return (self.spec.gain_db * NEPERS_PER_DB) ** 2, math.radians(self.spec.phase_deg) ** 2

    @property
    def _signal_gain(self) -> float:
        """The signal's gain: the mean of G, or of |G| if the precoder undoes the phases."""
        gain, phase = self._variances
        exponent = gain if self.spec.calibrated else gain - phase
        return self._live_fraction * math.exp(exponent / 2)

    def terms(
        self, shaped: Power, noise: float, signal: float, unshaped: float
    ) -> dict[str, Power]:
        """The noise powers that the impairments add to the `shaped` noise of a perfect array.

        `noise` and `signal` are the powers that one antenna sends, and `unshaped` is the noise
        power of a quantizer without feedback, all in the units of `shaped`.
        """
        gain, phase = self._variances
        live, signal_power_gain = self._live_fraction, self._signal_gain**2
        mean_square, squared_mean = math.exp(2 * gain), math.exp(gain - phase)
        mismatch = live * (mean_square - squared_mean) / signal_power_gain
        dead = live * (1 - live) * squared_mean / signal_power_gain
        levels = (
            live * mean_square * 3 * (LEVEL_STEP * self.spec.level_error) ** 2 / signal_power_gain
        )
        floors = {
            "gain_and_phase": mismatch * noise,
            "dead_antennas": dead * noise,
            "dac_levels": levels * unshaped,
            "scattered_signal": 0 if self.spec.calibrated else (mismatch + dead) * signal,
        }
        terms = {name: np.full_like(shaped, power) for name, power in floors.items() if power}
        if phase and self.spec.calibrated:
            terms["gain_and_phase"] += math.expm1(-phase) * shaped
        return terms

    def error(self, x: Complex, output: Complex) -> Complex:
        """The transmitted signal minus `x`, with new random impairments for each vector (row)."""
        from sdchain.link.stages.channel import draw_gains

        rng, error = np.random.default_rng(0), output - x
        dac = MismatchedDac(level_error=self.spec.level_error)
        for row, signal in zip(error, x, strict=True):
            gains = draw_gains(self.spec, self.antennas, rng) / self._signal_gain
            row += dac.level_errors(self.antennas, 1, rng).ravel().view(np.complex128)
            row *= gains
            if not self.spec.calibrated:
                row += (gains - 1) * signal
        return error
