"""From an objective to clean, checked taps."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from sdchain.system.errors import ToolError

from .cones import solve_with_cvxpy
from .objective import Objective

Taps = NDArray[np.complex128]
Solver = Callable[[NDArray[np.float64], int], NDArray[np.float64]]

_GRID_SLACK = 10 ** (0.002 / 10)
_DUST_SLACK = 10 ** (0.001 / 10)
_ROUNDS = 30


def optimize(objective: Objective, solve: Solver = solve_with_cvxpy) -> Taps:
    """The taps at `objective.delays` that minimize it."""
    if not objective.delays:
        return np.zeros(0, dtype=np.complex128)
    real = objective.symmetric

    def solve_at(problem: Objective) -> Taps:
        count, cones = len(problem.delays), problem.cones()
        parts = solve(cones[..., : count + 1] if real else cones, problem.levels)
        return (parts[:count] + 1j * (0 if real else parts[count:])).astype(np.complex128)

    if objective.grid and not objective.mean:
        taps = _exchange(objective, objective.grid, solve_at)
    else:
        taps = solve_at(objective)
    if not objective.cost(taps) <= objective.cost(0 * taps) * _GRID_SLACK:
        raise ToolError("the solver returned taps that are worse than none; try a lower order")
    return _drop_dust(objective, taps)


def _exchange(
    objective: Objective, grid: tuple[int, ...], solve_at: Callable[[Objective], Taps]
) -> Taps:
    """Solve on a few directions, add the dense grid's peaks above them, and repeat."""
    orders = np.max(objective.delays, axis=0)
    chosen = np.zeros(grid, dtype=np.bool_)
    counts = 2 * orders + 3 if len(grid) == 1 else orders + 2
    coarse = (np.linspace(0, n - 1, c).astype(int) for n, c in zip(grid, counts, strict=True))
    chosen[np.ix_(*coarse)] = True
    attempts = []
    for _ in range(_ROUNDS):
        attempts.append(solve_at(objective.at(chosen.ravel())))
        noise = objective.noise(attempts[-1]).reshape(grid)
        peaks = (noise == maximum_filter(noise, 3)) & (noise > noise[chosen].max() * _GRID_SLACK)
        if not peaks.any():
            return attempts[-1]
        chosen |= peaks
    return min(attempts, key=objective.cost)


def _drop_dust(objective: Objective, taps: Taps) -> Taps:
    """Zero the parts that an interior-point solver leaves near zero, where that costs nothing."""
    allowed = objective.cost(taps) * _DUST_SLACK
    parts = taps.view(np.float64)
    for threshold in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
        cleaned = np.where(np.abs(parts) < threshold, 0.0, parts).view(np.complex128)
        if objective.cost(cleaned) <= allowed:
            return cleaned
    return taps
