"""Directed stimulus: vectors that hit the corner cases and keep the accumulator near thresholds.

An error in a tap or a residue changes later accumulators very slightly. With random input that
changes a code once in thousands of samples, or never. With the accumulator right next to a
threshold, it changes a code at once.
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
from .corners import (
    EXTREMES,
    CornerCase,
    accumulator_unit,
    corners,
    limit_feedback_corners,
    walking_one_corners,
)
from .coverage import CellCollector, Collector, Coverage, Goal
from .input_ends import input_end_vectors, packed_input_end_vectors
from .random_search import vectors_exposing
from .sensitive import SensitiveVectors
from .steering import Aim, Steering

# The search for the remaining bins ends after this many vectors and samples without a new one.
_GIVE_UP_VECTORS, _GIVE_UP_SAMPLES = 4, 2500
# The distance, in antennas, between two walking-ones values in one vector.
_STRIDE = 5
# The most samples that a core with several lanes gets for each of the two walking-ones lists.
_WALKING_ONE_SAMPLES, _LIMIT_FEEDBACK_SAMPLES = 4096, 2048
# Attempts at one bin of one cell before it is given up.
_CELL_TRIES = 12


class DirectedVectors:
    """Makes steered vectors for one design."""

    def __init__(self, design: Design, seed: int, domain: Domain | None = None) -> None:
        self._shape = design.array.shape
        self._loop = loop = LoopArithmetic.of(design, domain)
        self._random = Random(seed)
        self._steering = Steering(loop, self._random)
        self._goals = _without_input_ends(
            [(rail, corner) for corner in corners(loop) for rail in (0, 1)]
        )
        # The distance from a threshold that counts as a close decision: a quarter of the change
        # that one LSB of a tap, or of a residue, makes to the accumulator.
        lsb_effect = min(loop.tap_lsb * loop.one >> loop.dropped_bits, loop.residue_lsb)
        self._margin = max(lsb_effect // 4, accumulator_unit(loop))

    def words(self, vectors: list[list[Pair]]) -> NDArray[np.int64]:
        return np.array(vectors, dtype=np.int64).reshape(len(vectors), *self._shape, 2)

    def vectors(self, count: int) -> NDArray[np.int64]:
        """Steered input words, without regard to coverage."""
        return self.words([self.vector([]) for _ in range(count)])

    def vector(self, open_goals: list[Goal], *, impulse: bool = False) -> list[Pair]:
        """One steered vector, which tries the `open_goals` before any others.

        It is a random mix of corner cases, close decisions, samples near a threshold and random
        residues. With `impulse`, it starts with an impulse through the taps.
        """
        steering, random, antennas = self._steering, self._random, self._loop.antennas
        open_goals = _without_input_ends(open_goals)
        if impulse:
            self._put_impulse()
        elif open_goals:
            # The first antennas have little or no feedback, so most goals are easiest there.
            easy = [(rail, case) for rail, case in open_goals if case.proven_reachable]
            if not easy and random.getrandbits(1):
                easy = [(rail, case) for rail, case in open_goals if case.values.step > 1]
            self._steer_to(*random.choice(easy or open_goals), insist=True)
        goals, is_open = self._goal_order(open_goals), set(open_goals)
        # The longest taps act only on the last antennas, so a vector ends on a close decision.
        # Setting that up takes the nearest tap's delay, and a few antennas more.
        tail = self._loop.active[0].offset + 8 if self._loop.active else 0
        if antennas <= 2 * tail and random.random() < 0.5:
            tail = 0
        while steering.index < antennas - tail:
            choice = random.random()
            if choice < 0.25:
                goal = next(goals)
                self._steer_to(*goal, insist=goal in is_open)
            elif choice < 0.55:
                self._put_close_decision()
            elif choice < 0.75:
                self._put_near_thresholds()
            else:
                steering.put_residues(steering.random_residue(), steering.random_residue())
        while steering.index < antennas:
            self._put_close_decision(last=True)
        return steering.take()

    def walking_ones(self, *, each_cell: bool) -> NDArray[np.int64]:
        """Vectors that steer once to each of `walking_one_corners` and `limit_feedback_corners`.

        Set `each_cell` for a core in which each antenna has its own quantizer. Every value is then
        tried on every antenna or, in a large array, on a random subset.
        """
        vectors = []
        for cases, most_samples in (
            (walking_one_corners(self._loop), _WALKING_ONE_SAMPLES),
            (limit_feedback_corners(self._loop), _LIMIT_FEEDBACK_SAMPLES),
        ):
            vectors += self._vectors_for(cases, most_samples if each_cell else None)
        return self.words(vectors)

    def _vectors_for(self, cases: list[CornerCase], cell_samples: int | None) -> list[list[Pair]]:
        """Vectors that steer to each of the `cases` on both rails.

        With `cell_samples`, each case is tried on every antenna, up to that many samples in all.
        """
        antennas = self._loop.antennas
        goals = [(rail, case) for case in cases for rail in (0, 1)]
        if cell_samples:
            plans = [
                [(at, goal) for at in range(first, antennas, _STRIDE)]
                for first in range(min(_STRIDE, antennas))
                for goal in goals
            ]
            plans = self._random.sample(plans, min(len(plans), cell_samples // antennas))
        else:
            targets = self._spaced_antennas()
            starts = range(0, len(goals), len(targets))
            plans = [list(zip(targets, goals[start:], strict=False)) for start in starts]
        vectors = []
        for plan in plans:
            for at, (rail, case) in plan:
                self._steer_to(rail, case, insist=False, at=at)
                self._expose_residue(rail, within=1)
            vectors.append(self._finish_vector())
        return vectors

    def _spaced_antennas(self) -> list[int]:
        """Antennas at least `_STRIDE` apart that the nearest tap feeds, or else the last one."""
        loop, targets = self._loop, [-1]
        for at in range(loop.antennas):
            if at - targets[-1] >= _STRIDE and all(loop.feeds(t, at) for t in loop.active[:1]):
                targets.append(at)
        return targets[1:] or [loop.antennas - 1]

    def cell_vectors(self, cells: CellCollector) -> Iterator[list[Pair]]:
        """Vectors that hit the open bins of `cells`, with many cells steered in each vector.

        The vectors end when every bin has been hit, or tried `_CELL_TRIES` times.
        """
        steering, tries = self._steering, Counter[tuple[int, Goal]]()
        targets = sorted(
            (at, cell) for cell, antennas in enumerate(cells.cell_antennas) for at in antennas
        )
        setup = {at: steering.setup_antennas(at) for at, _ in targets}
        while True:
            tried_in_vector: set[tuple[int, Goal]] = set()
            for at, cell in targets:
                if at - setup[at] < steering.index:
                    continue
                goals = [
                    goal
                    for goal in _without_input_ends(cells.open_goals[cell])
                    if tries[cell, goal] < _CELL_TRIES and (cell, goal) not in tried_in_vector
                ]
                if not goals:
                    continue
                goal = self._random.choice(goals)
                rail, case = goal
                self._steer_to(rail, case, insist=tries[cell, goal] > 0, at=at)
                error = steering.clamp_error_sign(rail)
                self._expose_residue(rail, within=self._loop.antennas, error=error)
                tried_in_vector.add((cell, goal))
                tries[cell, goal] += 1
            if not tried_in_vector:
                return
            if cells.add(vector := self._finish_vector()):
                yield vector

    def _put_near_thresholds(self) -> None:
        self._steering.put(self._near_threshold_input(0), self._near_threshold_input(1))

    def _finish_vector(self) -> list[Pair]:
        """Fill the rest of the vector with samples near a threshold, and return it."""
        while self._steering.index < self._loop.antennas:
            self._put_near_thresholds()
        return self._steering.take()

    def _expose_residue(self, rail: int, *, within: int, error: int = 0) -> None:
        """Add samples that make an error in the latest residue of `rail` change a code.

        A residue is not an output, so an error in it shows only in the codes of later antennas.
        If the residue feeds one of the next `within` antennas, that antenna's accumulator is put
        on the side of a threshold from which the error would push it across. `error` is the sign
        of the suspected error. By default, the suspected error is rounding in the other direction.
        """
        loop, steering = self._loop, self._steering
        source, error = steering.index - 1, error or steering.rounding_loss[rail]
        term = next((term for term in loop.active if loop.feeds(term, source + term.offset)), None)
        if not error or term is None or term.offset > within:
            self._put_near_thresholds()
            return
        while steering.index < source + term.offset:
            self._put_near_thresholds()
        inputs = [steering.input_above(fed_rail, self._random_threshold()) for fed_rail in (0, 1)]
        for fed_rail in (0, 1):
            # An error whose weight has the opposite sign raises the accumulator, which must then
            # start just below the threshold.
            if weights(term, fed_rail)[rail] * error < 0:
                inputs[fed_rail] -= 1
        steering.put(*inputs)

    def _goal_order(self, open_goals: list[Goal]) -> Iterator[Goal]:
        """Each open goal once, and then open and random goals alternately, without end.

        An extreme takes many antennas to set up, so it comes only once, and only if it is open.
        """
        random = self._random
        yield from random.sample(open_goals, len(open_goals))
        all_quick = [goal for goal in self._goals if goal[1].group != EXTREMES]
        open_quick = cycle([goal for goal in open_goals if goal[1].group != EXTREMES])
        while True:
            yield next(open_quick, None) or random.choice(all_quick)
            yield random.choice(all_quick)

    def _random_threshold(self) -> int:
        return self._loop.boundary(self._random.randrange(1, self._loop.levels))

    def _near_threshold_input(self, rail: int) -> int:
        """An input that leaves the accumulator within an input LSB of a threshold."""
        above = self._steering.input_above(rail, self._random_threshold())
        return above - self._random.getrandbits(1)

    def _put_accumulator(self, rail: int, acc: int) -> None:
        """Add a sample with one rail at `acc` or just above, and the other near a threshold."""
        inputs = [self._near_threshold_input(0), self._near_threshold_input(1)]
        inputs[rail] = self._steering.input_above(rail, acc)
        self._steering.put(*inputs)

    def _put_close_decision(self, *, last: bool = False) -> None:
        """Steer one rail so near a threshold that one wrong LSB in a tap or a residue can flip it.

        With `last`, this is done at the vector's last antenna.
        """
        rail, below = self._random.getrandbits(1), self._random.getrandbits(1)
        low = self._random_threshold() - (self._margin if below else 0)
        at = self._loop.antennas - 1 if last else None
        self._steering.prepare(Aim(rail, low, self._margin, self._loop.step), at=at)
        self._put_accumulator(rail, low)

    def _steer_to(
        self, rail: int, corner: CornerCase, *, insist: bool, at: int | None = None
    ) -> None:
        """Add samples that steer `rail` to a value of `corner`, at the antenna `at` if given."""
        values, step = corner.values, self._loop.step
        if corner.group == EXTREMES:
            self._steer_to_extreme(rail, 1 if values.start > 0 else -1)
            return
        low, width = values.start, values.stop - values.start
        if values.step > 1:
            low, width = self._random.randrange(low, values.stop, values.step), 1
        elif width > step:
            # Any value will do, and those near zero are the surest to be within the input's range.
            depth = self._random.randrange(width - step + 1) >> self._random.randrange(8)
            low = low + depth if low > 0 else values.stop - step - depth
        if width < step:
            period = min(values.step, step) if values.step > 1 else step
            self._steering.prepare(
                Aim(rail, low, width, period, corner.feedback_percent), insist=insist, at=at
            )
        while self._steering.index < (at or 0):
            self._steering.put_residues(self._steering.random_residue(), 0)
        self._put_accumulator(rail, low)

    def _steer_to_extreme(self, rail: int, sign: int) -> None:
        """Steer to the highest or the lowest accumulator, to expose one that is too narrow.

        The input is at full scale, and every residue is at the limit that adds to the input.
        """
        loop, steering = self._loop, self._steering
        target = min(steering.index + loop.reach, loop.antennas - 1)
        while len(loop.feeding(target)) < len(loop.active):
            target += 1
        full = -sign * loop.residue_one
        residues = {
            target - term.offset: [full if weight > 0 else -full for weight in weights(term, rail)]
            for term in loop.active
        }
        while steering.index < target:
            if steering.index in residues:
                steering.put_residues(*residues[steering.index])
            else:
                self._put_near_thresholds()
        inputs = [self._near_threshold_input(0), self._near_threshold_input(1)]
        inputs[rail] = loop.inputs[-1 if sign > 0 else 0]
        steering.put(*inputs)

    def _put_impulse(self) -> None:
        """Add a residue of -1 followed by zero residues, which tests each tap on its own."""
        self._steering.put_residues(-self._loop.residue_one, 0)
        for _ in range(self._loop.reach):
            self._steering.put_residues(0, 0)


def _without_input_ends(goals: list[Goal]) -> list[Goal]:
    """The goals, without those that need the smallest or the largest input word."""
    return [goal for goal in goals if goal[1].word is None]


def directed_words(
    design: Design, vectors: int, seed: int, domain: Domain | None = None
) -> tuple[NDArray[np.int64], Coverage]:
    """Coverage-driven stimulus, and its coverage.

    There are at least `vectors` steered vectors, and more for as long as they hit new bins. Then
    come the vectors for the ends of the input range, and a random search for any mistake that is
    not yet exposed.
    """
    directed_vectors, collector = DirectedVectors(design, seed, domain), Collector(design, domain)
    kept: list[list[Pair]] = []
    give_up_after = max(_GIVE_UP_VECTORS, _GIVE_UP_SAMPLES // design.array.antennas)
    since_new_bin = 0
    while len(kept) < vectors or (
        collector.open_except_input_ends and since_new_bin < give_up_after
    ):
        optional = len(kept) >= vectors
        impulse = len(kept) == 1 and since_new_bin == 0
        vector = directed_vectors.vector(collector.open_corners, impulse=impulse)
        if collector.add(vector, only_if_new=optional) or not optional:
            kept.append(vector)
            since_new_bin = 0
        else:
            since_new_bin += 1
    sensitive = SensitiveVectors(design, domain, seed)
    for vector in packed_input_end_vectors(sensitive):
        collector.add(vector)
        kept.append(vector)
    for words in vectors_exposing(design, collector.open_mistakes, seed, domain):
        vector = [(x_i, x_q) for x_i, x_q in words.reshape(-1, 2).tolist()]
        if collector.add(vector, only_if_new=True):
            kept.append(vector)
    return directed_vectors.words(kept), collector.coverage


def cell_words(
    design: Design, lanes: int, seed: int, domain: Domain | None = None
) -> tuple[NDArray[np.int64], Coverage]:
    """Vectors that hit the corner cases of each quantizer of a core with several `lanes`."""
    directed_vectors = DirectedVectors(design, seed, domain)
    cells = CellCollector(design, domain, lanes)
    one_per_cell = [antennas[0] for antennas in cells.cell_antennas]
    kept = list(input_end_vectors(SensitiveVectors(design, domain, seed), one_per_cell))
    for vector in kept:
        cells.add(vector)
    kept += directed_vectors.cell_vectors(cells)
    return directed_vectors.words(kept), cells.coverage
