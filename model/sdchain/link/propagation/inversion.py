"""The inverses of thousands of small matrices, which LAPACK would take one call at a time."""

import numpy as np

from sdchain.link.waveform import Complex
from sdchain.modulator.compiled.simd import compiled

_SIDE_BY_SIDE = 32


@compiled
def invert_in_place(grams: Complex) -> None:
    """Invert each `grams[:, :, n]` by Gauss-Jordan elimination, many of them side by side.

    They are Hermitian and positive definite, so need no pivoting. One that is not gets a diagonal
    that is not finite, or not positive.
    """
    size, _, count = grams.shape
    re, im = np.ones((size, size, _SIDE_BY_SIDE)), np.zeros((size, size, _SIDE_BY_SIDE))
    a, b = np.empty(_SIDE_BY_SIDE), np.empty(_SIDE_BY_SIDE)
    for first in range(0, count, _SIDE_BY_SIDE):
        width = min(_SIDE_BY_SIDE, count - first)
        for i, j, n in np.ndindex(size, size, width):
            re[i, j, n], im[i, j, n] = grams[i, j, first + n].real, grams[i, j, first + n].imag
        for k in range(size):
            for n in range(_SIDE_BY_SIDE):
                a[n], re[k, k, n], im[k, k, n] = 1 / re[k, k, n], 1, 0
            for j in range(size):
                for n in range(_SIDE_BY_SIDE):
                    re[k, j, n] *= a[n]
                    im[k, j, n] *= a[n]
            for i in range(size):
                if i == k:
                    continue
                for n in range(_SIDE_BY_SIDE):
                    a[n], b[n], re[i, k, n], im[i, k, n] = re[i, k, n], im[i, k, n], 0, 0
                for j in range(size):
                    x, y, to_re, to_im = re[k, j], im[k, j], re[i, j], im[i, j]
                    for n in range(_SIDE_BY_SIDE):
                        to_re[n] -= a[n] * x[n] - b[n] * y[n]
                        to_im[n] -= a[n] * y[n] + b[n] * x[n]
        for i, j, n in np.ndindex(size, size, width):
            grams[i, j, first + n] = complex(re[i, j, n], im[i, j, n])
