"""Converts between vectors and beats, and packs the samples into a core's data ports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sdchain import Modulated
from sdchain.records.formats import Word
from sdchain_hdl import Core


@dataclass(frozen=True, eq=False)
class Output:
    """A core's output beats.

    `data` has shape (beats, lanes, 2), `overload` (beats, lanes), and `last` and `first` (beats,).
    A flag that the core does not have is `None`.
    """

    data: NDArray[np.integer]
    overload: NDArray[np.bool_] | None = None
    last: NDArray[np.bool_] | None = None
    first: NDArray[np.bool_] | None = None

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, beats: slice) -> "Output":
        flags = (self.overload, self.last, self.first)
        return Output(self.data[beats], *(None if flag is None else flag[beats] for flag in flags))


class Framing(NamedTuple):
    first: NDArray[np.bool_]
    last: NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The order and the packing of the samples in a core's beats.

    A beat holds `lanes` samples, lane 0 lowest, each with I below Q. A group is `interleave`
    vectors whose beats alternate, and `last` marks its final beat. With a `span`, only that many
    antennas of each vector are sent. `input_bits` and `output_bits` are the widths of one rail.
    `code_words` has the output word for each code, in two's complement if any word is negative.
    """

    antennas: int
    lanes: int = 1
    interleave: int = 1
    span: int | None = None
    input_bits: int
    output_bits: int = 8
    code_words: tuple[int, ...]
    passes_last: bool = False

    @classmethod
    def of(cls, core: Core) -> Self:
        """The layout of a generated core."""
        return cls(
            antennas=core.design.array.antennas,
            lanes=core.lanes,
            interleave=core.interleave,
            input_bits=core.sample_bits // 2,
            code_words=tuple(range(core.design.levels)),
            passes_last=core.arch == "chain",
        )

    @property
    def group_beats(self) -> int:
        return (self.span or self.antennas) // self.lanes * self.interleave

    @property
    def signed(self) -> bool:
        return min(self.code_words) < 0

    @property
    def code_bits(self) -> int:
        """The fewest bits that hold every output word."""
        bits = Word.holding(min(self.code_words), max(self.code_words), 0).bits
        return bits if self.signed else bits - 1

    def to_beats(self, vectors: NDArray[Any]) -> NDArray[Any]:
        """Reorder whole groups of vectors, shape (T, *array shape, k), into (beats, lanes, k)."""
        beat_shape = self.lanes, vectors.shape[-1]
        groups = vectors.reshape(-1, self.interleave, self.antennas // self.lanes, *beat_shape)
        sent = groups[:, :, : self.group_beats // self.interleave]
        return sent.swapaxes(1, 2).reshape(-1, *beat_shape)

    def to_vectors(self, beats: NDArray[Any], filler: int = -1) -> NDArray[Any]:
        """Reorder (beats, lanes, k) into (T, antennas, k). `filler` pads the last group."""
        groups = -(-len(beats) // self.group_beats)
        padded = np.full((groups * self.group_beats, *beats.shape[1:]), filler, beats.dtype)
        padded[: len(beats)] = beats
        vector_beats = self.group_beats // self.interleave
        interleaved = padded.reshape(groups, vector_beats, self.interleave, *beats.shape[1:])
        shape = groups * self.interleave, self.span or self.antennas, beats.shape[-1]
        return interleaved.swapaxes(1, 2).reshape(shape)

    def locate(self, beat: int, lane: int = 0) -> tuple[int, int]:
        """The vector, and the antenna in scan order, of one sample."""
        group, beat_in_group = divmod(beat, self.group_beats)
        beat_in_vector, vector_in_group = divmod(beat_in_group, self.interleave)
        return group * self.interleave + vector_in_group, beat_in_vector * self.lanes + lane

    def to_codes(self, words: NDArray[np.integer]) -> NDArray[np.int64]:
        """The code of each output word, or -1 for a word that is not in `code_words`."""
        table = np.array(self.code_words)
        order = table.argsort()
        codes = order[np.searchsorted(table, words, sorter=order).clip(max=len(table) - 1)]
        return np.where(table[codes] == words, codes, -1)

    def fill_groups(self, words: NDArray[Any]) -> NDArray[Any]:
        """`words`, with vectors of zeros added to complete the last group."""
        padding = np.zeros((-len(words) % self.interleave, *words.shape[1:]), words.dtype)
        return np.concatenate([words, padding])

    def framing(self, beats: int, start: int = 0) -> Framing:
        """The `first` and `last` flags of `beats` beats, beginning with beat number `start`.

        A chain only passes `last` through (`passes_last`). There the flag follows the Thue-Morse
        sequence, which has no period, so a wrong delay or a stuck bit always causes a mismatch.
        """
        index = np.arange(start, start + beats)
        if self.passes_last:
            last = np.bitwise_count(index) % 2 == 0
            return Framing(~last, last)
        beat_in_group = index % self.group_beats
        return Framing(beat_in_group == 0, beat_in_group == self.group_beats - 1)

    def pack_input(self, words: NDArray[np.integer]) -> list[int]:
        """The value of the input data port in each beat, for words of shape (T, ..., 2)."""
        return pack(self.to_beats(words).reshape(-1, 2 * self.lanes), self.input_bits)

    def expected(self, modulated: Modulated) -> Output:
        """The model's output as beats."""
        data = self.to_beats(modulated.codes)
        if self.code_words != tuple(range(modulated.levels)):
            data = np.array(self.code_words)[data]
        first, last = self.framing(len(data))
        return Output(data, self.to_beats(modulated.overload[..., None])[..., 0], last, first)

    def unpack_output(self, values: Sequence[int]) -> NDArray[np.int64]:
        """Split values of the output data port into words, shape (beats, lanes, 2)."""
        data = unpack(values, 2 * self.lanes, self.output_bits)
        if self.signed:
            data -= data >> (self.output_bits - 1) << self.output_bits
        return data.reshape(-1, self.lanes, 2)


def pack(fields: NDArray[Any], bits: int) -> list[int]:
    """Pack each row into one integer, as two's complement fields of `bits` bits, lowest first."""
    shifts = np.minimum(np.arange(bits), 63)
    planes = (fields.astype(np.int64)[..., None] >> shifts).astype(np.uint8) & 1
    rows = np.packbits(planes.reshape(len(fields), fields.shape[1] * bits), 1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in rows]


def unpack(values: Sequence[int], fields: int, bits: int) -> NDArray[np.int64]:
    """Split each integer into a row of unsigned fields of under 64 bits, the lowest first."""
    size = -(-fields * bits // 8)
    raw = np.frombuffer(b"".join(value.to_bytes(size, "little") for value in values), np.uint8)
    planes = np.unpackbits(raw.reshape(-1, size), 1, count=fields * bits, bitorder="little")
    return planes.reshape(-1, fields, bits) @ (1 << np.arange(bits))
