"""Searches for the integer taps of a safe design by simulated annealing.

The run lengths, temperatures and penalties are heuristic. They affect how good the taps are, but
never whether they are safe.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from sdchain.filters.objective import Objective, coarse_subset
from sdchain.records.formats import count_digits

from .kernels import anneal
from .moves import short_moves

Parts = NDArray[np.int64]
"""Raw taps: Re g and Im g of the first delay, then of the second, and so on."""

_MAX_RUNS = 64
_COARSE_FRAC_LIMIT = 11  # the coarse grids have fewer fraction bits than this
_STEPS_PER_RUN = 40_000
_MAX_FREE_PARTS = 72
_COARSE_DIRECTIONS = 33  # about this many of a sector's directions are active at first
_UNIT_MOVE_COPIES = 8
_COST_TOLERANCE = 10 ** (0.002 / 10)  # 0.002 dB, as a ratio


@dataclass(frozen=True, eq=False)
class GridProblem:
    """An objective over taps in units of 2^-coef_frac, with at most `max_digits` signed digits.

    The safe amplitude is truncated to the `data_frac` fraction bits of the input word.
    """

    objective: Objective
    coef_frac: int
    data_frac: int
    max_digits: int | None = None

    @property
    def dropped_bits(self) -> int:
        """The number of low bits of `raw_amplitude` that the input word cannot represent."""
        return max(self.coef_frac - self.data_frac, 0)

    def taps(self, parts: Parts) -> NDArray[np.complex128]:
        return np.ldexp(parts.astype(np.float64), -self.coef_frac).view(np.complex128)

    def raw_amplitude(self, parts: Parts) -> int:
        """The safe amplitude M - ‖g‖_IQ-1, in units of 2^-coef_frac."""
        return (self.objective.levels << self.coef_frac) - sum(map(abs, parts.tolist()))

    def spare_digits(self, parts: Parts) -> int:
        return 0 if self.max_digits is None else self.max_digits - count_digits(parts)

    def cost(self, parts: Parts) -> float:
        """The objective, or infinity for taps that leave no amplitude or have too many digits."""
        if self.spare_digits(parts) < 0:
            return np.inf
        truncated = self.raw_amplitude(parts) >> self.dropped_bits
        amplitude = truncated / 2 ** min(self.coef_frac, self.data_frac)
        return self.objective.cost(self.taps(parts), amplitude)


def search_grid(problem: GridProblem, taps: NDArray[np.complex128]) -> Parts:
    """The best integer taps found in a bounded number of runs, starting from the float `taps`.

    The result always has a positive safe amplitude and is within the digit budget. Values on a
    coarse grid have fewer digits, so a search with a budget starts with few fraction bits and adds
    one at a time.
    """
    parts, previous_frac = np.zeros(2 * len(taps), dtype=np.int64), 0
    coarse_fracs = range(0)
    if problem.max_digits is not None:
        coarse_fracs = range(2, min(problem.coef_frac, _COARSE_FRAC_LIMIT))
    for frac in (*coarse_fracs, problem.coef_frac):
        parts = _improve(replace(problem, coef_frac=frac), taps, parts << (frac - previous_frac))
        previous_frac = frac
    return parts


def _improve(problem: GridProblem, taps: NDArray[np.complex128], start: Parts) -> Parts:
    """Anneal on one grid, from the best of `start` and the scaled and rounded float taps."""
    exact = np.ldexp(taps.view(np.float64), problem.coef_frac)
    starts = [start, *(np.rint(exact * shrink).astype(np.int64) for shrink in (1, 0.9, 0.7, 0.4))]
    best = current = min(starts, key=problem.cost)
    best_cost, float_cost = problem.cost(best), problem.objective.cost(taps)
    annealer = _Annealer(problem, exact)
    for _ in range(min(2 * len(exact), _MAX_RUNS)):
        gap = abs(np.log(best_cost / float_cost))
        if gap < np.log(_COST_TOLERANCE):
            break
        current = annealer.run(current, min(gap, 1.0))
        cost = problem.cost(current)
        if cost < best_cost:
            best, best_cost = current, cost
        elif np.log(cost / best_cost) > gap / 2:
            current = best
    return best


class _Annealer:
    """Runs annealing on a subset of the directions, for speed.

    Before each run, any noise peak above the worst direction of the subset is added to it.
    """

    def __init__(self, problem: GridProblem, exact: NDArray[np.float64]) -> None:
        self._problem, objective = problem, problem.objective
        self._rng = np.random.default_rng(0)
        real_only = objective.symmetric and not exact[1::2].any()
        parts = np.arange(0, len(exact), 2 if real_only else 1)
        # Only the largest parts are free to change. Of equal ones, the shorter delay comes first.
        total_delay = objective.lags[1 + parts // 2].sum(axis=1)
        ranking = np.lexsort((total_delay, -np.abs(exact[parts])))
        self._free = np.sort(parts[ranking[:_MAX_FREE_PARTS]])
        self._active = np.ones(len(objective.gamma), dtype=np.bool_)
        if objective.grid and not objective.minimizes_mean:
            count = round(_COARSE_DIRECTIONS ** (1 / len(objective.grid)))
            self._active = coarse_subset(objective.grid, [count] * len(objective.grid)).ravel()

    def _activate_peaks(self, parts: Parts) -> None:
        objective = self._problem.objective
        if objective.grid and not objective.minimizes_mean:
            noise = objective.noise(self._problem.taps(parts))
            peaks = noise == maximum_filter(noise.reshape(objective.grid), 3).ravel()
            self._active |= peaks & (noise > noise[self._active].max() * _COST_TOLERANCE)

    def _quadratic_model(self, parts: Parts) -> tuple[NDArray[np.float64], ...]:
        """The noise P + γ toward each active direction i, if the free parts move by d LSBs:

            noise[i] + 2 slope[i]·d + d·forms[i]·d

        This is exact, since P is quadratic in the taps. The shapes are (directions,), (directions,
        free) and (directions, free, free). A mean objective has one row, for the mean.
        """
        objective, delay = self._problem.objective, 1 + self._free // 2
        phases = objective.phases[self._active]
        # P = termsᴴ W terms, where W is `overlap` or a user's channel form.
        terms = phases * np.concatenate([[1], self._problem.taps(parts)])
        if objective.channel_forms is None:
            weighted_terms = terms @ objective.overlap
        else:
            weighted_terms = objective.channel_forms @ terms[0]
        # The change of its delay's term when a free part rises by one LSB. Odd parts are imaginary.
        lsb_responses = phases[:, delay] * 1j ** (self._free % 2) / 2**self._problem.coef_frac
        noise = (terms.conj() * weighted_terms).real.sum(axis=1) + objective.gamma[self._active]
        slope = (lsb_responses.conj() * weighted_terms[:, delay]).real
        if objective.minimizes_mean:
            noise, slope = noise.mean(keepdims=True), slope.mean(axis=0, keepdims=True)
        if objective.channel_forms is not None:
            forms = (objective.form[None] if objective.minimizes_mean else objective.channel_forms)[
                :, delay
            ]
            step = lsb_responses[0]
            return noise, slope, (step.conj()[:, None] * forms[..., delay] * step).real
        if objective.minimizes_mean:
            products = (lsb_responses.conj().T @ lsb_responses)[None] / len(lsb_responses)
        else:
            products = lsb_responses.conj()[:, :, None] * lsb_responses[:, None, :]
        return noise, slope, products.real * objective.overlap[np.ix_(delay, delay)]

    def run(self, parts: Parts, gap: float) -> Parts:
        """Anneal once from `parts`, at a temperature proportional to `gap`.

        `gap` is the natural logarithm of the ratio between the best cost so far and the cost of the
        floating-point taps.
        """
        problem, rng = self._problem, self._rng
        self._activate_peaks(parts)
        noise, slope, forms = self._quadratic_model(parts)
        raw_amplitude, free = problem.raw_amplitude(parts), parts[self._free]
        scaled_form = forms.mean(axis=0) * raw_amplitude**2 / noise.max()
        moves = short_moves(scaled_form, nonzero=free != 0, rng=rng)
        digit_penalty = 1.0
        if problem.max_digits is not None:
            # Values with few digits lie far apart, so scale each move by a random power of two.
            # The moves of a single part are repeated, so that each is tried at several scales.
            unit_moves = np.tile(np.eye(len(free), dtype=np.int64), (_UNIT_MOVE_COPIES, 1))
            moves = np.concatenate([moves, unit_moves])
            moves <<= rng.integers(0, max(problem.coef_frac - 1, 1), (len(moves), 1))
            digit_penalty = np.exp(gap * rng.uniform(0.1, 0.6))
        rows, places = np.nonzero(moves)
        curvature = np.einsum("imk,mk->mi", moves @ forms, moves, order="C")  # m·forms[i]·m
        temperature = gap * 10 ** rng.uniform(-1.6, -0.7) * np.linspace(1, 0.25, _STEPS_PER_RUN)
        result = parts.copy()
        result[self._free] = anneal(
            parts=free,
            noise=noise,
            slope=np.ascontiguousarray(slope),
            forms=np.ascontiguousarray(forms.transpose(1, 0, 2)),
            starts=np.searchsorted(rows, np.arange(len(moves) + 1)),
            places=np.ascontiguousarray(places),
            steps=moves[rows, places],
            curvature=curvature,
            raw_amplitude=raw_amplitude,
            dropped_bits=problem.dropped_bits,
            spare_digits=problem.spare_digits(parts),
            digit_penalty=digit_penalty,
            picks=rng.integers(2 * len(moves), size=_STEPS_PER_RUN),
            tolerances=np.exp(temperature * rng.standard_exponential(_STEPS_PER_RUN)),
        )
        return result
