"""Every input word, and every accumulator value, on each rail."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain_cosim.stimulus.arithmetic import LoopArithmetic
from sdchain_cosim.stimulus.batch import Batch, best_fed, weights
from sdchain_cosim.stimulus.corners import granule
from sdchain_cosim.stimulus.sensitive import SensitiveVectors, Words

MAX_VALUES = 1 << 24
_BATCH_SAMPLES, _LEAST_VECTORS = 1 << 19, 128
_STEERED_WORDS = 1 << 14
_DRAWS, _ROUNDS = 4, 12

Integers = NDArray[np.int64]


def _batch_size(loop: LoopArithmetic, wanted: int) -> int:
    return max(min(max(_BATCH_SAMPLES // loop.antennas, _LEAST_VECTORS), wanted), 1)


def word_sweep(sensitive: SensitiveVectors) -> Iterator[Words]:
    """Each word once with a close decision after it, and then against feedback that puts it just
    below and just above a threshold or a limit, where it can. Of very many words only the
    outermost get the latter."""
    loop = sensitive.loop
    places, done = range(0, max(loop.antennas - 1, 1), 2), 0
    while done < len(loop.inputs):
        batch = sensitive.batch(_batch_size(loop, -(-(len(loop.inputs) - done) // len(places))))
        while batch.index < loop.antennas:
            if batch.index in places:
                # Q takes the words in another order, so that the rails differ.
                index = done + np.arange(batch.shape[1])
                batch.put(np.stack([index, 1 + 40_503 * index]) % len(loop.inputs) + loop.inputs[0])
                done += batch.shape[1]
            else:
                batch.put(batch.hugging_inputs(batch.coins()))
        yield sensitive.shaped(batch)

    half, seats = min(len(loop.inputs), _STEERED_WORDS) // 2, best_fed(loop)
    words = np.array([*loop.inputs[:half], *loop.inputs[-half:]], object)
    rails, sides, words = (grid.ravel() for grid in np.meshgrid([0, 1], [-1, 1], words))
    nearest = ((words * loop.step + (loop.levels + 1) * loop.one) // (2 * loop.one)).clip(
        0, loop.levels
    )
    needs = words * loop.step - (2 * nearest - loop.levels) * loop.one - sides * (loop.step // 2)
    for chosen in _seated(loop, np.arange(len(words)), len(seats)):
        aims = {at: (rails[n], words[n], needs[n]) for at, n in zip(seats, chosen, strict=True)}
        yield sensitive.shaped(sensitive.aimed(aims))


def _seated(loop: LoopArithmetic, items: Integers, seats: int) -> Iterator[Integers]:
    """The items in parts of shape (seats, vectors), with some repeated to fill the last."""
    size = seats * _batch_size(loop, -(-len(items) // seats))
    for start in range(0, len(items), size):
        part = items[start : start + size]
        yield np.resize(part, (seats, -(-len(part) // seats)))


def _spread(members: int, spacing: int, count: int) -> int:
    """A set, as an integer's bits, plus each multiple of `spacing` below `count`, a power of 2."""
    for bit in range(count.bit_length() - 1):
        members |= members << (spacing << bit)
    return members


