"""Simulated annealing of a design's own objective over integer taps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from sdchain.filters.noise import noise_factor, with_zero_delay
from sdchain.filters.objective import Objective
from sdchain.records.formats import count_digits

from .kernels import anneal
from .moves import short_moves

Parts = NDArray[np.int64]
"""Raw taps: Re g and Im g of the first delay, then of the second, and so on."""

_MOST_ROUNDS = 64
_LADDER_TOP = 11
_TURNS = 40_000
_MOST_FREE_PARTS = 72
_COARSE_DIRECTIONS = 33
_SETTLED = 10 ** (0.002 / 10)


@dataclass(frozen=True, eq=False)
class GridProblem:
    """An objective over taps in units of 2^-coef_frac, with at most `max_digits` signed digits.

    The amplitude is cut to `data_frac` fraction bits, as the input word cuts it.
    """

    objective: Objective
    coef_frac: int
    data_frac: int
    max_digits: int | None = None

    @property
    def coarseness(self) -> int:
        return max(self.coef_frac - self.data_frac, 0)

    def taps(self, parts: Parts) -> NDArray[np.complex128]:
        return np.ldexp(parts.astype(np.float64), -self.coef_frac).view(np.complex128)

    def room(self, parts: Parts) -> int:
        return (self.objective.levels << self.coef_frac) - sum(map(abs, parts.tolist()))

    def spare_digits(self, parts: Parts) -> int:
        return 0 if self.max_digits is None else self.max_digits - count_digits(parts)

    def cost(self, parts: Parts) -> float:
        """The objective, or infinity for taps that leave no amplitude or have too many digits."""
        if self.spare_digits(parts) < 0:
            return np.inf
        amplitude = (self.room(parts) >> self.coarseness) / 2 ** min(self.coef_frac, self.data_frac)
        return self.objective.cost(self.taps(parts), amplitude)


def search_grid(problem: GridProblem, taps: NDArray[np.complex128]) -> Parts:
    """The best integers that a set number of runs finds from the floating-point `taps`.

    The result always leaves some amplitude and keeps to the budget of digits. Few digits favour
    round numbers, so a search with a budget climbs from coarse grids to the one asked for.
    """
    parts, reached = np.zeros(2 * len(taps), dtype=np.int64), 0
    ladder = [] if problem.max_digits is None else range(2, min(problem.coef_frac, _LADDER_TOP))
    for frac in (*ladder, problem.coef_frac):
        parts = _improve(replace(problem, coef_frac=frac), taps, parts << (frac - reached))
        reached = frac
    return parts


def _improve(problem: GridProblem, taps: NDArray[np.complex128], known: Parts) -> Parts:
    exact = np.ldexp(taps.view(np.float64), problem.coef_frac)
    starts = [known, *(np.rint(exact * shrink).astype(np.int64) for shrink in (1, 0.9, 0.7, 0.4))]
    best = current = min(starts, key=problem.cost)
    best_cost, ideal = problem.cost(best), problem.objective.cost(taps)
    walker = _Walker(problem, exact)
    for _ in range(min(2 * len(exact), _MOST_ROUNDS)):
        gap = abs(np.log(best_cost / ideal))
        if gap < np.log(_SETTLED):
            break
        current = walker.walk(current, min(gap, 1.0))
        cost = problem.cost(current)
        if cost < best_cost:
            best, best_cost = current, cost
        elif np.log(cost / best_cost) > gap / 2:
            current = best
    return best


class _Walker:
    """Runs of annealing on a few directions, to which each run adds the peaks that it missed."""

    def __init__(self, problem: GridProblem, exact: NDArray[np.float64]) -> None:
        self._problem, objective = problem, problem.objective
        self._rng = np.random.default_rng(0)
        self._delays = with_zero_delay(objective.array, objective.delays)
        factor = noise_factor(objective.loop_shape, self._delays, objective.noise_model)
        self._overlap = factor.T @ factor
        real = objective.symmetric and not exact[1::2].any()
        parts = np.arange(0, len(exact), 2 if real else 1)
        reach = self._delays[1 + parts // 2].sum(axis=1)
        self._free = np.sort(parts[np.lexsort((reach, -np.abs(exact[parts])))[:_MOST_FREE_PARTS]])
        self._watched = np.ones(len(objective.gamma), dtype=np.bool_)
        if objective.grid and not objective.mean:
            count = round(_COARSE_DIRECTIONS ** (1 / len(objective.grid)))
            coarse = (np.linspace(0, n - 1, count).astype(int) for n in objective.grid)
            self._watched[:] = False
            self._watched.reshape(objective.grid)[np.ix_(*coarse)] = True

    @cached_property
    def _phases(self) -> NDArray[np.complex128]:
        return np.exp(-1j * (self._problem.objective.frequencies @ self._delays.T))

    def _watch_peaks(self, parts: Parts) -> None:
        objective = self._problem.objective
        if objective.grid and not objective.mean:
            noise = objective.noise(self._problem.taps(parts))
            peaks = noise == maximum_filter(noise.reshape(objective.grid), 3).ravel()
            self._watched |= peaks & (noise > noise[self._watched].max() * _SETTLED)

    def _expand(self, parts: Parts) -> tuple[NDArray[np.float64], ...]:
        """Each watched direction's noise, half gradient and quadratic form in the free parts."""
        objective, delay = self._problem.objective, 1 + self._free // 2
        phases = self._phases[self._watched]
        terms = phases * np.concatenate([[1], self._problem.taps(parts)])
        mixed = terms @ self._overlap if objective.heard is None else objective.heard @ terms[0]
        units = phases[:, delay] * 1j ** (self._free % 2) / 2**self._problem.coef_frac
        noise = (terms.conj() * mixed).real.sum(axis=1) + objective.gamma[self._watched]
        slope = (units.conj() * mixed[:, delay]).real
        if objective.mean:
            noise, slope = noise.mean(keepdims=True), slope.mean(axis=0, keepdims=True)
        if objective.heard is not None:
            forms = (objective.form[None] if objective.mean else objective.heard)[:, delay]
            return noise, slope, (units[0].conj()[:, None] * forms[..., delay] * units[0]).real
        if objective.mean:
            products = (units.conj().T @ units)[None] / len(units)
        else:
            products = units.conj()[:, :, None] * units[:, None, :]
        return noise, slope, products.real * self._overlap[np.ix_(delay, delay)]

    def walk(self, parts: Parts, gap: float) -> Parts:
        """One run from `parts`, as hot as the `gap`, in nepers, to the floating-point taps."""
        problem, rng = self._problem, self._rng
        self._watch_peaks(parts)
        noise, slope, forms = self._expand(parts)
        room, free = problem.room(parts), parts[self._free]
        moves = short_moves(forms.mean(axis=0) * room**2 / noise.max(), free != 0, rng)
        price = 1.0
        if problem.max_digits is not None:
            # Only long steps join one round number to the next.
            moves = np.concatenate([moves, *[np.eye(len(free), dtype=np.int64)] * 8])
            moves <<= rng.integers(0, max(problem.coef_frac - 1, 1), (len(moves), 1))
            price = np.exp(gap * rng.uniform(0.1, 0.6))
        rows, places = np.nonzero(moves)
        curvature = np.einsum("imk,mk->mi", moves @ forms, moves, order="C")
        heat = gap * 10 ** rng.uniform(-1.6, -0.7) * np.linspace(1, 0.25, _TURNS)
        walked = parts.copy()
        walked[self._free] = anneal(
            free,
            noise,
            np.ascontiguousarray(slope),
            np.ascontiguousarray(forms.transpose(1, 0, 2)),
            np.searchsorted(rows, np.arange(len(moves) + 1)),
            np.ascontiguousarray(places),
            moves[rows, places],
            curvature,
            room,
            problem.coarseness,
            problem.spare_digits(parts),
            price,
            rng.integers(2 * len(moves), size=_TURNS),
            np.exp(heat * rng.standard_exponential(_TURNS)),
        )
        return walked
