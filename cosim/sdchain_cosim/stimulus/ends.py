"""Stimulus that checks the largest and the smallest input word, called the word's ends.

Such an input usually overloads the loop, and a core that reads it one LSB wrong still gives the
right output. So these vectors first build up feedback that cancels most of the input. The
accumulator then lands beside a threshold or an overload limit, where one LSB changes the output.
"""

from collections.abc import Iterator, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.reference import Pair

from .arithmetic import LoopArithmetic
from .batch import Batch, best_fed, seatings
from .corners import Corner, input_ends
from .sensitive import SensitiveVectors

_TRIES, _SEATS_FOR_ALL = 48, 4
# Without an overload flag an end shows only in the residue, and that only by chance.
_INSIDE_VECTORS = 3


def end_vectors(sensitive: SensitiveVectors, antennas: Sequence[int]) -> Iterator[list[Pair]]:
    """Vectors that send each end to each rail of these antennas.

    The accumulator lands beside a threshold, beside an overload limit, or just inside that limit.
    """
    loop = sensitive.loop
    known = {terms: input_ends(loop, terms) for terms in set(map(loop.feeding, antennas))}
    for corner in input_ends(loop, loop.active):
        able = [n for n in antennas if corner in known[loop.feeding(n)]]
        for seated, rail in product(seatings(loop, able), (0, 1)):
            inside = _INSIDE_VECTORS * ("limit" in corner.name)
            words, needs = zip(
                *(_aim(loop, corner, inside=n < inside) for n in range(_TRIES)), strict=True
            )
            aim = np.full(_TRIES, rail), np.array(words), np.array(needs, object)
            batch = sensitive.aimed(dict.fromkeys(seated, aim))
            hits = _within(corner, np.array([batch.accumulators[n][rail] for n in seated]))
            yield from _picked(batch, [*range(inside), *_covering(hits)])


def joined_ends(sensitive: SensitiveVectors) -> list[list[Pair]]:
    """Like `end_vectors`, for a core with one quantizer: each vector checks several ends."""
    loop = sensitive.loop
    seats, corners = best_fed(loop), input_ends(loop, loop.active)
    if len(seats) < _SEATS_FOR_ALL or not corners:
        return list(end_vectors(sensitive, seats[:1]))
    goals = [
        (rail, corner, inside)
        for inside in (False, True)
        for corner in corners
        for rail in (0, 1)
        if not inside or "limit" in corner.name
    ]
    vectors = []
    while goals:
        # Spare seats repeat the goals, which makes up for the few tries that are kept.
        plan, goals = dict(zip(seats, cycle(goals))), goals[len(seats) :]
        aims = {}
        for at, (rail, corner, inside) in plan.items():
            word, need = _aim(loop, corner, inside=inside)
            aims[at] = np.full(_TRIES, rail), np.full(_TRIES, word), np.full(_TRIES, need, object)
        batch = sensitive.aimed(aims)
        hits: dict[tuple[int, Corner, bool], NDArray[np.bool_]] = {}
        for at, (rail, corner, inside) in plan.items():
            hit = _within(corner, batch.accumulators[at][rail]) | inside
            hits[rail, corner, inside] = hits.get((rail, corner, inside), hit) | hit
        vectors += _picked(batch, _covering(np.array(list(hits.values()))))
    return vectors


def _aim(loop: LoopArithmetic, corner: Corner, *, inside: bool) -> tuple[int, int]:
    """The input, and the feedback that takes it to the corner or a little further in."""
    word = (corner.word or 0) // loop.grain
    need = word * loop.step - corner.values.start - loop.step // 2
    return word, need + inside * max(loop.one // 32, loop.step) * (1 if word > 0 else -1)


def _within(corner: Corner, accumulators: NDArray[Any]) -> NDArray[np.bool_]:
    return (corner.values.start <= accumulators) & (accumulators < corner.values.stop)


def _covering(hits: NDArray[np.bool_]) -> list[int]:
    """A small set of columns that covers every row with a hit, chosen greedily."""
    chosen = []
    while hits.any():
        chosen.append(int(hits.sum(axis=0).argmax()))
        hits = hits[~hits[:, chosen[-1]]]
    return chosen


def _picked(batch: Batch, chosen: list[int]) -> list[list[Pair]]:
    return [[(x_i, x_q) for x_i, x_q in vector] for vector in batch.words()[chosen].tolist()]
