"""Exhaustive sweeps of the input word and of the accumulator, on each rail.

They expose faults that affect a single value, such as one wrong entry in a lookup table.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain_cosim.stimulus.arithmetic import LoopArithmetic
from sdchain_cosim.stimulus.batch import BatchSteering, fully_fed_antennas, weights
from sdchain_cosim.stimulus.corners import accumulator_unit
from sdchain_cosim.stimulus.sensitive import SensitiveVectors, Words

MAX_VALUES = 1 << 24
_BATCH_SAMPLES, _MIN_VECTORS = 1 << 19, 128
_STEERED_WORDS = 1 << 14
_Q_STRIDE = 40_503  # about 2^16 over the golden ratio; being odd, it visits each of 2^n words
# The accumulator sweep draws this many random inputs for a sample, in search of a new value.
_RANDOM_DRAWS = 4
# When random draws stop finding new values, directed passes aim at the remaining ones.
_MAX_DIRECTED_PASSES = 12

Integers = NDArray[np.int64]


def _batch_size(loop: LoopArithmetic, needed: int) -> int:
    """The vectors in a batch: `needed`, but no more than fit in about `_BATCH_SAMPLES`."""
    limit = max(_BATCH_SAMPLES // loop.antennas, _MIN_VECTORS)
    return max(min(needed, limit), 1)


def word_sweep(sensitive: SensitiveVectors) -> Iterator[Words]:
    """Vectors that send every input word, in two passes that expose different faults."""
    yield from _words_before_thresholds(sensitive)
    yield from _words_at_thresholds(sensitive)


def _words_before_thresholds(sensitive: SensitiveVectors) -> Iterator[Words]:
    """Send each word, and then a sample next to a threshold, which exposes a wrong residue."""
    loop = sensitive.loop
    swept_antennas, done = range(0, max(loop.antennas - 1, 1), 2), 0
    while done < len(loop.inputs):
        batch = sensitive.batch(
            _batch_size(loop, -(-(len(loop.inputs) - done) // len(swept_antennas)))
        )
        while batch.index < loop.antennas:
            if batch.index in swept_antennas:
                # Q takes the words in another order, so that the rails differ.
                index = done + np.arange(batch.shape[1])
                batch.put(
                    np.stack([index, 1 + _Q_STRIDE * index]) % len(loop.inputs) + loop.inputs[0]
                )
                done += batch.shape[1]
            else:
                batch.put(batch.near_threshold_inputs(batch.random_bits()))
        yield sensitive.words_of(batch)


def _words_at_thresholds(sensitive: SensitiveVectors) -> Iterator[Words]:
    """Send each word with feedback that puts it just below, and just above, a threshold.

    An overload limit counts as a threshold. At most `_STEERED_WORDS` words are sent, from both ends
    of the range.
    """
    loop = sensitive.loop
    half, targets = min(len(loop.inputs), _STEERED_WORDS) // 2, fully_fed_antennas(loop)
    words = np.array([*loop.inputs[:half], *loop.inputs[-half:]], object)
    rails, sides, words = (grid.ravel() for grid in np.meshgrid([0, 1], [-1, 1], words))
    inputs = words * loop.step
    nearest = ((inputs + (loop.levels + 1) * loop.one) // (2 * loop.one)).clip(0, loop.levels)
    thresholds = (2 * nearest - loop.levels) * loop.one
    feedbacks = inputs - thresholds - sides * (loop.step // 2)
    for indices in _split_into_batches(loop, np.arange(len(words)), len(targets)):
        aims = {
            antenna: (rails[n], words[n], feedbacks[n])
            for antenna, n in zip(targets, indices, strict=True)
        }
        yield sensitive.words_of(sensitive.steered_batch(aims))


def _split_into_batches(
    loop: LoopArithmetic, items: Integers, per_vector: int
) -> Iterator[Integers]:
    """Split `items` into arrays of shape (per_vector, vectors). Repeats fill up the last array."""
    size = per_vector * _batch_size(loop, -(-len(items) // per_vector))
    for start in range(0, len(items), size):
        part = items[start : start + size]
        yield np.resize(part, (per_vector, -(-len(part) // per_vector)))


def _add_multiples(mask: int, spacing: int, count: int) -> int:
    """The set {m + k·`spacing`}, for every m in the set `mask` and k in range(`count`).

    A set is an integer whose bit n says that n is a member. `count` must be a power of 2.
    """
    for bit in range(count.bit_length() - 1):
        mask |= mask << (spacing << bit)
    return mask


def _as_array(mask: int, size: int) -> NDArray[np.bool_]:
    raw = np.frombuffer(mask.to_bytes(-(-size // 8), "little"), np.uint8)
    return np.unpackbits(raw, count=size, bitorder="little").view(np.bool_)


class _Feedbacks:
    """The values that one rail's feedback can take, in multiples of `accumulator_unit`.

    `values` keeps enough of them to reach every accumulator value, and `residues` holds the
    residues that produce each one.
    """

    def __init__(self, loop: LoopArithmetic, rail: int) -> None:
        self._loop, unit = loop, accumulator_unit(loop)
        self._step = loop.step // unit
        self._weights = [weight // unit for term in loop.active for weight in weights(term, rail)]
        # After each weight: the set of possible partial sums as a bit mask, and the sum that bit 0
        # stands for.
        self._sums = [(1, 0)]
        for weight in self._weights:
            mask, lowest = self._sums[-1]
            lowest += min(-weight * loop.residue_one, weight * (loop.residue_one - 1))
            self._sums.append((_add_multiples(mask, abs(weight), 2 * loop.residue_one), lowest))
        mask, lowest = self._sums[-1]
        values = np.flatnonzero(_as_array(mask, mask.bit_length())) + lowest
        # accumulator = input · step - feedback, so each feedback reaches a run of values one step
        # apart, as long as the input's range. Take feedbacks that are equal modulo a step, and lie
        # within half that range: the runs of the first and the last overlap, and cover the others'.
        keys = np.sort(self._key(values))
        buckets = keys // (len(loop.inputs) // 2 * self._step)
        edges = np.flatnonzero(np.diff(buckets))
        self._keys = keys[np.unique(np.concatenate([[0, len(keys) - 1], edges, edges + 1]))]
        self.values = self._keys % (4 * MAX_VALUES) - 2 * MAX_VALUES
        self.residues = self._residues()

    def _key(self, values: Integers) -> Integers:
        """A key that sorts feedbacks by their remainder modulo a step, and then by value.

        Each remainder has a block of 4·`MAX_VALUES` keys, with the value 0 in its middle. Values
        are within ±`MAX_VALUES`, so keys of different remainders are always far apart.
        """
        return values % self._step * 4 * MAX_VALUES + 2 * MAX_VALUES + values

    def _residues(self) -> Integers:
        """The residues that produce each of `values`, shape (terms, 2, values).

        They are found by working backward through the partial sums.
        """
        rest, full = self.values.copy(), self._loop.residue_one
        found = np.zeros((len(self._weights), len(rest)), np.int64)
        for part, weight in reversed(list(enumerate(self._weights))):
            mask, lowest = self._sums[part]
            possible, unsolved = _as_array(mask, mask.bit_length()), np.arange(len(rest))
            for residue in sorted(range(-full, full), key=abs, reverse=True):
                place = rest[unsolved] - weight * residue - lowest
                in_range = (place >= 0) & (place < len(possible))
                fits = in_range & possible[place.clip(0, len(possible) - 1)]
                found[part, unsolved[fits]] = residue
                if not len(unsolved := unsolved[~fits]):
                    break
            rest -= weight * found[part]
        return found.reshape(-1, 2, len(rest))

    def accumulators(self, lowest: int, size: int) -> NDArray[np.bool_]:
        """A mask of the reachable values among the `size` accumulator values from `lowest` up."""
        marks = np.zeros(size, np.bool_)
        marks[self._loop.inputs[0] * self._step - self.values - lowest] = True
        mask = int.from_bytes(np.packbits(marks, bitorder="little").tobytes(), "little")
        return _as_array(_add_multiples(mask, self._step, len(self._loop.inputs)), size)

    def nearest(self, accumulators: Integers) -> Integers:
        """For each accumulator, the index of the feedback that needs the smallest input."""
        keys = self._key(-accumulators)
        after = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        before = (after - 1).clip(min=0)
        # A difference of keys is feedback + accumulator, or input · step. It is measured from the
        # middle of the input's range, which is -1/2.
        distances = (abs(2 * (self._keys[n] - keys) + self._step) for n in (before, after))
        return np.where(np.less(*distances), before, after)


class AccumulatorSweep:
    """Stimulus that hits every reachable accumulator value. Use it only if `size` is small enough.

    `unhit` marks the values of each rail that have not been hit. Most are hit by choosing the input
    alone. For the rest, the residues of the preceding antennas are steered too. Residues that are
    finer than the input cannot all be produced, and then some values are never hit.
    """

    def __init__(self, sensitive: SensitiveVectors) -> None:
        self._sensitive, self._loop = sensitive, sensitive.loop
        loop, self._unit = sensitive.loop, accumulator_unit(sensitive.loop)
        max_feedback = loop.max_feedback(loop.active)
        self._lowest = (loop.inputs[0] * loop.step - max_feedback) // self._unit
        self.size = (loop.inputs[-1] * loop.step + max_feedback) // self._unit - self._lowest + 1
        self.unhit: NDArray[np.bool_] = np.zeros((2, 0), np.bool_)
        self.reachable = 0

    def words(self) -> Iterator[Words]:
        loop, targets = self._loop, fully_fed_antennas(self._loop)
        feedbacks = [_Feedbacks(loop, rail) for rail in (0, 1)]
        self.unhit = np.array([rail.accumulators(self._lowest, self.size) for rail in feedbacks])
        self.reachable = remaining = int(self.unhit.sum())
        while remaining:
            batch = self._greedy_batch(_batch_size(loop, -(-remaining // loop.antennas)))
            yield self._mark_hit(batch)
            gained, remaining = remaining - self.unhit.sum(), int(self.unhit.sum())
            if gained < batch.shape[1] * len(targets):
                break  # a directed batch of this size would aim at more values than were found
        for _ in range(_MAX_DIRECTED_PASSES):
            for rail, rail_feedbacks in enumerate(feedbacks):
                values = np.flatnonzero(self.unhit[rail]) + self._lowest
                for part in _split_into_batches(loop, values, len(targets)):
                    aims = dict(zip(targets, part, strict=True))
                    yield self._mark_hit(self._directed_batch(rail, rail_feedbacks, aims))
            gained, remaining = remaining - self.unhit.sum(), int(self.unhit.sum())
            if remaining > max(16 * gained, 1 << 10):
                break  # a heuristic: many are left, and at this rate they need over 16 more passes

    def _indices(self, accumulators: NDArray[Any]) -> Integers:
        return (accumulators // self._unit).astype(np.int64) - self._lowest

    def _mark_hit(self, batch: BatchSteering) -> Words:
        """Mark the batch's accumulator values as hit, and return its words."""
        # The last antenna's residue feeds nothing, so a wrong one could not be seen there.
        skip_last = self._loop.antennas > self._loop.reach + 1
        for accumulators in batch.accumulators[:-1] if skip_last else batch.accumulators:
            self.unhit[[[0], [1]], self._indices(accumulators)] = False
        return self._sensitive.words_of(batch)

    def _greedy_batch(self, vectors: int) -> BatchSteering:
        """A batch whose inputs are picked from a few random draws, preferring new values."""
        loop, batch = self._loop, self._sensitive.batch(vectors)
        while batch.index < loop.antennas:
            inputs = batch.near_threshold_inputs(batch.random_bits())
            # Every third antenna stays next to a threshold, to expose wrong residues before it.
            draws = 0 if batch.index % 3 == 2 else _RANDOM_DRAWS
            for _ in range(draws):
                drawn = batch.random.integers(
                    loop.inputs[0], loop.inputs[-1], batch.shape, endpoint=True
                )
                indices = self._indices(drawn.astype(batch.dtype) * loop.step - batch.feedback)
                inputs = np.where(self.unhit[[[0], [1]], indices], drawn, inputs)
            batch.put(inputs)
        return batch

    def _directed_batch(
        self, rail: int, feedbacks: _Feedbacks, aims: dict[int, Integers]
    ) -> BatchSteering:
        """A batch that steers `rail` to the given accumulator values at each antenna of `aims`."""
        loop, batch = self._loop, self._sensitive.batch(len(next(iter(aims.values()))))
        residue_aims: dict[int, Integers] = {}
        for antenna, accumulators in aims.items():
            residues = feedbacks.residues[:, :, feedbacks.nearest(accumulators)]
            for term, residue in zip(loop.active, residues, strict=True):
                residue_aims[antenna - term.offset] = residue
        while (index := batch.index) < loop.antennas:
            if index in residue_aims:
                batch.put(batch.residue_inputs(residue_aims[index].astype(batch.dtype)))
            elif index in aims:
                inputs = batch.near_threshold_inputs(batch.random_bits())
                acc = aims[index].astype(batch.dtype) * self._unit
                inputs[rail] = (acc + batch.feedback[rail]) // loop.step
                batch.put(inputs)
            else:
                batch.put(batch.random_inputs() if index % 2 else batch.sensitive_inputs())
        return batch
