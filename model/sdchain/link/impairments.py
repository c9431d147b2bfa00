"""Imperfect antennas and DACs: one array's errors, and the noise floors that they leave."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sdchain.records.radio import ImpairmentsSpec

_NEPERS = math.log(10) / 20
_STEP = 2


def draw_gains(
    spec: ImpairmentsSpec, antennas: int, rng: np.random.Generator
) -> NDArray[np.complex128]:
    """Each antenna's complex gain. The errors scale with `spec`; the draws do not depend on it."""
    gain, phase = rng.normal(size=(2, antennas))
    gains = np.exp(gain * spec.gain_db * _NEPERS + 1j * phase * math.radians(spec.phase_deg))
    gains[rng.permutation(antennas)[: spec.dead_antennas]] = 0
    return gains


def draw_level_errors(
    spec: ImpairmentsSpec, antennas: int, levels: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """What each DAC adds to each of its levels, with the shape (antennas, 2, levels)."""
    return rng.normal(size=(antennas, 2, levels)) * (_STEP * spec.level_error)


@dataclass(frozen=True)
class Mismatch:
    """The moments of an antenna's gain, over arrays drawn from one `[impairments]` table.

    Of the power that the antennas are given, the share `coherent` arrives as if they were perfect.
    The shares `gain_phase` and `dead` are scattered evenly over all directions. `levels` is the
    power of the DACs' own errors, where 1 is an unshaped quantizer's.
    """

    coherent: float
    gain_phase: float
    dead: float
    levels: float

    @classmethod
    def of(cls, spec: ImpairmentsSpec, antennas: int) -> Self:
        gain, phase = (spec.gain_db * _NEPERS) ** 2, math.radians(spec.phase_deg) ** 2
        alive = 1 - spec.dead_antennas / antennas
        mean_square, squared_mean = math.exp(2 * gain), math.exp(gain - phase)
        return cls(
            coherent=alive**2 * squared_mean,
            gain_phase=alive * (mean_square - squared_mean),
            dead=alive * (1 - alive) * squared_mean,
            levels=alive * mean_square * 3 * (_STEP * spec.level_error) ** 2,
        )

    def floors(self, radiated: float) -> dict[str, float]:
        """Each floor against the signal that arrives, where P is `radiated` on average."""
        floors = {
            "gain_and_phase": self.gain_phase * radiated,
            "dead_antennas": self.dead * radiated,
            "dac_levels": self.levels,
        }
        return {name: power / self.coherent for name, power in floors.items() if power}
