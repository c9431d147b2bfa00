"""Finds the taps with the least noise that can never overload, by an active-set method.

    minimize the maximum, or the mean, over the directions of (P + γ)/A²,   with A = M - ‖g‖_IQ-1

`objective.py` defines the symbols, and `cones.py` solves this as a second-order cone program.

A *part* is the real or the imaginary part of one tap. Arrays of parts hold all of Re g and then all
of Im g, like a cone's columns after the first. A symmetric problem leaves out Im g.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from sdchain.system.errors import ToolError
from sdchain.system.progress import Progress, no_progress

from .cones import Solution, solve_with_cvxpy
from .objective import Objective, coarse_subset

Taps = NDArray[np.complex128]
Solver = Callable[[NDArray[np.float64], int], Solution]

_GRID_SLACK = 10 ** (0.002 / 10)
_ZEROING_SLACK = 10 ** (0.001 / 10)
_BENEFIT_SLACK = 1.002
_MAX_ROUNDS = 100
_LARGEST_ENTRY = 1e4
_MANY_TAPS = 80  # with this many or more, a tap is added only if it would lower the objective
_INITIAL_ORDER = 4
_PARTS_PER_ROUND = 24


def optimize(
    objective: Objective, solve: Solver = solve_with_cvxpy, progress: Progress = no_progress
) -> Taps:
    """The taps at `objective.delays` that minimize the objective.

    The no-overload limit on the taps' Σ(|Re| + |Im|) leaves most of them at zero, and only the
    constraints at a sector's noise peaks are active. So each round solves for a subset of the taps
    and directions, and then adds those that would change the solution.
    """
    if not objective.delays:
        return np.zeros(0, dtype=np.complex128)
    search, attempts = _ActiveSet(objective), []
    for _ in range(_MAX_ROUNDS):
        progress("Designing the filter", 0, 1)
        taps, converged = search.step(solve)
        attempts.append(taps)
        if converged:
            break
    else:
        taps = min(attempts, key=objective.cost)
    progress("Designing the filter", 1, 1)
    if not objective.cost(taps) <= objective.cost(0 * taps) * _GRID_SLACK:
        raise ToolError("the solver returned taps that are worse than none; try a lower order")
    return _zero_tiny_parts(objective, taps)


class _ActiveSet:
    """The parts of taps that are free to be non-zero, and the directions that are constrained."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self._count = objective, len(objective.delays)
        orders = np.max(objective.delays, axis=0)
        if self._count >= _MANY_TAPS:
            orders = np.minimum(orders, _INITIAL_ORDER)
        within = (objective.delays <= orders).all(axis=1)
        self._free = np.tile(within, 1 if objective.symmetric else 2)
        self._directions = _initial_directions(objective, orders)
        self._cones = self._current_cones()

    def step(self, solve: Solver) -> tuple[Taps, bool]:
        """Solve, then add parts and directions. Returns the taps and whether it has converged."""
        parts = np.zeros(2 * self._count)
        solution = solve(self._cones[..., np.append(True, self._free)], self._objective.levels)
        parts[np.flatnonzero(self._free)] = solution.parts
        taps = parts[: self._count] + 1j * parts[self._count :]
        added = [self._update_parts(solution, parts[: len(self._free)])]
        if self._directions is not None:
            added.append(self._update_directions(taps, self._directions))
            self._cones = self._current_cones()
        return taps, not any(added)

    def _current_cones(self) -> NDArray[np.float64]:
        active, objective = self._directions, self._objective
        problem = objective if active is None else objective.subset(active.ravel())
        cones = problem.cones()[..., : 1 + len(self._free)]
        # Scaling leaves the optimum where it is, and keeps an extremely low SNR solvable.
        return cones / max(np.abs(cones).max() / _LARGEST_ENTRY, 1)

    def _update_parts(self, solution: Solution, parts: NDArray[np.float64]) -> bool:
        """Free the parts that would lower the objective fastest, and return whether any would.

        A part's benefit is the noise that it would remove, divided by the input amplitude that it
        would cost. It follows from the dual solution. A benefit above 1 lowers the objective.
        """
        if self._free.all():
            return False
        safe_amplitude = self._objective.levels - np.abs(parts).sum()
        z = np.append(1, parts) / safe_amplitude
        slopes = np.tensordot(solution.duals, self._cones, 2)
        benefits = np.abs(slopes[1:]) / (slopes @ z)
        candidates = np.flatnonzero(~self._free & (benefits > _BENEFIT_SLACK))
        self._free[candidates[np.argsort(-benefits[candidates])[:_PARTS_PER_ROUND]]] = True
        return len(candidates) > 0

    def _update_directions(self, taps: Taps, active: NDArray[np.bool_]) -> bool:
        """Add the noise peaks that exceed the worst `active` direction. True if there are any."""
        noise = self._objective.noise(taps).reshape(active.shape)
        worst = noise[active].max()
        peaks = (noise == maximum_filter(noise, 3)) & (noise > worst * _GRID_SLACK)
        active |= peaks
        return bool(peaks.any())


def _initial_directions(
    objective: Objective, orders: NDArray[np.int64]
) -> NDArray[np.bool_] | None:
    """A coarse subset of a min-max sector's grid, or None if all directions are needed."""
    if objective.minimizes_mean or (grid := objective.grid) is None:
        return None
    # The counts are heuristic: a higher order has more noise peaks. Later rounds add any missed.
    return coarse_subset(grid, 2 * orders + 3 if len(grid) == 1 else orders + 2)


def _zero_tiny_parts(objective: Objective, taps: Taps) -> Taps:
    """Zero the tiny parts that an interior-point solver leaves, if the objective barely rises."""
    allowed = objective.cost(taps) * _ZEROING_SLACK
    parts = taps.view(np.float64)
    for threshold in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
        cleaned = np.where(np.abs(parts) < threshold, 0.0, parts).view(np.complex128)
        if objective.cost(cleaned) <= allowed:
            return cleaned
    return taps
