"""Vectors in which nearly every sample stands on the edge of a decision.

An error in a tap or a residue moves later accumulators very slightly. Random input shows that
once in thousands of samples or never; an accumulator held against a threshold shows it at once.
"""

from collections.abc import Iterator
from itertools import cycle
from random import Random

import numpy as np
from numpy.typing import NDArray

from sdchain import Design
from sdchain.modulator.reference import Pair

from .arithmetic import Arithmetic
from .corners import Corner, corners, granule, rungs
from .coverage import Collector, Coverage
from .steering import Aim, Steering
from .sweep import telling_vectors

Goal = tuple[int, Corner]

# The search for the remaining bins ends after this many vectors and samples without a new one.
_PATIENCE_VECTORS, _PATIENCE_SAMPLES = 4, 2500
# Antennas from one aim of the ladder to the next, and the most samples in a chain's ladder.
_STRIDE, _CELL_SAMPLES = 5, 4096


class Director:
    """Makes steered vectors for one design."""

    def __init__(self, design: Design, seed: int) -> None:
        self._shape = design.array.shape
        self._loop = loop = Arithmetic.of(design)
        self._random = Random(seed)
        self._steering = Steering(loop, self._random)
        self._goals = [(rail, corner) for corner in corners(loop) for rail in (0, 1)]
        self._active = loop.active
        # A quarter of what one LSB of a tap, or of a residue, does to the accumulator.
        self._tight = max(min(loop.tap_lsb * loop.one >> loop.drop, 1 << loop.drop) // 4, 1)
        self._tight = max(self._tight, granule(loop))

    def words(self, vectors: list[list[Pair]]) -> NDArray[np.int64]:
        return np.array(vectors, dtype=np.int64).reshape(len(vectors), *self._shape, 2)

    def vectors(self, count: int) -> NDArray[np.int64]:
        """Steered input words, without regard to coverage."""
        return self.words([self.vector([]) for _ in range(count)])

    def vector(self, wanted: list[Goal], *, impulse: bool = False) -> list[Pair]:
        """A vector that aims at the `wanted` corners first."""
        steering, random, antennas = self._steering, self._random, self._loop.antennas
        if impulse:
            self._impulse()
        elif wanted:
            # The first antennas have little feedback or none, so most can be reached from there.
            first = [goal for goal in wanted if goal[1].certain]
            if not first and random.getrandbits(1):
                first = [goal for goal in wanted if goal[1].values.step > 1]
            self._reach(*random.choice(first or wanted), insist=True)
        goals, insisted = self._goal_order(wanted), set(wanted)
        # The longest taps act only on the last antennas, so a vector ends on a close decision.
        ending = self._active[0].offset + 8 if self._active else 0
        if antennas <= 2 * ending and random.random() < 0.5:
            ending = 0
        while steering.index < antennas - ending:
            choice = random.random()
            if choice < 0.25:
                goal = next(goals)
                self._reach(*goal, insist=goal in insisted)
            elif choice < 0.55:
                self._graze()
            elif choice < 0.75:
                steering.put(self._hug(0), self._hug(1))
            else:
                steering.put_residues(steering.random_residue(), steering.random_residue())
        while steering.index < antennas:
            self._graze(last=True)
        return steering.take()

    def ladder(self, *, each_cell: bool) -> NDArray[np.int64]:
        """Vectors that aim at every rung once.

        With `each_cell`, for a core in which each antenna has its own quantizer, they aim at every
        rung and corner on every antenna, or at a random share of these in a large array.
        """
        steering, antennas = self._steering, self._loop.antennas
        goals = [(rail, rung) for rung in rungs(self._loop) for rail in (0, 1)]
        places = range(min(_STRIDE, antennas) - 1, antennas, _STRIDE)
        if each_cell:
            goals += [goal for goal in self._goals if goal[1].group != "extremes"]
            plans = [
                [(at, goal) for at in range(first, antennas, _STRIDE)]
                for first in range(places.start + 1)
                for goal in goals
            ]
            plans = self._random.sample(plans, min(len(plans), _CELL_SAMPLES // antennas))
        else:
            starts = range(0, len(goals), len(places))
            plans = [list(zip(places, goals[start:], strict=False)) for start in starts]
        vectors = []
        for plan in plans:
            for at, goal in plan:
                self._reach(*goal, insist=False, at=at)
                # A wrong residue shows only in the decisions after it.
                steering.put(self._hug(0), self._hug(1))
            while steering.index < antennas:
                steering.put(self._hug(0), self._hug(1))
            vectors.append(steering.take())
        return self.words(vectors)

    def _goal_order(self, wanted: list[Goal]) -> Iterator[Goal]:
        """The wanted goals in turn with random ones; the extremes are long, so only if wanted."""
        random = self._random
        yield from random.sample(wanted, len(wanted))
        short = [goal for goal in self._goals if goal[1].group != "extremes"]
        for goal in cycle([g for g in wanted if g[1].group != "extremes"] or [None]):
            yield goal or random.choice(short)
            yield random.choice(short)

    def _threshold(self) -> int:
        return self._loop.boundary(self._random.randrange(1, self._loop.levels))

    def _hug(self, rail: int) -> int:
        """An input that leaves the accumulator within an input LSB of a threshold."""
        return self._steering.input_above(rail, self._threshold()) - self._random.getrandbits(1)

    def _land(self, rail: int, acc: int) -> None:
        inputs = [self._hug(0), self._hug(1)]
        inputs[rail] = self._steering.input_above(rail, acc)
        self._steering.put(*inputs)

    def _graze(self, *, last: bool = False) -> None:
        """Come so near a threshold that the smallest error in the feedback crosses it."""
        rail, below = self._random.getrandbits(1), self._random.getrandbits(1)
        low, at = self._threshold() - below * self._tight, self._loop.antennas - 1 if last else None
        self._steering.prepare(Aim(rail, low, self._tight, self._loop.step), at=at)
        self._land(rail, low)

    def _reach(self, rail: int, corner: Corner, *, insist: bool, at: int | None = None) -> None:
        values, step = corner.values, self._loop.step
        if corner.group == "extremes":
            return self._push(rail, 1 if values.start > 0 else -1)
        low, width = values.start, values.stop - values.start
        if values.step > 1:
            low, width = self._random.randrange(low, values.stop, values.step), 1
        elif width > step:
            # Any value will do, and those near zero are the surest to be within the input's range.
            depth = self._random.randrange(width - step + 1) >> self._random.randrange(8)
            low = low + depth if low > 0 else values.stop - step - depth
        if width < step:
            period = min(values.step, step) if values.step > 1 else step
            self._steering.prepare(Aim(rail, low, width, period), insist=insist, at=at)
        while self._steering.index < (at or 0):
            self._steering.put_residues(self._steering.random_residue(), 0)
        return self._land(rail, low)

    def _push(self, rail: int, sign: int) -> None:
        """Full-scale input, with every residue at the end of its range that adds to it."""
        loop, steering = self._loop, self._steering
        reach = max((term.offset for term in self._active), default=0)
        across = max((term.across for term in self._active), default=0)
        target = min(steering.index + reach, loop.antennas - 1)
        target += max(0, across - target % loop.columns)
        full = -sign * (loop.one >> loop.drop)
        wanted = {}
        for offset, _, re, im in self._active:
            weights = (im, re) if rail else (re, -im)
            wanted[target - offset] = [full if weight > 0 else -full for weight in weights]
        while steering.index < target:
            if steering.index in wanted:
                steering.put_residues(*wanted[steering.index])
            else:
                steering.put(self._hug(0), self._hug(1))
        inputs = [self._hug(0), self._hug(1)]
        inputs[rail] = loop.inputs[-1 if sign > 0 else 0]
        steering.put(*inputs)

    def _impulse(self) -> None:
        """One residue of -1 and then none, which passes through each tap in turn."""
        self._steering.put_residues(-self._loop.one >> self._loop.drop, 0)
        for _ in range(max((term.offset for term in self._active), default=0)):
            self._steering.put_residues(0, 0)


def directed_words(design: Design, vectors: int, seed: int) -> tuple[NDArray[np.int64], Coverage]:
    """At least `vectors` steered vectors, and more for as long as they reach new bins."""
    director, collector = Director(design, seed), Collector(design)
    kept: list[list[Pair]] = []
    patience = max(_PATIENCE_VECTORS, _PATIENCE_SAMPLES // design.array.antennas)
    fruitless = 0
    while len(kept) < vectors or (collector.open and fruitless < patience):
        optional = len(kept) >= vectors
        vector = director.vector(collector.open_corners, impulse=len(kept) == 1 and not fruitless)
        new = collector.add(vector, only_if_new=optional)
        fruitless = 0 if new or not optional else fruitless + 1
        if new or not optional:
            kept.append(vector)
    for found in telling_vectors(design, collector.open_mistakes, seed):
        vector = [(x_i, x_q) for x_i, x_q in found.reshape(-1, 2).tolist()]
        if collector.add(vector, only_if_new=True):
            kept.append(vector)
    return director.words(kept), collector.coverage
