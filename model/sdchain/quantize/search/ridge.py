"""Integer taps for a tuned design, whose objective is a plain quadratic.

Near its optimum, a tuned design loses by its mean noise plus λ‖g‖₂², where λ is the price that the
bound on its taps puts on overload.
"""

import numpy as np
from numpy.typing import NDArray

from sdchain.filters.bounded import with_ridge
from sdchain.records.formats import count_digits

_SWEEPS = 20
_PRICES = np.concatenate([[0], np.geomspace(1e-12, 1e3, 91)])


def search_ridge(
    form: NDArray[np.complex128], taps: NDArray[np.complex128], frac: int, budget: int | None
) -> NDArray[np.int64]:
    """Re and Im of each tap in turn, in units of 2^-frac, with at most `budget` signed digits.

    Parts are rounded one at a time, the others making up for each, and then improved singly. Under
    a budget that is done at each of many prices for a digit.
    """
    ridge = with_ridge(form, float(np.linalg.norm(taps)))[1]
    loaded = form[1:, 1:] + ridge * np.eye(len(taps))
    curvature = np.kron(loaded.real, np.eye(2)) + np.kron(loaded.imag, [[0, -1], [1, 0]])
    ideal = np.ldexp(taps.view(np.float64), frac)

    def loss(parts: NDArray[np.int64]) -> float:
        return float((parts - ideal) @ curvature @ (parts - ideal))

    found = [np.rint(ideal).astype(np.int64), np.zeros(len(ideal), dtype=np.int64)]
    for price in _PRICES[: 1 if budget is None else None] * 4.0**frac:
        found.append(_improve(curvature, ideal, _round_in_turn(curvature, ideal, price), price))
    return min((p for p in found if budget is None or count_digits(p) <= budget), key=loss)


def _nearest(value: float, curvature: float, price: float) -> int:
    """The integer with the least curvature·error² + price·digits."""
    if not price:
        return round(value)
    grids = range(int(abs(value)).bit_length() + 1)
    near = {(int(value // 2**shift) + up) << shift for shift in grids for up in (0, 1)}
    return min(sorted(near), key=lambda n: curvature * (n - value) ** 2 + price * count_digits([n]))


def _round_in_turn(
    curvature: NDArray[np.float64], ideal: NDArray[np.float64], price: float
) -> NDArray[np.int64]:
    """Babai's nearest plane, from the longest delay to the shortest."""
    upper = np.linalg.cholesky(curvature + 1e-12 * np.eye(len(ideal))).T
    parts = np.zeros(len(ideal), dtype=np.int64)
    for n in reversed(range(len(ideal))):
        shift = upper[n, n + 1 :] @ (parts - ideal)[n + 1 :] / upper[n, n]
        parts[n] = _nearest(ideal[n] - shift, upper[n, n] ** 2, price)
    return parts


def _improve(
    curvature: NDArray[np.float64],
    ideal: NDArray[np.float64],
    parts: NDArray[np.int64],
    price: float,
) -> NDArray[np.int64]:
    for _ in range(_SWEEPS):
        before = parts.copy()
        for n, row in enumerate(curvature):
            parts[n] = _nearest(parts[n] - row @ (parts - ideal) / row[n], row[n], price)
        if np.array_equal(parts, before):
            break
    return parts
