"""Directed stimulus: vectors whose accumulators land beside the quantizer's thresholds.

An error in a tap or a residue moves later accumulators very slightly. Random input shows that
once in thousands of samples or never; an accumulator held against a threshold shows it at once.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import cycle
from random import Random

import numpy as np
from numpy.typing import NDArray

from sdchain import Design
from sdchain.modulator.reference import Pair
from sdchain_cosim.dut.domain import Domain

from .arithmetic import LoopArithmetic
from .batch import weights
from .corners import EXTREMES, Corner, corners, granule, leaning_limits, rungs
from .coverage import CellCollector, Collector, Coverage, Goal
from .ends import end_vectors, joined_ends
from .sensitive import SensitiveVectors
from .steering import Aim, Steering
from .sweep import telling_vectors

# The search for the remaining bins ends after this many vectors and samples without a new one.
_PATIENCE_VECTORS, _PATIENCE_SAMPLES = 4, 2500
# Antennas from one aim of the ladder to the next, and the most samples in a chain's two ladders.
_STRIDE, _CELL_SAMPLES, _LEAN_SAMPLES = 5, 4096, 2048
_CELL_TRIES = 12


class DirectedVectors:
    """Makes steered vectors for one design."""

    def __init__(self, design: Design, seed: int, domain: Domain | None = None) -> None:
        self._shape = design.array.shape
        self._loop = loop = LoopArithmetic.of(design, domain)
        self._random = Random(seed)
        self._steering = Steering(loop, self._random)
        self._goals = _steerable([(rail, corner) for corner in corners(loop) for rail in (0, 1)])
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
        wanted = _steerable(wanted)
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
        rung on every antenna, or at a random share of these in a large array.
        """
        first = self._climb(rungs(self._loop), each_cell * _CELL_SAMPLES)
        return self.words(
            first + self._climb(leaning_limits(self._loop), each_cell * _LEAN_SAMPLES)
        )

    def _climb(self, steps: list[Corner], cell_samples: int) -> list[list[Pair]]:
        antennas = self._loop.antennas
        goals = [(rail, rung) for rung in steps for rail in (0, 1)]
        if cell_samples:
            plans = [
                [(at, goal) for at in range(first, antennas, _STRIDE)]
                for first in range(min(_STRIDE, antennas))
                for goal in goals
            ]
            plans = self._random.sample(plans, min(len(plans), cell_samples // antennas))
        else:
            places = self._places()
            starts = range(0, len(goals), len(places))
            plans = [list(zip(places, goals[start:], strict=False)) for start in starts]
        vectors = []
        for plan in plans:
            for at, goal in plan:
                self._reach(*goal, insist=False, at=at)
                self._expose(goal[0], within=1)
            vectors.append(self._finished())
        return vectors

    def _places(self) -> list[int]:
        """Antennas at least a stride apart that the nearest tap feeds, or else the last one."""
        loop, places = self._loop, [-1]
        for at in range(loop.antennas):
            if at - places[-1] >= _STRIDE and all(loop.reaches(t, at) for t in self._active[:1]):
                places.append(at)
        return places[1:] or [loop.antennas - 1]

    def cell_vectors(self, cells: CellCollector) -> Iterator[list[Pair]]:
        """Vectors that aim at many cells at once, for as long as a bin seems in reach."""
        steering, tries = self._steering, Counter[tuple[int, Goal]]()
        sites = sorted((at, cell) for cell, own in enumerate(cells.sites) for at in own)
        leads = {at: steering.lead(at) for at, _ in sites}
        while True:
            before, aimed = tries.total(), set()
            for at, cell in sites:
                if at - leads[at] < steering.index:
                    continue
                goals = [(cell, goal) for goal in _steerable(cells.open[cell])]
                if goals := [g for g in goals if tries[g] < _CELL_TRIES and g not in aimed]:
                    aimed.add(chosen := self._random.choice(goals))
                    self._reach(*chosen[1], insist=tries[chosen] > 0, at=at)
                    rail = chosen[1][0]
                    self._expose(rail, within=self._loop.antennas, error=steering.inward(rail))
                    tries[chosen] += 1
            if tries.total() == before:
                return
            if cells.add(vector := self._finished()):
                yield vector

    def _finished(self) -> list[Pair]:
        while self._steering.index < self._loop.antennas:
            self._steering.put(self._hug(0), self._hug(1))
        return self._steering.take()

    def _expose(self, rail: int, *, within: int, error: int = 0) -> None:
        """A wrong residue shows only in later decisions. Make the next one that the last residue
        feeds, if it is `within` that many antennas, turn on an `error` of that sign in the
        residue, or else on how it was rounded."""
        loop, steering = self._loop, self._steering
        source, lost = steering.index - 1, error or steering.lost[rail]
        terms = (term for term in self._active if loop.reaches(term, source + term.offset))
        if not lost or (term := next(terms, None)) is None or term.offset > within:
            return steering.put(self._hug(0), self._hug(1))
        while steering.index < source + term.offset:
            steering.put(self._hug(0), self._hug(1))
        # The other rounding would raise an accumulator whose weight is opposed to what was lost.
        below = [weights(term, other)[rail] * lost < 0 for other in (0, 1)]
        return steering.put(
            *(steering.input_above(r, self._threshold()) - below[r] for r in (0, 1))
        )

    def _goal_order(self, wanted: list[Goal]) -> Iterator[Goal]:
        """The wanted goals in turn with random ones; the extremes are long, so only if wanted."""
        random = self._random
        yield from random.sample(wanted, len(wanted))
        short = [goal for goal in self._goals if goal[1].group != EXTREMES]
        for goal in cycle([g for g in wanted if g[1].group != EXTREMES] or [None]):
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
        """Land so near a threshold that any error in the feedback changes the code."""
        rail, below = self._random.getrandbits(1), self._random.getrandbits(1)
        low, at = self._threshold() - below * self._tight, self._loop.antennas - 1 if last else None
        self._steering.prepare(Aim(rail, low, self._tight, self._loop.step), at=at)
        self._land(rail, low)

    def _reach(self, rail: int, corner: Corner, *, insist: bool, at: int | None = None) -> None:
        values, step = corner.values, self._loop.step
        if corner.group == EXTREMES:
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
            self._steering.prepare(Aim(rail, low, width, period, corner.lean), insist=insist, at=at)
        while self._steering.index < (at or 0):
            self._steering.put_residues(self._steering.random_residue(), 0)
        return self._land(rail, low)

    def _push(self, rail: int, sign: int) -> None:
        """Full-scale input, with every residue at the end of its range that adds to it."""
        loop, steering = self._loop, self._steering
        target = min(steering.index + loop.reach, loop.antennas - 1)
        while len(loop.feeding(target)) < len(self._active):
            target += 1
        full = -sign * loop.full
        wanted = {
            target - term.offset: [full if weight > 0 else -full for weight in weights(term, rail)]
            for term in self._active
        }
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
        for _ in range(self._loop.reach):
            self._steering.put_residues(0, 0)


def _steerable(goals: list[Goal]) -> list[Goal]:
    """The goals without those at an end of the input word, which `ends.py` reaches."""
    return [goal for goal in goals if goal[1].word is None]


def directed_words(
    design: Design, vectors: int, seed: int, domain: Domain | None = None
) -> tuple[NDArray[np.int64], Coverage]:
    """At least `vectors` steered vectors, and more for as long as they reach new bins."""
    directed_vectors, collector = DirectedVectors(design, seed, domain), Collector(design, domain)
    kept: list[list[Pair]] = []
    patience = max(_PATIENCE_VECTORS, _PATIENCE_SAMPLES // design.array.antennas)
    fruitless = 0
    while len(kept) < vectors or (collector.steerable and fruitless < patience):
        optional = len(kept) >= vectors
        vector = directed_vectors.vector(
            collector.open_corners, impulse=len(kept) == 1 and not fruitless
        )
        new = collector.add(vector, only_if_new=optional)
        fruitless = 0 if new or not optional else fruitless + 1
        if new or not optional:
            kept.append(vector)
    sensitive = SensitiveVectors(design, domain, seed)
    for vector in joined_ends(sensitive):
        collector.add(vector)
        kept.append(vector)
    for found in telling_vectors(design, collector.open_mistakes, seed, domain):
        vector = [(x_i, x_q) for x_i, x_q in found.reshape(-1, 2).tolist()]
        if collector.add(vector, only_if_new=True):
            kept.append(vector)
    return directed_vectors.words(kept), collector.coverage


def cell_words(
    design: Design, lanes: int, seed: int, domain: Domain | None = None
) -> tuple[NDArray[np.int64], Coverage]:
    """Vectors that reach the corners of each of the quantizers of a core with `lanes`."""
    directed_vectors, cells = (
        DirectedVectors(design, seed, domain),
        CellCollector(design, domain, lanes),
    )
    kept = list(
        end_vectors(SensitiveVectors(design, domain, seed), [own[0] for own in cells.sites])
    )
    for vector in kept:
        cells.add(vector)
    kept += directed_vectors.cell_vectors(cells)
    return directed_vectors.words(kept), cells.coverage
