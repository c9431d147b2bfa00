"""Measures the share of the channels' power outside the sector, where shaping adds noise."""

import math
from functools import lru_cache

import numpy as np

from sdchain.link.waveform import Complex

Span = tuple[float, float]

_APERTURE = 256  # a longer axis is split into pieces of this many antennas
_MAX_MISSED = 0.005  # the share of an in-sector path's power that the basis may miss, on each axis


def share_outside(
    users: Complex, spacing: tuple[float, ...], azimuth: Span, elevation: Span
) -> float:
    """The mean share of a user's power outside the span of the sector's steering vectors.

    `users` has the shape (users, parts, horizontal, vertical), where a user's parts are paths or
    subcarriers whose powers add up. Each part is projected on that span. Unlike a spatial spectrum,
    the projection does not count the array's own sidelobes as power outside the sector.
    """
    (left, right), (bottom, top) = np.sin(np.radians([azimuth, elevation]))
    levels = np.cos(np.radians([*elevation, np.clip(0, *elevation)]))
    across = np.outer([left, right], levels)
    sines = [(across.min(), across.max()), (bottom, top)]
    inside = users
    for axis, step, (low, high) in zip((2, 3), spacing, sines, strict=False):
        pieces = np.array_split(inside, math.ceil(users.shape[axis] / _APERTURE), axis)
        parts = (
            np.tensordot(it, _basis(it.shape[axis], step * low, step * high), (axis, 0))
            for it in pieces
        )
        inside = np.moveaxis(np.concatenate(list(parts), axis=-1), -1, axis)
    kept, whole = (np.sum(np.abs(it) ** 2, axis=(1, 2, 3)) for it in (inside, users))
    return max(1 - float(np.mean(kept / whole)), 0)


@lru_cache(maxsize=16)
def _basis(antennas: int, low: float, high: float) -> Complex:
    """The smallest orthonormal basis for paths of `low` to `high` cycles of phase per antenna."""
    turns = np.linspace(low, min(high, low + 1), 4 * antennas + 8)
    steering = np.exp(2j * np.pi * np.outer(np.arange(antennas), turns)) / math.sqrt(antennas)
    columns = np.linalg.svd(steering, full_matrices=False)[0]
    captured = np.cumsum(np.abs(columns.conj().T @ steering) ** 2, axis=0).min(axis=1)
    return np.asarray(columns[:, : np.searchsorted(captured, 1 - _MAX_MISSED) + 1], np.complex128)
