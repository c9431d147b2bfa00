"""Steps on the integer grid that change the noise little.

Neighbouring taps look almost alike from a narrow sector, so the good taps lie along thin valleys
that no axis follows. The short vectors of the lattice, measured by the noise they add, do.
"""

import numpy as np
from numpy.typing import NDArray

from .kernels import reduce_basis

_BASES = 6
_PAIRS_A_PART = 3


def short_moves(
    form: NDArray[np.float64], used: NDArray[np.bool_], rng: np.random.Generator
) -> NDArray[np.int64]:
    """Rows of integer steps that are short under the quadratic `form`, and the unit steps.

    `form` is scaled so that 1 is the price of a unit of amplitude. Each of several reduced bases
    puts a random price on each part, and a higher one on those that are not `used`, since a step
    away from zero always costs amplitude.
    """
    size = len(form)
    found = [np.eye(size)]
    for _ in range(_BASES):
        price = 10 ** (rng.uniform(-2, 0.5) + rng.uniform(-0.5, 0.5, size))
        price[~used] *= 10 ** rng.uniform(0, 3)
        metric = form + np.diag(price + 1e-11 * np.trace(form))
        factor, basis = np.linalg.cholesky(metric), np.eye(size)
        reduce_basis(factor, basis)
        gram = factor @ factor.T
        one, other = np.triu_indices(size, 1)
        overlap = gram[one, other]
        lengths = gram[one, one] + gram[other, other] - 2 * np.abs(overlap)
        pairs = np.argsort(lengths, kind="stable")[: _PAIRS_A_PART * size]
        signs = np.where(overlap[pairs, None] > 0, -1, 1)
        found += [basis, basis[one[pairs]] + signs * basis[other[pairs]]]
    return np.concatenate(found).astype(np.int64)
