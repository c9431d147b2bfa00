"""The noise floors that imperfect antennas and DACs leave, predicted and drawn."""

import math
from dataclasses import dataclass

import numpy as np

from sdchain.link.stages.dac import MismatchedDac
from sdchain.link.waveform import Complex
from sdchain.records.radio import LEVEL_STEP, NEPERS_PER_DB, ImpairmentsSpec
from sdchain.system.errors import InputError

from .noise_terms import Power


@dataclass(frozen=True)
class Floors:
    """The arrays that one `[impairments]` table describes, on average.

    Antenna n sends G[n] times its DAC's output. The mean of G keeps the noise's shape, and its
    variance scatters the noise evenly over all directions. It scatters the signal too, unless the
    precoder is calibrated. Every error is given against the signal that arrives.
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
    def _alive(self) -> float:
        return 1 - self.spec.dead_antennas / self.antennas

    @property
    def _variances(self) -> tuple[float, float]:
        return (self.spec.gain_db * NEPERS_PER_DB) ** 2, math.radians(self.spec.phase_deg) ** 2

    @property
    def _arriving(self) -> float:
        """The signal's gain: the mean of G, or of |G| if the precoder undoes the phases."""
        gain, phase = self._variances
        return self._alive * math.exp((gain - phase * (not self.spec.calibrated)) / 2)

    def terms(
        self, shaped: Power, noise: float, signal: float, unshaped: float
    ) -> dict[str, Power]:
        """What the errors add to the `shaped` noise of a perfect array.

        `noise` and `signal` are the powers that an antenna sends, and `unshaped` is that of a
        quantizer by itself, all in the units of `shaped`.
        """
        (gain, phase), alive, arriving = self._variances, self._alive, self._arriving**2
        mean_square, squared_mean = math.exp(2 * gain), math.exp(gain - phase)
        uneven = alive * (mean_square - squared_mean) / arriving
        dead = alive * (1 - alive) * squared_mean / arriving
        levels = alive * mean_square * 3 * (LEVEL_STEP * self.spec.level_error) ** 2 / arriving
        floors = {
            "gain_and_phase": uneven * noise,
            "dead_antennas": dead * noise,
            "dac_levels": levels * unshaped,
            "scattered_signal": 0 if self.spec.calibrated else (uneven + dead) * signal,
        }
        terms = {name: np.full_like(shaped, power) for name, power in floors.items() if power}
        if phase and self.spec.calibrated:
            terms["gain_and_phase"] += math.expm1(-phase) * shaped
        return terms

    def error(self, x: Complex, output: Complex) -> Complex:
        """What is sent beside the signal, when each row of antennas leaves another array."""
        from sdchain.link.stages.channel import draw_gains

        rng, error = np.random.default_rng(0), output - x
        dac = MismatchedDac(level_error=self.spec.level_error)
        for row, wanted in zip(error, x, strict=True):
            gains = draw_gains(self.spec, self.antennas, rng) / self._arriving
            row += dac.level_errors(self.antennas, 1, rng).ravel().view(np.complex128)
            row *= gains
            if not self.spec.calibrated:
                row += (gains - 1) * wanted
        return error
