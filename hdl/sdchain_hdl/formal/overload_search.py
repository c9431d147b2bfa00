"""Searches the fixed-point model for an input vector that overloads it."""

from itertools import islice, product

import numpy as np

from sdchain import Design, trace
from sdchain.system.process import Deadline

Vector = list[list[int]]

_MAX_ATTEMPTS = 64
_WORK_BUDGET = 500_000  # a limit on attempts × antennas × taps², to bound the run time


def first_overload(design: Design, vector: Vector) -> int | None:
    """The flat index of the first antenna that overloads in the model, if any does."""
    return next((n for n, step in enumerate(trace(design, vector)) if step.overload), None)


def overloading_vector(design: Design, amplitude: int, deadline: Deadline) -> Vector | None:
    """Input words within ±`amplitude` that overload the model, or `None` if none are found.

    The target is the first antenna that all taps reach. The search steers each residue that is fed
    to that antenna to the extreme that drives its accumulator furthest.
    """
    fixed, word = design.require_fixed(), design.formats.input
    low, high = max(-amplitude, word.min), min(amplitude, word.max)
    shape = design.array.shape
    taps = [tap for tap in fixed.taps if np.less(tap.delay, shape).all()]
    target = np.max([(0,) * len(shape), *(tap.delay for tap in taps)], axis=0)
    used = int(np.ravel_multi_index(tuple(target), shape)) + 1
    # Inputs have fewer fraction bits than the accumulator, so a residue cannot always be steered to
    # its exact extreme. Try several random starting vectors.
    attempts = min(max(_WORK_BUDGET // (used * (len(taps) + 1) ** 2), 1), _MAX_ATTEMPTS)
    rng = np.random.default_rng(0)
    for _, rail, sign in product(range(attempts), (0, 1), (1, -1)):
        vector = rng.integers(low, high, (used, 2), endpoint=True).tolist()
        vector += [[0, 0]] * (design.array.antennas - used)
        vector[used - 1] = [high if sign > 0 else low] * 2
        # Steer the source antenna of each tap, from the longest delay to the shortest.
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
    """The input word that gives the largest residue if `top`, and otherwise the smallest.

    The residue is largest just below a quantizer threshold, and smallest exactly on one.
    """
    formats = design.formats
    one = 1 << formats.accumulator.frac
    scale = one >> formats.input.frac
    offset = feedback + design.levels * one
    words = []
    for k in range(design.levels + 1):
        on_threshold = -((offset - 2 * k * one) // scale)
        word = on_threshold - 1 if top else on_threshold
        words.append(min(max(word, low), high))

    def above_threshold(word: int) -> int:
        return (offset + word * scale) % (2 * one)

    return max(words, key=above_threshold) if top else min(words, key=above_threshold)
