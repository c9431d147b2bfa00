"""How much of the channels' power comes from outside the sector, where shaping adds noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy
from numpy.typing import NDArray

from sdchain.link.waveform import Complex
from sdchain.records.array import Array

Span = tuple[float, float]

_OVERSAMPLING = 4
_LEAST_GRID = 64
_MOST_PARTS = 32


@dataclass(frozen=True)
class SectorShare:
    """Shares of a user's power, on average. `mirrored` is `outside` for the conjugate channels."""

    outside: float
    mirrored: float


def grid_shape(array: Array) -> tuple[int, ...]:
    return tuple(max(_OVERSAMPLING * count, _LEAST_GRID) for count in array.shape)


def measure_sector_share(
    array: Array, azimuth: Span, elevation: Span, users: Iterator[Complex]
) -> SectorShare:
    """From each user's spatial spectrum, which is what this array, with its aperture, sees of it.

    A user is given as rows of antennas, such as paths or subcarriers, whose powers add up.
    """
    shape, axes = grid_shape(array), range(-array.axes, 0)
    spectrum, count = np.zeros(shape), 0
    for rows in users:
        some = rows[:: -(-len(rows) // _MOST_PARTS)].reshape(-1, *array.shape)
        power = np.sum(np.abs(scipy.fft.ifftn(some, shape, axes)) ** 2, axis=0)
        spectrum, count = spectrum + power / power.sum(), count + 1
    shares = (spectrum[~_inside(array, azimuth, elevation, sign)].sum() / count for sign in (1, -1))
    return SectorShare(*map(float, shares))


def _inside(array: Array, azimuth: Span, elevation: Span, sign: int) -> NDArray[np.bool_]:
    """The bins at which some direction of the sector lies, grating lobes included."""
    turns = np.meshgrid(*(sign * scipy.fft.fftfreq(n) for n in grid_shape(array)), indexing="ij")
    (left, right), (bottom, top) = np.sin(np.radians([azimuth, elevation]))
    inside = np.zeros(turns[0].shape, dtype=np.bool_)
    reaches = (int(spacing + 0.5) for spacing in array.spacing)
    for lobes in product(*(range(-reach, reach + 1) for reach in reaches)):
        cosines = [(t + lobe) / d for t, lobe, d in zip(turns, lobes, array.spacing, strict=True)]
        across, up = cosines[0], cosines[1] if array.axes == 2 else np.zeros(1)
        level = np.sqrt(np.maximum(1 - up**2, 0))
        inside |= (
            (bottom <= up) & (up <= top) & (left * level <= across) & (across <= right * level)
        )
    return inside
