"""How samples are ordered into beats, and packed into a core's data ports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain import Modulated


@dataclass(frozen=True, eq=False)
class Output:
    """Output beats: `data` (beats, lanes, 2), `overload` (beats, lanes), and one flag of each
    kind a beat. A field that the core does not have is `None`."""

    data: NDArray[np.integer]
    overload: NDArray[np.bool_] | None = None
    last: NDArray[np.bool_] | None = None
    first: NDArray[np.bool_] | None = None

    def __len__(self) -> int:
        return len(self.data)

    def __getitem__(self, beats: slice) -> "Output":
        flags = (self.overload, self.last, self.first)
        return Output(self.data[beats], *(None if f is None else f[beats] for f in flags))


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A beat holds `lanes` samples, lane 0 lowest, each with I below Q.

    `interleave` vectors take turns and form a group, which `last` ends. Widths are of one rail.
    With `signed_levels` the output is 2k - (M-1) in two's complement instead of the code k.
    """

    antennas: int
    lanes: int = 1
    interleave: int = 1
    input_bits: int
    output_bits: int = 8
    signed_levels: bool = False
    passes_last: bool = False

    @property
    def group_beats(self) -> int:
        return self.antennas // self.lanes * self.interleave

    def to_beats(self, vectors: NDArray[Any]) -> NDArray[Any]:
        """Whole groups of vectors, shape (T, *array shape, k), as (beats, lanes, k)."""
        fields = vectors.shape[-1]
        groups = vectors.reshape(-1, self.interleave, self.antennas, fields)
        return groups.swapaxes(1, 2).reshape(-1, self.lanes, fields)

    def locate(self, beat: int, lane: int = 0) -> tuple[int, int]:
        """The vector, and the antenna in scan order, of one sample."""
        group, place = divmod(beat * self.lanes + lane, self.antennas * self.interleave)
        antenna, turn = divmod(place, self.interleave)
        return group * self.interleave + turn, antenna

    def fill_groups(self, words: NDArray[Any]) -> NDArray[Any]:
        """`words`, with vectors of zeros added to complete the last group."""
        padding = np.zeros((-len(words) % self.interleave, *words.shape[1:]), words.dtype)
        return np.concatenate([words, padding])

    def framing(self, beats: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The `first` and `last` flags of each beat.

        In a chain, `last` only passes through (`passes_last`). It follows the Thue-Morse
        sequence there, which no delay or stuck bit can imitate.
        """
        index = np.arange(beats)
        if self.passes_last:
            last = np.bitwise_count(index) % 2 == 0
            return ~last, last
        place = index % self.group_beats
        return place == 0, place == self.group_beats - 1

    def pack_input(self, words: NDArray[np.integer]) -> list[int]:
        """The value of the input data port in each beat, for words of shape (T, ..., 2)."""
        return pack(self.to_beats(words).reshape(-1, 2 * self.lanes), self.input_bits)

    def expected(self, modulated: Modulated) -> Output:
        """The model's output as beats."""
        data = self.to_beats(modulated.codes)
        if self.signed_levels:
            data = 2 * data - (modulated.levels - 1)
        first, last = self.framing(len(data))
        return Output(data, self.to_beats(modulated.overload[..., None])[..., 0], last, first)

    def unpack_output(self, values: Sequence[int]) -> NDArray[np.int64]:
        """Values of the output data port as codes or levels, shape (beats, lanes, 2)."""
        data = unpack(values, 2 * self.lanes, self.output_bits)
        if self.signed_levels:
            data -= data >> (self.output_bits - 1) << self.output_bits
        return data.reshape(-1, self.lanes, 2)


def pack(fields: NDArray[Any], bits: int) -> list[int]:
    """Each row as one integer: two's complement fields of `bits` bits, the first lowest."""
    shifts = np.minimum(np.arange(bits), 63)
    planes = (fields.astype(np.int64)[..., None] >> shifts).astype(np.uint8) & 1
    rows = np.packbits(planes.reshape(len(fields), fields.shape[1] * bits), 1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in rows]


def unpack(values: Sequence[int], fields: int, bits: int) -> NDArray[np.int64]:
    """Each integer as a row of unsigned fields of under 64 bits, the lowest first."""
    size = -(-fields * bits // 8)
    raw = np.frombuffer(b"".join(value.to_bytes(size, "little") for value in values), np.uint8)
    planes = np.unpackbits(raw.reshape(-1, size), 1, count=fields * bits, bitorder="little")
    return planes.reshape(-1, fields, bits) @ (1 << np.arange(bits))
