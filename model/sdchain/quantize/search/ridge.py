"""Searches for the integer taps of a tuned design, whose objective is quadratic.

Near its optimum, a tuned design's cost is its mean noise plus λ‖g‖₂². λ is the Lagrange multiplier
of the bound on the taps, and accounts for overload.
"""

import numpy as np
from numpy.typing import NDArray

from sdchain.filters.bounded import with_ridge
from sdchain.records.formats import count_digits

_SWEEPS = 20
_DIGIT_PENALTIES = np.concatenate([[0], np.geomspace(1e-12, 1e3, 91)])


def search_ridge(
    form: NDArray[np.complex128], taps: NDArray[np.complex128], frac: int, budget: int | None
) -> NDArray[np.int64]:
    """Re and Im of each tap in turn, in units of 2^-frac, with at most `budget` signed digits.

    The parts are rounded one at a time, with the remaining parts compensating for each error, and
    are then refined by coordinate descent. With a budget, this is repeated over a range of
    penalties per digit, and the best result within the budget is returned.
    """
    ridge = with_ridge(form, float(np.linalg.norm(taps))).ridge
    regularized = form[1:, 1:] + ridge * np.eye(len(taps))
    # The same Hermitian form, as a real matrix over the interleaved Re and Im parts.
    curvature = np.kron(regularized.real, np.eye(2)) + np.kron(regularized.imag, [[0, -1], [1, 0]])
    ideal = np.ldexp(taps.view(np.float64), frac)

    def loss(parts: NDArray[np.int64]) -> float:
        return float((parts - ideal) @ curvature @ (parts - ideal))

    candidates = [np.rint(ideal).astype(np.int64), np.zeros(len(ideal), dtype=np.int64)]
    penalties = np.zeros(1) if budget is None else _DIGIT_PENALTIES
    for penalty in penalties * 4.0**frac:
        rounded = _round_sequentially(curvature, ideal, penalty)
        candidates.append(_coordinate_descent(curvature, ideal, rounded, penalty))
    if budget is not None:
        candidates = [parts for parts in candidates if count_digits(parts) <= budget]
    return min(candidates, key=loss)


def _nearest(value: float, curvature: float, penalty: float) -> int:
    """The integer that minimizes curvature·error² + penalty·digits."""
    if not penalty:
        return round(value)
    shifts = range(int(abs(value)).bit_length() + 1)
    candidates = {(int(value // 2**shift) + up) << shift for shift in shifts for up in (0, 1)}
    return min(
        sorted(candidates), key=lambda n: curvature * (n - value) ** 2 + penalty * count_digits([n])
    )


def _round_sequentially(
    curvature: NDArray[np.float64], ideal: NDArray[np.float64], penalty: float
) -> NDArray[np.int64]:
    """Round by Babai's nearest-plane algorithm, from the longest delay to the shortest."""
    upper = np.linalg.cholesky(curvature + 1e-12 * np.eye(len(ideal))).T
    parts = np.zeros(len(ideal), dtype=np.int64)
    for n in reversed(range(len(ideal))):
        shift = upper[n, n + 1 :] @ (parts - ideal)[n + 1 :] / upper[n, n]
        parts[n] = _nearest(ideal[n] - shift, upper[n, n] ** 2, penalty)
    return parts


def _coordinate_descent(
    curvature: NDArray[np.float64],
    ideal: NDArray[np.float64],
    parts: NDArray[np.int64],
    penalty: float,
) -> NDArray[np.int64]:
    for _ in range(_SWEEPS):
        before = parts.copy()
        for n, row in enumerate(curvature):
            parts[n] = _nearest(parts[n] - row @ (parts - ideal) / row[n], row[n], penalty)
        if np.array_equal(parts, before):
            break
    return parts
