"""Imperfect antennas and DACs: one array's errors."""

import math

import numpy as np
from numpy.typing import NDArray

from sdchain.records.radio import ImpairmentsSpec

NEPERS_PER_DB = math.log(10) / 20
STEP = 2  # between two levels


def draw_gains(
    spec: ImpairmentsSpec, antennas: int, rng: np.random.Generator
) -> NDArray[np.complex128]:
    """Each antenna's complex gain. The errors scale with `spec`; the draws do not depend on it."""
    gain, phase = rng.normal(size=(2, antennas))
    gains = np.exp(gain * spec.gain_db * NEPERS_PER_DB + 1j * phase * math.radians(spec.phase_deg))
    gains[rng.permutation(antennas)[: spec.dead_antennas]] = 0
    return gains


def draw_level_errors(
    spec: ImpairmentsSpec, antennas: int, levels: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """What each DAC adds to each of its levels, with the shape (antennas, 2, levels)."""
    return rng.normal(size=(antennas, 2, levels)) * (STEP * spec.level_error)
