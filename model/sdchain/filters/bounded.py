"""Solves for the taps of a tuned design: the least mean noise under a bound on their norm.

    minimize hᴴRh   subject to   ‖g‖₂ ≤ bound,   and optionally   hᴴQh ≤ limit,   with h = (1, g)

The bound limits overload, since the feedback adds ‖g‖₂²/3 to the accumulator's variance. hᴴQh is
the total noise that the array radiates in all directions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .cones import run_clarabel
from .noise import form_roots

Matrix = NDArray[np.complex128]
Taps = NDArray[np.complex128]


class RadiatedLimit(NamedTuple):
    """The constraint hᴴ `form` h ≤ `limit`."""

    form: Matrix
    limit: float

    def power(self, taps: Taps) -> float:
        h = np.concatenate([[1], taps])
        return float(np.vdot(h, self.form @ h).real)


class RidgeSolution(NamedTuple):
    taps: Taps
    ridge: float


Solver = Callable[[Matrix, float, RadiatedLimit | None], Taps]

_MIN_RIDGE = 1e-12
_MAX_STEPS = 50
_SLACK = 1 + 1e-6


def solve_with_cvxpy(form: Matrix, bound: float, radiated: RadiatedLimit | None = None) -> Taps:
    """Solve for the taps through CVXPY."""
    import cvxpy as cp

    # CVXPY's own complex variables cannot be of length 1 in a product.
    parts = cp.Variable(2 * (len(form) - 1))

    def root_of(quadratic: Matrix) -> Any:
        rows = form_roots(quadratic)
        rows = np.concatenate([rows, 1j * rows[:, 1:]], axis=1)
        real = np.concatenate([rows.real, rows.imag])
        return cp.norm(real[:, 0] + real[:, 1:] @ parts)

    constraints = [cp.norm(parts) <= bound]
    if radiated:
        constraints.append(root_of(radiated.form) <= np.sqrt(radiated.limit))
    run_clarabel(cp.Problem(cp.Minimize(root_of(form)), constraints))
    re, im = np.split(parts.value, 2)
    return re + 1j * im


def solve_directly(form: Matrix, bound: float, radiated: RadiatedLimit | None = None) -> Taps:
    """Solve for the same taps without CVXPY, about a hundred times faster, for inner loops."""
    return with_ridge(_lagrangian(form, bound, radiated), bound).taps


def _lagrangian(form: Matrix, bound: float, radiated: RadiatedLimit | None) -> Matrix:
    """Find (1 - s)R + sQ by bisection, for the least s whose optimal taps meet `radiated`."""
    if radiated is None or radiated.power(with_ridge(form, bound).taps) <= radiated.limit:
        return form
    low, high = 0.0, 1.0
    for _ in range(_MAX_STEPS):
        share = (low + high) / 2
        taps = with_ridge((1 - share) * form + share * radiated.form, bound).taps
        if radiated.power(taps) <= radiated.limit:
            high = share
        else:
            low = share
    return (1 - high) * form + high * radiated.form


def with_ridge(form: Matrix, bound: float) -> RidgeSolution:
    """The optimal taps within `bound`, and the λ for which they minimize hᴴRh + λ‖g‖₂².

    λ is found by Newton's method on 1/‖g(λ)‖, which is nearly linear. It converges from below.
    """
    values, vectors = np.linalg.eigh(form[1:, 1:])
    values, cross = np.maximum(values, 0), vectors.conj().T @ form[1:, 0]
    power, ridge = np.abs(cross) ** 2, _MIN_RIDGE
    for _ in range(_MAX_STEPS):
        squares = power / (values + ridge) ** 2
        if (norm := np.sqrt(squares.sum())) <= bound * (1 + 1e-10):
            break
        ridge += (norm / bound - 1) * norm**2 / np.sum(squares / (values + ridge))
    return RidgeSolution(-vectors @ (cross / (values + ridge)), float(ridge))


def bounded_taps(
    form: Matrix,
    bound: float,
    max_taps: int | None = None,
    solve: Solver = solve_directly,
    radiated: RadiatedLimit | None = None,
) -> Taps:
    """The taps that minimize the noise hᴴ `form` h, with at most `max_taps` of them non-zero.

    If the `radiated` limit cannot be met, it is raised to the least noise that the taps can
    radiate.
    """
    taps = np.zeros(len(form) - 1, dtype=np.complex128)
    if bound == 0 or max_taps == 0 or not len(taps):
        return taps
    used = np.arange(len(taps))
    if max_taps is not None and max_taps < len(taps):
        lagrangian = _lagrangian(form, bound, radiated)
        used = _select_taps(lagrangian, with_ridge(lagrangian, bound).ridge, max_taps)
    indices = np.concatenate([[0], used + 1])  # into h = (1, g)
    submatrix = np.ix_(indices, indices)
    if radiated:
        radiated = radiated._replace(form=radiated.form[submatrix])
        least = radiated.power(solve_directly(radiated.form, bound))
        radiated = radiated._replace(limit=max(radiated.limit, least * _SLACK))
    taps[used] = solve(form[submatrix], bound, radiated)
    return taps if form.imag.any() else taps.real.astype(np.complex128)


def _select_taps(form: Matrix, ridge: float, count: int) -> NDArray[np.int64]:
    """Greedily select `count` taps, each time the one that lowers hᴴRh + λ‖g‖₂² the most.

    A tie goes to the shortest delay.
    """
    residual, chosen = form + ridge * np.eye(len(form)), list[int]()
    for _ in range(count):
        gains = np.abs(residual[1:, 0]) ** 2 / np.maximum(residual.diagonal()[1:].real, _MIN_RIDGE)
        gains[chosen] = -1
        best = int(np.argmax(gains >= gains.max() * (1 - 1e-9)))
        chosen.append(best)
        pivot = best + 1
        residual = residual - np.outer(residual[:, pivot], residual[pivot]) / residual[pivot, pivot]
    return np.sort(chosen)
