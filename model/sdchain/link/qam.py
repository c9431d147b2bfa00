"""Square, Gray-coded QAM. A symbol is a pair of indices, each standing for 2k - (side - 1)."""

import math

import numpy as np
from numpy.typing import NDArray


class Qam:
    def __init__(self, order: int) -> None:
        self.side = math.isqrt(order)
        self.bits = order.bit_length() - 1
        labels = np.arange(self.side) ^ (np.arange(self.side) >> 1)
        self._distance = np.bitwise_count(labels[:, None] ^ labels).ravel()

    def points(self, indices: NDArray[np.int64]) -> NDArray[np.complex128]:
        """The constellation points for indices with I then Q on the last axis."""
        return (2.0 * indices - (self.side - 1)).view(np.complex128)[..., 0]

    def bit_errors(self, sent: NDArray[np.int64], received: NDArray[np.complex128]) -> int:
        """The wrong bits after deciding for the nearest point."""
        rails = np.ascontiguousarray(received).view(np.float64).reshape(sent.shape)
        decided = np.clip((rails + self.side) / 2, 0, self.side - 1).astype(np.int64)
        return int(self._distance[sent * self.side + decided].sum())
