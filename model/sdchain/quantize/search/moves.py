"""Generates annealing moves: integer steps of the taps that change the noise little.

Over a narrow sector, neighbouring taps have almost the same response, so the objective is badly
conditioned and changing one tap at a time makes little progress. Lattice reduction, with the added
noise as the metric, finds steps that change several taps together.
"""

import numpy as np
from numpy.typing import NDArray

from .kernels import reduce_basis

_BASES = 6
_PAIRS_PER_PART = 3


def short_moves(
    form: NDArray[np.float64], nonzero: NDArray[np.bool_], rng: np.random.Generator
) -> NDArray[np.int64]:
    """Integer steps, one in each row: the unit steps, and others that are short under `form`.

    d·`form`·d is the noise that the step d adds, in units of (present noise)/A², where A is the
    amplitude in LSBs. So a step of length 1 adds 1/A of the noise's rms, just as one LSB is 1/A of
    the amplitude. Several bases are reduced, each with a random penalty on every part. Parts
    outside the mask `nonzero` get a higher one, since a step away from zero always costs amplitude.
    """
    size = len(form)
    moves = [np.eye(size)]
    for _ in range(_BASES):
        penalty = 10 ** (rng.uniform(-2, 0.5) + rng.uniform(-0.5, 0.5, size))
        penalty[~nonzero] *= 10 ** rng.uniform(0, 3)
        metric = form + np.diag(penalty + 1e-11 * np.trace(form))
        factor, basis = np.linalg.cholesky(metric), np.eye(size)
        reduce_basis(factor, basis)
        gram = factor @ factor.T
        first, second = np.triu_indices(size, 1)
        overlap = gram[first, second]
        lengths = gram[first, first] + gram[second, second] - 2 * np.abs(overlap)
        pairs = np.argsort(lengths, kind="stable")[: _PAIRS_PER_PART * size]
        signs = np.where(overlap[pairs, None] > 0, -1, 1)
        moves += [basis, basis[first[pairs]] + signs * basis[second[pairs]]]
    return np.concatenate(moves).astype(np.int64)
