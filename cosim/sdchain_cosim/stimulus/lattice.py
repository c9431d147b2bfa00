"""Finds a lattice vector close to a target, by LLL reduction and Babai's nearest-plane method.

The recurrences are those of the integral LLL algorithm (de Weger), so all arithmetic is in exact
integers.
"""

from collections.abc import Sequence
from operator import mul


class Lattice:
    """The integer combinations of some linearly independent rows."""

    def __init__(self, rows: Sequence[Sequence[int]]) -> None:
        self._rows = [list(row) for row in rows]
        # `_grams[k]` is the Gram determinant of the first k rows. `_weights` are the Gram-Schmidt
        # coefficients, scaled by those determinants to make them integers.
        self._grams = [1]
        self._weights: list[list[int]] = []
        for row in self._rows:
            weights = self._project(row)
            self._grams.append(self._deflate(sum(map(mul, row, row)), weights, weights))
            self._weights.append(weights)
        k = 1
        while k < len(self._rows):
            self._size_reduce(self._rows[k], self._weights[k])
            before, this, after = self._grams[k - 1 : k + 2]
            if 4 * (before * after + self._weights[k][k - 1] ** 2) < 3 * this**2:
                self._swap(k)
                k = max(k - 1, 1)
            else:
                k += 1

    def near(self, target: Sequence[int]) -> list[int]:
        """A lattice vector close to `target`."""
        rest = list(target)
        self._size_reduce(rest, self._project(rest))
        return [part - remainder for part, remainder in zip(target, rest, strict=True)]

    def _deflate(self, product: int, first: list[int], second: list[int]) -> int:
        """The scaled inner product of two vectors, less their parts along the earlier rows."""
        for i, (a, b) in enumerate(zip(first, second, strict=True)):
            product = (self._grams[i + 1] * product - a * b) // self._grams[i]
        return product

    def _project(self, vector: list[int]) -> list[int]:
        """The scaled Gram-Schmidt coefficients of `vector`."""
        weights: list[int] = []
        for row, known in zip(self._rows, self._weights, strict=False):
            weights.append(self._deflate(sum(map(mul, vector, row)), weights, known))
        return weights

    def _size_reduce(self, vector: list[int], weights: list[int]) -> None:
        """Size-reduce `vector` and its coefficients in place, by subtracting multiples of rows."""
        for j in reversed(range(len(weights))):
            gram = self._grams[j + 1]
            if times := (2 * weights[j] + gram) // (2 * gram):
                vector[:] = [a - times * b for a, b in zip(vector, self._rows[j], strict=True)]
                weights[j] -= times * gram
                for i, weight in enumerate(self._weights[j]):
                    weights[i] -= times * weight

    def _swap(self, k: int) -> None:
        rows, weights, grams = self._rows, self._weights, self._grams
        rows[k - 1], rows[k] = rows[k], rows[k - 1]
        pivot = weights[k][k - 1]
        weights[k - 1], weights[k] = weights[k][:-1], [*weights[k - 1], pivot]
        gram = (grams[k - 1] * grams[k + 1] + pivot**2) // grams[k]
        for later in weights[k + 1 :]:
            old = later[k]
            later[k] = (grams[k + 1] * later[k - 1] - pivot * old) // grams[k]
            later[k - 1] = (gram * old + pivot * later[k]) // grams[k + 1]
        grams[k] = gram
