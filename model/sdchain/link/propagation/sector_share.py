"""How much of the channels' power comes from outside the sector, where shaping adds noise."""

import math
from functools import lru_cache

import numpy as np

from sdchain.link.waveform import Complex

Span = tuple[float, float]

_APERTURE = 256  # a longer axis is judged in pieces of this many antennas
_LEFT_OVER = 0.005  # of the power of a path inside the sector, along each axis


def share_outside(
    users: Complex, spacing: tuple[float, ...], azimuth: Span, elevation: Span
) -> float:
    """The mean share of a user's power that no mix of paths from inside the sector can explain.

    `users` has the shape (users, parts, horizontal, vertical), where a user's parts are paths or
    subcarriers whose powers add up. Each is projected on the span of the sector's steering vectors.
    A spatial spectrum would count the array's own sidelobes, and this does not.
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
    """The fewest orthonormal columns that span every path from `low` to `high` turns an antenna."""
    turns = np.linspace(low, min(high, low + 1), 4 * antennas + 8)
    steering = np.exp(2j * np.pi * np.outer(np.arange(antennas), turns)) / math.sqrt(antennas)
    columns = np.linalg.svd(steering, full_matrices=False)[0]
    held = np.cumsum(np.abs(columns.conj().T @ steering) ** 2, axis=0).min(axis=1)
    return np.asarray(columns[:, : np.searchsorted(held, 1 - _LEFT_OVER) + 1], np.complex128)
