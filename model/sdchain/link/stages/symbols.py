"""The QAM symbols that a trial sends to its users."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sdchain.link.waveform import Complex, Waveform


class Qam:
    """Square, Gray-coded QAM. A symbol is a pair of indices k, each the level 2k - (side - 1).

    `distances[a, b]` is the number of bits that are wrong when index a is decided as index b.
    """

    def __init__(self, order: int) -> None:
        self.side = math.isqrt(order)
        self.bits = order.bit_length() - 1
        self.mean_power = 2 * (order - 1) / 3
        labels = np.arange(self.side) ^ (np.arange(self.side) >> 1)
        self.distances = np.bitwise_count(labels[:, None] ^ labels).astype(np.int64)

    def points(self, indices: NDArray[np.int64]) -> NDArray[np.complex128]:
        """The constellation points for indices with I then Q on the last axis."""
        return (2.0 * indices - (self.side - 1)).view(np.complex128)[..., 0]


class Symbols:
    """Random symbols: `indices` of shape (users, count, 2), and their complex `points`."""

    def __init__(
        self, qam: Qam, waveform: Waveform, users: int, count: int, rng: np.random.Generator
    ) -> None:
        self.qam, self.waveform = qam, waveform
        self.indices = rng.integers(qam.side, size=(users, count, 2))
        self.points = qam.points(self.indices)

    @property
    def by_subcarrier(self) -> Complex:
        """The points, in the shape (users, OFDM symbols, subcarriers)."""
        return self.points.reshape(len(self.points), -1, len(self.waveform.used))

    @cached_property
    def samples(self) -> Complex:
        """Each user's own symbols as time samples, without the cyclic prefixes."""
        return self.waveform.to_samples(self.by_subcarrier).reshape(len(self.points), -1)
