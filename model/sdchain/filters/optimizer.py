"""From an objective to clean, checked taps."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from sdchain.system.errors import ToolError
from sdchain.system.progress import Progress, no_progress

from .cones import Solution, solve_with_cvxpy
from .objective import Objective

Taps = NDArray[np.complex128]
Solver = Callable[[NDArray[np.float64], int], Solution]

_GRID_SLACK = 10 ** (0.002 / 10)
_DUST_SLACK = 10 ** (0.001 / 10)
_PRICE_SLACK = 1.002
_ROUNDS = 100
_MANY_TAPS = 80  # from here on, taps join the problem only when they would lower the objective
_FIRST_ORDER = 4
_NEW_PARTS = 24  # in one round


def optimize(
    objective: Objective, solve: Solver = solve_with_cvxpy, progress: Progress = no_progress
) -> Taps:
    """The taps at `objective.delays` that minimize it.

    The bound on Σ|g| leaves most taps at zero, and only a sector's peaks bind. So each round solves
    for some taps and directions, and adds those that the solution shows to matter.
    """
    if not objective.delays:
        return np.zeros(0, dtype=np.complex128)
    search, attempts = _ActiveSet(objective), []
    for number in range(_ROUNDS):
        # The number of rounds is not known, so the bar only ever comes nearer to its end.
        progress("Designing the filter", number, number + 5)
        taps, settled = search.step(solve)
        attempts.append(taps)
        if settled:
            break
    else:
        taps = min(attempts, key=objective.cost)
    progress("Designing the filter", 1, 1)
    if not objective.cost(taps) <= objective.cost(0 * taps) * _GRID_SLACK:
        raise ToolError("the solver returned taps that are worse than none; try a lower order")
    return _drop_dust(objective, taps)


class _ActiveSet:
    """The parts of taps that are free to be non-zero, and the directions that are constrained."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self._count = objective, len(objective.delays)
        orders = np.max(objective.delays, axis=0)
        if self._count >= _MANY_TAPS:
            orders = np.minimum(orders, _FIRST_ORDER)
        within = (objective.delays <= orders).all(axis=1)
        self._free = np.tile(within, 1 if objective.symmetric else 2)
        self._directions = _first_directions(objective, orders)
        self._cones = self._current_cones()

    def step(self, solve: Solver) -> tuple[Taps, bool]:
        """Solve, and update both sets. Returns the taps, and whether nothing had to be added."""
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
        chosen, objective = self._directions, self._objective
        problem = objective if chosen is None else objective.at(chosen.ravel())
        return problem.cones()[..., : 1 + len(self._free)]

    def _update_parts(self, solution: Solution, parts: NDArray[np.float64]) -> bool:
        """Free the few parts that would lower the objective fastest. A price above 1 means so."""
        if self._free.all():
            return False
        z = np.append(1, parts) / (self._objective.levels - np.abs(parts).sum())
        slopes = np.tensordot(solution.duals, self._cones, 2)
        prices = np.abs(slopes[1:]) / (slopes @ z)
        wanted = np.flatnonzero(~self._free & (prices > _PRICE_SLACK))
        self._free[wanted[np.argsort(-prices[wanted])[:_NEW_PARTS]]] = True
        return len(wanted) > 0

    def _update_directions(self, taps: Taps, chosen: NDArray[np.bool_]) -> bool:
        """Add the grid's peaks that stand above the `chosen` directions."""
        noise = self._objective.noise(taps).reshape(chosen.shape)
        worst = noise[chosen].max()
        peaks = (noise == maximum_filter(noise, 3)) & (noise > worst * _GRID_SLACK)
        chosen |= peaks
        return bool(peaks.any())


def _first_directions(objective: Objective, orders: NDArray[np.int64]) -> NDArray[np.bool_] | None:
    """A coarse part of a min-max sector's grid. Any other problem takes all its directions."""
    if objective.mean or (grid := objective.grid) is None:
        return None
    chosen = np.zeros(grid, dtype=np.bool_)
    counts = 2 * orders + 3 if len(grid) == 1 else orders + 2
    coarse = (np.linspace(0, n - 1, c).astype(int) for n, c in zip(grid, counts, strict=True))
    chosen[np.ix_(*coarse)] = True
    return chosen


def _drop_dust(objective: Objective, taps: Taps) -> Taps:
    """Zero the parts that an interior-point solver leaves near zero, where that costs nothing."""
    allowed = objective.cost(taps) * _DUST_SLACK
    parts = taps.view(np.float64)
    for threshold in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8):
        cleaned = np.where(np.abs(parts) < threshold, 0.0, parts).view(np.complex128)
        if objective.cost(cleaned) <= allowed:
            return cleaned
    return taps
