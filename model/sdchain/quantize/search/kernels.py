"""The compiled inner loops of the tap search: lattice reduction and one annealing run."""

import numba
import numpy as np

from sdchain.modulator.compiled.kernels import Numbers
from sdchain.modulator.compiled.simd import compiled

_LOVASZ = 0.99
_inline = numba.njit(inline="always")


@compiled
def reduce_basis(factor: Numbers, basis: Numbers) -> None:
    """LLL-reduce the rows of `basis` in place.

    `factor` is the lower Cholesky factor of the basis's Gram matrix, and is updated with it.
    """
    size, row = len(factor), 1
    for _ in range(200 * size * size):
        if row >= size:
            return
        for other in range(row - 1, -1, -1):
            times = np.rint(factor[row, other] / factor[other, other])
            if times:
                for k in range(size):
                    factor[row, k] -= times * factor[other, k]
                    basis[row, k] -= times * basis[other, k]
        a, b = factor[row, row - 1], factor[row, row]
        if a * a + b * b >= _LOVASZ * factor[row - 1, row - 1] ** 2:
            row += 1
            continue
        length = np.sqrt(a * a + b * b)
        for k in range(size):
            factor[row, k], factor[row - 1, k] = factor[row - 1, k], factor[row, k]
            basis[row, k], basis[row - 1, k] = basis[row - 1, k], basis[row, k]
        for k in range(row - 1, size):
            x, y = factor[k, row - 1], factor[k, row]
            factor[k, row - 1], factor[k, row] = (a * x + b * y) / length, (a * y - b * x) / length
        row = max(row - 1, 1)


@_inline
def _digits(value: int) -> int:
    marks, count = abs(value) ^ 3 * abs(value), 0
    while marks:
        marks, count = marks & (marks - 1), count + 1
    return count


@compiled
def anneal(
    parts: Numbers,
    noise: Numbers,
    slope: Numbers,
    forms: Numbers,
    starts: Numbers,
    places: Numbers,
    steps: Numbers,
    curvature: Numbers,
    raw_amplitude: int,
    dropped_bits: int,
    spare_digits: int,
    digit_penalty: float,
    picks: Numbers,
    tolerances: Numbers,
) -> Numbers:
    """Anneal from the integers `parts`, and return the best point seen within the digit budget.

    At an offset d, direction i has the noise `noise[i] + 2 slope[i]·d + d·forms[:, i]·d`. The cost
    is the largest noise divided by the squared amplitude. `raw_amplitude` is the safe amplitude at
    the starting point, and its lowest `dropped_bits` bits do not count.

    Move m adds `steps[k]` to `parts[places[k]]` for k from `starts[m]` up to `starts[m + 1]`.
    Iteration t tries move `picks[t] // 2`, negated if `picks[t]` is odd, and accepts it unless it
    multiplies the cost by more than `tolerances[t]`. Each digit over the budget multiplies the cost
    by `digit_penalty`; 1 means that there is no budget.
    """
    directions, flat_slope = len(noise), slope.reshape(-1)
    order, trial = np.arange(directions), np.empty(directions)
    cost = noise.max() / float(raw_amplitude >> dropped_bits) ** 2
    best, best_cost = parts.copy(), cost if spare_digits >= 0 else np.inf
    for iteration in range(len(picks)):
        move, sign = picks[iteration] >> 1, 1 - 2 * (picks[iteration] & 1)
        first, last = starts[move], starts[move + 1]
        new_amplitude, new_spare = raw_amplitude, spare_digits
        for k in range(first, last):
            old = parts[places[k]]
            new_amplitude += abs(old) - abs(old + sign * steps[k])
            if digit_penalty > 1:
                new_spare += _digits(old) - _digits(old + sign * steps[k])
        if new_amplitude >> dropped_bits < 1:
            continue
        power = float(new_amplitude >> dropped_bits) ** 2
        limit = cost * tolerances[iteration] * power
        if new_spare != spare_digits:
            limit *= digit_penalty ** (min(new_spare, 0) - min(spare_digits, 0))
        worst = 0.0
        for rank in range(directions):
            i, linear = order[rank], 0.0
            for k in range(first, last):
                linear += steps[k] * slope[i, places[k]]
            trial[i] = noise[i] + 2 * sign * linear + curvature[move, i]
            worst = max(worst, trial[i])
            if worst > limit:
                # This direction is likely to exceed the limit again, so test it earlier.
                order[rank], order[rank // 4] = order[rank // 4], i
                break
        if worst > limit:
            continue
        for k in range(first, last):
            parts[places[k]] += sign * steps[k]
            change, form = float(sign * steps[k]), forms[places[k]].reshape(-1)
            for j in range(len(form)):
                flat_slope[j] += change * form[j]
        noise, trial = trial, noise
        raw_amplitude, spare_digits, cost = new_amplitude, new_spare, worst / power
        if cost < best_cost and spare_digits >= 0:
            best_cost = cost
            for j in range(len(parts)):
                best[j] = parts[j]
    return best
