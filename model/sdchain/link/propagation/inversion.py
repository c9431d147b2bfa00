"""Inverts thousands of small Hermitian matrices at once; LAPACK needs a call for each.

The matrices are packed as their lower triangles: a row for each entry, in the order of
`np.tril_indices`, and a column for each matrix.
"""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from sdchain.link.waveform import Complex
from sdchain.modulator.compiled.simd import STRIP, compiled, load_strip, store

_inline = numba.njit(inline="always")


@_inline
def _row(i: int, j: int) -> int:
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


def diagonal(triangles: Complex, size: int) -> NDArray[np.float64]:
    return triangles[np.cumsum(np.arange(1, size + 1)) - 1].real


@compiled
def invert(triangles: Complex, size: int) -> None:
    """Replace each matrix with its inverse, working on `STRIP` matrices in parallel.

    Positive definite matrices need no pivoting. If a matrix is not positive definite, the diagonal
    of its result is not finite or not positive.
    """
    re, im = np.ones((len(triangles), STRIP)), np.zeros((len(triangles), STRIP))
    column = np.empty((2, size, STRIP))
    for first in range(0, triangles.shape[1], STRIP):
        width = min(STRIP, triangles.shape[1] - first)
        for row in range(len(triangles)):
            for n in range(width):
                value = triangles[row, np.uint64(first + n)]
                re[row, n], im[row, n] = value.real, value.imag
        for k in range(size):
            _sweep(re, im, k, column[0], column[1])
        for row in range(len(triangles)):
            for n in range(width):
                triangles[row, np.uint64(first + n)] = complex(-re[row, n], -im[row, n])


@_inline
def _sweep(re: Any, im: Any, k: int, column_re: Any, column_im: Any) -> None:
    """A Gauss-Jordan step that keeps A Hermitian. Applying it for every `k` gives -A⁻¹."""
    pivot = load_strip(re, _row(k, k) * STRIP)
    scale = (pivot * 0 + 1) / pivot
    for i in range(len(column_re)):
        at = _row(i, k) * STRIP
        store(column_re, i * STRIP, load_strip(re, at))
        store(column_im, i * STRIP, load_strip(im, at) * (-1 if i < k else 1))
    for i in range(len(column_re)):
        a, b = load_strip(column_re, i * STRIP) * scale, load_strip(column_im, i * STRIP) * scale
        for j in range(i + 1):
            at = (_row(i, 0) + j) * STRIP
            c, d = load_strip(column_re, j * STRIP), load_strip(column_im, j * STRIP)
            store(re, at, load_strip(re, at) - (a * c + b * d))
            store(im, at, load_strip(im, at) - (b * c - a * d))
    for i in range(len(column_re)):
        at = _row(i, k) * STRIP
        store(re, at, load_strip(column_re, i * STRIP) * scale)
        store(im, at, load_strip(column_im, i * STRIP) * scale * (-1 if i < k else 1))
    store(re, _row(k, k) * STRIP, scale * -1)
    store(im, _row(k, k) * STRIP, scale * 0)


@compiled
def multiply(triangles: Complex, vectors: Complex) -> Complex:
    """Multiply each matrix by its own `vectors`, whose shape is (size, any, matrices)."""
    products = np.zeros_like(vectors)
    for i in range(len(vectors)):
        for j in range(len(vectors)):
            entries, sign = triangles[_row(i, j)], -1 if i < j else 1
            for m in range(vectors.shape[1]):
                total, values = products[i, m], vectors[j, m]
                for n in range(len(entries)):
                    total[n] += complex(entries[n].real, entries[n].imag * sign) * values[n]
    return products
