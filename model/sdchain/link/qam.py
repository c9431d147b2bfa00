"""Square, Gray-coded QAM. A symbol is a pair of indices, each standing for 2k - (side - 1)."""

import math

import numpy as np
from numpy.typing import NDArray


class Qam:
    """`distances` holds the bits by which the labels of two indices differ."""

    def __init__(self, order: int) -> None:
        self.side = math.isqrt(order)
        self.bits = order.bit_length() - 1
        labels = np.arange(self.side) ^ (np.arange(self.side) >> 1)
        self.distances = np.bitwise_count(labels[:, None] ^ labels).astype(np.int64)

    def points(self, indices: NDArray[np.int64]) -> NDArray[np.complex128]:
        """The constellation points for indices with I then Q on the last axis."""
        return (2.0 * indices - (self.side - 1)).view(np.complex128)[..., 0]
