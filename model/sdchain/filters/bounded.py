"""The taps of a tuned design: the least mean noise under a bound on their size.

    minimize (1, g)ᴴ R (1, g)   subject to   ‖g‖₂ ≤ bound

The bound stands for overload, since the feedback adds ‖g‖₂²/3 to the accumulator's variance.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .cones import run_clarabel
from .noise import form_roots

Matrix = NDArray[np.complex128]
Taps = NDArray[np.complex128]
Solver = Callable[[Matrix, float], Taps]

_LEAST_RIDGE = 1e-12
_MOST_STEPS = 50


def solve_with_cvxpy(form: Matrix, bound: float) -> Taps:
    """State the problem in CVXPY."""
    import cvxpy as cp

    rows = form_roots(form)
    # CVXPY's own complex variables cannot be of length 1 in a product.
    rows = np.concatenate([rows, 1j * rows[:, 1:]], axis=1)
    real = np.concatenate([rows.real, rows.imag])
    parts = cp.Variable(real.shape[1] - 1)
    noise = cp.norm(real[:, 0] + real[:, 1:] @ parts)
    run_clarabel(cp.Problem(cp.Minimize(noise), [cp.norm(parts) <= bound]))
    re, im = np.split(parts.value, 2)
    return re + 1j * im


def solve_directly(form: Matrix, bound: float) -> Taps:
    """The same taps for the inner loops, a hundred times sooner."""
    return with_ridge(form, bound)[0]


def with_ridge(form: Matrix, bound: float) -> tuple[Taps, float]:
    """The taps, and the λ for which they minimize the noise plus λ‖g‖₂².

    This is Newton's method on 1/‖g(λ)‖, which is nearly linear and converges from below.
    """
    values, vectors = np.linalg.eigh(form[1:, 1:])
    values, pull = np.maximum(values, 0), vectors.conj().T @ form[1:, 0]
    power, ridge = np.abs(pull) ** 2, _LEAST_RIDGE
    for _ in range(_MOST_STEPS):
        squares = power / (values + ridge) ** 2
        if (norm := np.sqrt(squares.sum())) <= bound * (1 + 1e-10):
            break
        ridge += (norm / bound - 1) * norm**2 / np.sum(squares / (values + ridge))
    return -vectors @ (pull / (values + ridge)), float(ridge)


def bounded_taps(
    form: Matrix, bound: float, max_taps: int | None = None, solve: Solver = solve_directly
) -> Taps:
    """The taps for the noise's quadratic `form`, of which at most `max_taps` are not zero."""
    taps = np.zeros(len(form) - 1, dtype=np.complex128)
    if bound == 0 or max_taps == 0 or not len(taps):
        return taps
    used = np.arange(len(taps))
    if max_taps is not None and max_taps < len(taps):
        used = _choose(form, with_ridge(form, bound)[1], max_taps)
    kept = np.concatenate([[0], used + 1])
    taps[used] = solve(form[np.ix_(kept, kept)], bound)
    return taps if form.imag.any() else taps.real.astype(np.complex128)


def _choose(form: Matrix, ridge: float, count: int) -> NDArray[np.int64]:
    """Add, one at a time, the tap that lowers the noise plus λ‖g‖₂² most; the shortest in a tie."""
    left, chosen = form + ridge * np.eye(len(form)), list[int]()
    for _ in range(count):
        gains = np.abs(left[1:, 0]) ** 2 / np.maximum(left.diagonal()[1:].real, _LEAST_RIDGE)
        gains[chosen] = -1
        chosen.append(best := int(np.argmax(gains >= gains.max() * (1 - 1e-9))))
        left = left - np.outer(left[:, best + 1], left[best + 1]) / left[best + 1, best + 1]
    return np.sort(chosen)
