"""Stimulus for a block whose own stages the user has modelled."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sdchain import modulate_fixed
from sdchain_cosim.dut.target import Target
from sdchain_cosim.dut.user_model import UserModel
from sdchain_cosim.stimulus.bursts import Burst

from .model import BlockModel, Flags, Words

_MOST_SEARCHED_VECTORS = 2000


class UserBlockModel(BlockModel):
    """Wraps the user's `Block` model.

    Port words are found by bisection, with a fresh `Block` for each probe, so `before` should be
    monotonic. If it is not, the loop may not get the planned words. The expected output is still
    right, because it is computed from the port words that are sent.
    """

    def __init__(self, target: Target, model: UserModel, seed: int) -> None:
        word = target.core.design.formats.input
        super().__init__(target, seed)
        self._model, self._block, self._word = model, model.new(), word
        self._shape = target.interface.layout.antennas, 2
        self._by_vector: dict[bytes, Words] = {}
        if model.has_before:
            at_min = self._probe(np.full(self._shape, self.port.min))
            at_max = self._probe(np.full(self._shape, self.port.max))
            self._sign = np.where(at_min > at_max, -1, 1)  # -1 where `before` is decreasing
            samples = self._random.integers(self.port.min, self.port.max, (8, *self._shape)) >> 1
            self._is_elementwise = all(self._acts_elementwise(vector) for vector in samples)

    def _probe(self, words: Words) -> Words:
        """The result of `before` for one vector, in a `Block` that has just been reset."""
        return self._model.call(self._model.new(), "before", words, self._word.min, self._word.max)

    def _acts_elementwise(self, vector: Words) -> bool:
        """Whether `before` applies the same function to each word, on every antenna and rail."""
        moved = np.roll(vector, 1)
        return np.array_equal(self._probe(moved), np.roll(self._probe(vector), 1))

    def _reset(self) -> None:
        self._block = self._model.new()

    def _with_port_words(self, burst: Burst, centred: Flags | None) -> Burst:
        if not self._model.has_before:
            return replace(burst, port=burst.words)
        vectors = burst.words.reshape(-1, *self._shape)
        find_ranges = self._ranges_by_word if self._is_elementwise else self._ranges_by_vector
        low, high = find_ranges(vectors)
        port = self._pick_from_ranges(low, high, centred)
        return replace(burst, port=port.reshape(burst.words.shape))

    def _ranges_by_word(self, vectors: Words) -> Words:
        """Search once for each distinct word, with many words packed into each probe vector."""
        words, where = np.unique(vectors, return_inverse=True)
        size = vectors[0].size
        packed = np.pad(words, (0, -len(words) % size)).reshape(-1, *self._shape)
        ranges = np.stack([self._search(vector) for vector in packed], axis=1).reshape(2, -1)
        return ranges[:, where.reshape(vectors.shape)]

    def _ranges_by_vector(self, vectors: Words) -> Words:
        """Search for each vector. Past `_MOST_SEARCHED_VECTORS`, treat `before` as a gain."""
        scale = self.port.max / max(self.target.domain.high, 1)
        ranges = []
        for vector in vectors:
            if len(self._by_vector) < _MOST_SEARCHED_VECTORS or vector.tobytes() in self._by_vector:
                ranges.append(self._search(vector))
            else:
                ranges.append(np.array([vector * scale] * 2).astype(np.int64))
        return np.stack(ranges, axis=1)

    def _search(self, vector: Words) -> Words:
        """The lowest and the highest port word that give each word of the vector."""
        if (key := vector.tobytes()) not in self._by_vector:
            low = self._bisect(lambda x: self._sign * x >= self._sign * vector)
            high = self._bisect(lambda x: self._sign * x > self._sign * vector) - 1
            self._by_vector[key] = np.array([low, high])
        return self._by_vector[key]

    def _bisect(self, reached: Callable[[Words], Flags]) -> Words:
        """For each sample, the first port word whose loop word has `reached` its goal."""
        low, high = np.full(self._shape, self.port.min), np.full(self._shape, self.port.max + 1)
        while (unsettled := low < high).any():
            middle = np.minimum((low + high) >> 1, self.port.max)
            above = reached(self._probe(middle))
            low = np.where(unsettled & ~above, middle + 1, low)
            high = np.where(unsettled & above, middle, high)
        return low

    def _apply_stages(self, burst: Burst) -> Burst:
        layout, word = self.target.interface.layout, self._word
        words, design = burst.inputs, self.target.core.design
        settings = [setting.address for setting in self.target.settings]
        for access in burst.accesses:
            design = access.commits or design
            if access.address in settings:
                self._model.write(self._block, access.address, access.value or 0)
        if self._model.has_before:
            words = self._each_vector(burst, "before", words, word.min, word.max)
        if not self._model.has_after:
            return replace(burst, words=words)
        codes, size = modulate_fixed(design, words).codes, 1 << layout.output_bits
        out = self._each_vector(burst, "after", codes.astype(np.int64), -size // 2, size - 1) % size
        if layout.signed:
            out -= np.where(2 * out >= size, size, 0)
        return replace(burst, words=words, out=out)

    def _each_vector(self, burst: Burst, method: str, values: Words, low: int, high: int) -> Words:
        """Call the model's `method` on the part of each vector that is sent. The rest is zero."""
        layout = burst.laid_out(self.target.interface.layout)
        beats = burst.beats(layout)
        if not burst.ends_with_last:
            # A vector that is cut off by a reset has no early `last`, so the model gets all of it.
            beats = -(-beats // layout.group_beats) * layout.group_beats
        sent = np.ones((beats, layout.lanes, 1), np.int8)
        vectors = values.reshape(-1, *self._shape)
        result = np.zeros(vectors.shape, np.int64)
        for n, rows in enumerate(layout.to_vectors(sent, 0).sum(axis=(1, 2)).tolist()):
            result[n, :rows] = self._model.call(self._block, method, vectors[n, :rows], low, high)
        return result.reshape(values.shape)