def _as_array(members: int, size: int) -> NDArray[np.bool_]:
    raw = np.frombuffer(members.to_bytes(-(-size // 8), "little"), np.uint8)
    return np.unpackbits(raw, count=size, bitorder="little").view(np.bool_)


class _Feedbacks:
    """The values that one rail's feedback can take, in granules, and residues for enough of them
    to reach every accumulator."""

    def __init__(self, loop: LoopArithmetic, rail: int) -> None:
        self._loop, unit = loop, granule(loop)
        self._step = loop.step // unit
        self._weights = [weight // unit for term in loop.active for weight in weights(term, rail)]
        # After each weight: the sums so far, as bits that count from the least of them.
        self._sums = [(1, 0)]
        for weight in self._weights:
            members, least = self._sums[-1]
            least += min(-weight * loop.full, weight * (loop.full - 1))
            self._sums.append((_spread(members, abs(weight), 2 * loop.full), least))
        members, least = self._sums[-1]
        values = np.flatnonzero(_as_array(members, members.bit_length())) + least
        # An input moves the accumulator in steps, so of the feedbacks that are equal modulo a step
        # it is enough to keep the first and the last in each half of the input's range.
        keys = np.sort(self._key(values))
        buckets = keys // (len(loop.inputs) // 2 * self._step)
        edges = np.flatnonzero(np.diff(buckets))
        self._keys = keys[np.unique(np.concatenate([[0, len(keys) - 1], edges, edges + 1]))]
        self.values = self._keys % (4 * MAX_VALUES) - 2 * MAX_VALUES
        self.residues = self._residues()

    def _key(self, values: Integers) -> Integers:
        return values % self._step * 4 * MAX_VALUES + 2 * MAX_VALUES + values

    def _residues(self) -> Integers:
        """For each of `values`, shape (terms, 2, values), working back through the sums."""
        rest, full = self.values.copy(), self._loop.full
        found = np.zeros((len(self._weights), len(rest)), np.int64)
        for part, weight in reversed(list(enumerate(self._weights))):
            members, least = self._sums[part]
            before, waiting = _as_array(members, members.bit_length()), np.arange(len(rest))
            for residue in sorted(range(-full, full), key=abs, reverse=True):
                place = rest[waiting] - weight * residue - least
                fits = (place >= 0) & (place < len(before)) & before[place.clip(0, len(before) - 1)]
                found[part, waiting[fits]] = residue
                if not len(waiting := waiting[~fits]):
                    break
            rest -= weight * found[part]
        return found.reshape(-1, 2, len(rest))

    def accumulators(self, least: int, size: int) -> NDArray[np.bool_]:
        """Which of `size` accumulator values from `least` some input and residues give."""
        marks = np.zeros(size, np.bool_)
        marks[self._loop.inputs[0] * self._step - self.values - least] = True
        members = int.from_bytes(np.packbits(marks, bitorder="little").tobytes(), "little")
        return _as_array(_spread(members, self._step, len(self._loop.inputs)), size)

    def nearest(self, accumulators: Integers) -> Integers:
        """For each, the index of the feedback that needs the smallest input."""
        wanted = self._key(-accumulators)
        after = np.searchsorted(self._keys, wanted).clip(max=len(self._keys) - 1)
        before = (after - 1).clip(min=0)
        distances = (abs(2 * (self._keys[n] - wanted) + self._step) for n in (before, after))
        return np.where(np.less(*distances), before, after)


class AccumulatorSweep:
    """Brings about each value that the inputs and the residues allow, if there are few enough.

    Most come up by choosing each input for a value that is still `open`. For the rest, the residues
    before are set too. Residues finer than the input cannot all be set, and then some stay open.
    """

    def __init__(self, sensitive: SensitiveVectors) -> None:
        self._sensitive, self._loop = sensitive, sensitive.loop
        loop, self._unit = sensitive.loop, granule(sensitive.loop)
        swing = loop.swing(loop.active)
        self._least = (loop.inputs[0] * loop.step - swing) // self._unit
        self.size = (loop.inputs[-1] * loop.step + swing) // self._unit - self._least + 1
        self.open: NDArray[np.bool_] = np.zeros((2, 0), np.bool_)
        self.reachable = 0

    def words(self) -> Iterator[Words]:
        loop, seats = self._loop, best_fed(self._loop)
        feedbacks = [_Feedbacks(loop, rail) for rail in (0, 1)]
        self.open = np.array([each.accumulators(self._least, self.size) for each in feedbacks])
        self.reachable = left = int(self.open.sum())
        while left:
            batch = self._harvest(_batch_size(loop, -(-left // loop.antennas)))
            yield self._counted(batch)
            gained, left = left - self.open.sum(), int(self.open.sum())
            if gained < batch.shape[1] * len(seats):
                break
        for _ in range(_ROUNDS):
            for rail, each in enumerate(feedbacks):
                for part in _seated(
                    loop, np.flatnonzero(self.open[rail]) + self._least, len(seats)
                ):
                    yield self._counted(
                        self._planned(rail, each, dict(zip(seats, part, strict=True)))
                    )
            gained, left = left - self.open.sum(), int(self.open.sum())
            if left > max(16 * gained, 1 << 10):
                break

    def _places(self, accumulators: NDArray[Any]) -> Integers:
        return (accumulators // self._unit).astype(np.int64) - self._least

    def _counted(self, batch: Batch) -> Words:
        # The last antenna's residue feeds nothing, so a wrong one could not be seen there.
        for accumulators in (
            batch.accumulators[:-1]
            if self._loop.antennas > self._loop.reach + 1
            else batch.accumulators
        ):
            self.open[[[0], [1]], self._places(accumulators)] = False
        return self._sensitive.shaped(batch)

    def _harvest(self, vectors: int) -> Batch:
        loop, batch = self._loop, self._sensitive.batch(vectors)
        while batch.index < loop.antennas:
            inputs = batch.hugging_inputs(batch.coins())
            for _ in range(_DRAWS * (batch.index % 3 < 2)):
                drawn = batch.random.integers(
                    loop.inputs[0], loop.inputs[-1], batch.shape, endpoint=True
                )
                places = self._places(drawn.astype(batch.dtype) * loop.step - batch.feedback)
                inputs = np.where(self.open[[[0], [1]], places], drawn, inputs)
            batch.put(inputs)
        return batch

    def _planned(self, rail: int, feedbacks: _Feedbacks, aims: dict[int, Integers]) -> Batch:
        loop, batch = self._loop, self._sensitive.batch(len(next(iter(aims.values()))))
        sources: dict[int, Integers] = {}
        for at, accumulators in aims.items():
            residues = feedbacks.residues[:, :, feedbacks.nearest(accumulators)]
            sources |= {
                at - term.offset: own for term, own in zip(loop.active, residues, strict=True)
            }
        while (index := batch.index) < loop.antennas:
            if index in sources:
                batch.put(batch.residue_inputs(sources[index].astype(batch.dtype)))
            elif index in aims:
                inputs = batch.hugging_inputs(batch.coins())
                acc = aims[index].astype(batch.dtype) * self._unit
                inputs[rail] = (acc + batch.feedback[rail]) // loop.step
                batch.put(inputs)
            else:
                batch.put(batch.random_inputs() if index % 2 else batch.sensitive_inputs())
        return batch
