"""A search, on the model, for a vector that overloads."""

from itertools import islice, product

import numpy as np

from sdchain import Design, trace
from sdchain.system.process import Deadline

Vector = list[list[int]]

_MAX_ATTEMPTS = 64
_WORK = 500_000


def first_overload(design: Design, vector: Vector) -> int | None:
    """The scan index of the first antenna that overloads in the model."""
    return next((n for n, step in enumerate(trace(design, vector)) if step.overload), None)


def overloading_vector(design: Design, amplitude: int, deadline: Deadline) -> Vector | None:
    """Input words within ±`amplitude` that overload the model, if steering finds any."""
    fixed, word = design.require_fixed(), design.formats.input
    low, high = max(-amplitude, word.min), min(amplitude, word.max)
    shape = design.array.shape
    taps = [tap for tap in fixed.taps if np.less(tap.delay, shape).all()]
    target = np.max([(0,) * len(shape), *(tap.delay for tap in taps)], axis=0)
    used = int(np.ravel_multi_index(tuple(target), shape)) + 1
    # Inputs are coarser than the accumulator, so luck decides whether a residue gets its last LSB.
    attempts = min(max(_WORK // (used * (len(taps) + 1) ** 2), 1), _MAX_ATTEMPTS)
    rng = np.random.default_rng(0)
    for _, rail, sign in product(range(attempts), (0, 1), (1, -1)):
        vector = rng.integers(low, high, (used, 2), endpoint=True).tolist()
        vector += [[0, 0]] * (design.array.antennas - used)
        vector[used - 1] = [high if sign > 0 else low] * 2
        # From the farthest tap to the nearest, each source is pushed to the end that hurts most.
        for tap in sorted(taps, key=lambda tap: tap.delay, reverse=True):
            if deadline.passed:
                return None
            source = int(np.ravel_multi_index(tuple(target - tap.delay), shape))
            vector[source] = [0, 0]
            feedback = next(islice(trace(design, vector), source, None)).accumulator
            gains = (-tap.im, -tap.re) if rail else (-tap.re, tap.im)
            vector[source] = [
                _extreme_input(design, offset, gain * sign > 0, low, high)
                for offset, gain in zip(feedback, gains, strict=True)
            ]
        if any(step.overload for step in islice(trace(design, vector), used)):
            return vector
    return None


def _extreme_input(design: Design, feedback: int, top: bool, low: int, high: int) -> int:
    """The word that lands just under a threshold for the `top` residue, or else just on one."""
    formats = design.formats
    one = 1 << formats.accumulator.frac
    scale = one >> formats.input.frac
    offset = feedback + design.levels * one
    words = [
        min(max(-((offset - 2 * k * one) // scale) - top, low), high)
        for k in range(design.levels + 1)
    ]
    return (max if top else min)(words, key=lambda x: (offset + x * scale) % (2 * one))
