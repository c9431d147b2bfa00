"""Stimulus for the lowest and the highest input word, called the ends of the input range.

Such an input usually overloads the loop, so a core that reads it one LSB wrong, as a symmetric
saturation does, still gives the right output. These vectors first build up feedback that cancels
most of the input. The accumulator then lies next to a threshold or an overload limit, where one LSB
changes the output.
"""

from collections.abc import Iterator, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.reference import Pair

from .arithmetic import LoopArithmetic
from .batch import BatchSteering, fully_fed_antennas, independent_groups
from .corners import CornerCase, input_end_corners
from .sensitive import SensitiveVectors

# Candidate vectors in each batch. Only the few that are needed to hit every goal are kept.
_CANDIDATES = 48
# With fewer antennas to steer than this, each vector checks a single corner case.
_MIN_PACKED_TARGETS = 4
# In a core without an overload flag, a misread word at a limit changes only the residue, which
# changes a later code only by chance. So this many vectors stop just inside the limit.
_INSIDE_VECTORS = 3


def input_end_vectors(sensitive: SensitiveVectors, antennas: Sequence[int]) -> Iterator[list[Pair]]:
    """Vectors that send the lowest and the highest input word to each rail of these antennas.

    The accumulator is steered next to a threshold, next to an overload limit, or just inside that
    limit.
    """
    loop = sensitive.loop
    corners_by_terms = {
        terms: input_end_corners(loop, terms) for terms in set(map(loop.feeding, antennas))
    }
    for corner in input_end_corners(loop, loop.active):
        reachable_at = [n for n in antennas if corner in corners_by_terms[loop.feeding(n)]]
        for group, rail in product(independent_groups(loop, reachable_at), (0, 1)):
            inside = _INSIDE_VECTORS if "limit" in corner.name else 0
            choices = [
                _input_and_feedback(loop, corner, inside=n < inside) for n in range(_CANDIDATES)
            ]
            words, feedbacks = zip(*choices, strict=True)
            aim = np.full(_CANDIDATES, rail), np.array(words), np.array(feedbacks, object)
            batch = sensitive.steered_batch(dict.fromkeys(group, aim))
            hits = _within(corner, np.array([batch.accumulators[n][rail] for n in group]))
            yield from _chosen_vectors(batch, [*range(inside), *_set_cover(hits)])


def packed_input_end_vectors(sensitive: SensitiveVectors) -> list[list[Pair]]:
    """Like `input_end_vectors`, for a core with one quantizer. Each vector has several goals."""
    loop = sensitive.loop
    targets, corners = fully_fed_antennas(loop), input_end_corners(loop, loop.active)
    if len(targets) < _MIN_PACKED_TARGETS or not corners:
        return list(input_end_vectors(sensitive, targets[:1]))
    goals = [
        (rail, corner, inside)
        for inside in (False, True)
        for corner in corners
        for rail in (0, 1)
        if not inside or "limit" in corner.name
    ]
    vectors = []
    while goals:
        # Spare antennas repeat the goals, which gives each goal more chances of a hit.
        plan, goals = dict(zip(targets, cycle(goals))), goals[len(targets) :]
        aims = {}
        for at, (rail, corner, inside) in plan.items():
            word, feedback = _input_and_feedback(loop, corner, inside=inside)
            aims[at] = (
                np.full(_CANDIDATES, rail),
                np.full(_CANDIDATES, word),
                np.full(_CANDIDATES, feedback, object),
            )
        batch = sensitive.steered_batch(aims)
        hits: dict[tuple[int, CornerCase, bool], NDArray[np.bool_]] = {}
        for at, (rail, corner, inside) in plan.items():
            hit = _within(corner, batch.accumulators[at][rail]) | inside
            hits[rail, corner, inside] = hits.get((rail, corner, inside), hit) | hit
        vectors += _chosen_vectors(batch, _set_cover(np.array(list(hits.values()))))
    return vectors


def _input_and_feedback(
    loop: LoopArithmetic, corner: CornerCase, *, inside: bool
) -> tuple[int, int]:
    """The corner's input, and the feedback that brings the accumulator to the corner.

    With `inside`, the accumulator ends up slightly nearer to zero, where the residue is not
    clamped.
    """
    word = (corner.word or 0) // loop.grain
    feedback = word * loop.step - corner.values.start - loop.step // 2
    if inside:
        margin = max(loop.one // 32, loop.step)
        feedback += margin if word > 0 else -margin
    return word, feedback


def _within(corner: CornerCase, accumulators: NDArray[Any]) -> NDArray[np.bool_]:
    return (corner.values.start <= accumulators) & (accumulators < corner.values.stop)


def _set_cover(hits: NDArray[np.bool_]) -> list[int]:
    """A small set of columns that covers every row with a hit, chosen greedily."""
    chosen = []
    while hits.any():
        chosen.append(int(hits.sum(axis=0).argmax()))
        hits = hits[~hits[:, chosen[-1]]]
    return chosen


def _chosen_vectors(batch: BatchSteering, chosen: list[int]) -> list[list[Pair]]:
    return [[(x_i, x_q) for x_i, x_q in vector] for vector in batch.words()[chosen].tolist()]
