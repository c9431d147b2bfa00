"""Writes the stimulus and expected-output files: a line for each sample, in beat order."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sdchain import InputError, modulate_fixed
from sdchain.io.memories.writer import (
    header_comment,
    padded_bits,
    signal_hex_header,
    signal_hex_lines,
)
from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.bursts import Burst

STIMULUS, EXPECTED = "stimulus.hex", "expected.hex"
STIMULUS_TABLE, EXPECTED_TABLE = "stimulus.csv", "expected.csv"
DATA_FILES = STIMULUS, EXPECTED, STIMULUS_TABLE, EXPECTED_TABLE
# The bits of a word of expected.hex, above the 16 of m_axis_tdata.
OVERLOAD_BIT, LAST_BIT = 16, 17

_ROWS = 1 << 14
_MAX_OUTPUT_WORDS = 256


class DataWriter:
    """Writes the four `DATA_FILES` burst by burst. `vectors` is the total, for their headers.

    `sums` has the checksum of each hex file, which the bench verifies. If the user's model has an
    `after` stage, a code in the files is an index into the list of distinct words that it returned.
    """

    def __init__(self, target: Target, vectors: int, files: Mapping[str, IO[bytes]]) -> None:
        self._target, self._files = target, files
        self._output_words: dict[int, int] = {}
        self.vectors, self.overloads = 0, 0
        self._sums = {"STIMULUS_SUM": 0, "EXPECTED_SUM": 0}
        design, interleave = target.core.design, target.core.interleave
        facts = {"antennas": design.array.shape, "vectors": vectors, "interleave": interleave}
        headers = {
            EXPECTED: f"// {header_comment('expected', design=design.fingerprint, **facts)}\n"
            f"// Bits 7:0 are I's code, 15:8 Q's, {OVERLOAD_BIT} overload and {LAST_BIT} last",
            STIMULUS_TABLE: "vector,antenna,i,q" + (",dither_enable" if design.front else ""),
            EXPECTED_TABLE: "vector,antenna,code_i,code_q,overload,last",
        }
        files[STIMULUS].write(
            signal_hex_header(design, vectors, interleave=interleave, word=target.port_word)
        )
        for name, header in headers.items():
            files[name].write(f"{header}\n".encode())

    @property
    def sums(self) -> dict[str, str]:
        return {name: f"{total:08x}" for name, total in self._sums.items()}

    @property
    def target(self) -> Target:
        """The target, with `code_words` set to the output word for each code in the files."""
        target = self._target
        if not self._output_words:
            return target
        layout = replace(target.interface.layout, code_words=tuple(self._output_words))
        return replace(target, interface=replace(target.interface, layout=layout))

    def add(self, burst: Burst) -> None:
        target = self._target
        core, layout, word = target.core, target.interface.layout, target.port_word
        modulated = modulate_fixed(core.design, burst.words)
        codes = modulated.codes if burst.out is None else self._word_indices(burst.out)
        indices = np.indices((len(codes), layout.antennas)).transpose(1, 2, 0)
        positions, codes, inputs, overload = (
            layout.to_beats(values).reshape(-1, values.shape[-1])
            for values in (indices, codes, burst.inputs, modulated.overload[..., None])
        )
        first_beat = self.vectors * layout.antennas // layout.lanes
        last = layout.framing(len(codes) // layout.lanes, first_beat).last.repeat(layout.lanes)
        fields = np.column_stack([codes, overload, last]).astype(np.int64)
        expected = fields @ (1 << np.array([0, 8, OVERLOAD_BIT, LAST_BIT]))
        self._update_sum("STIMULUS_SUM", _sum_32_bit_parts(inputs, padded_bits(word)))
        self._update_sum("EXPECTED_SUM", expected)
        if burst.dither is not None:
            inputs = np.column_stack([inputs, burst.dither[positions[:, 0]]])
        positions = positions + np.array([self.vectors, 0])
        files = self._files
        files[STIMULUS].write(
            signal_hex_lines(core.design, burst.inputs, interleave=core.interleave, word=word)
        )
        files[EXPECTED].writelines(_lines(b"%05x", expected[:, None]))
        files[STIMULUS_TABLE].writelines(_lines(b"%d", np.hstack([positions, inputs])))
        files[EXPECTED_TABLE].writelines(_lines(b"%d", np.hstack([positions, fields])))
        self.vectors += len(burst.words)
        self.overloads += int(overload.sum())

    def _word_indices(self, out: NDArray[np.int64]) -> NDArray[np.int64]:
        words, inverse = np.unique(out, return_inverse=True)
        indices = self._output_words
        numbers = np.array([indices.setdefault(word, len(indices)) for word in words.tolist()])
        if len(indices) > _MAX_OUTPUT_WORDS:
            raise InputError(
                f"model: `after` gives {len(indices):,} different words or more, but the bench "
                f"holds only {_MAX_OUTPUT_WORDS}; use `sdchain cosim`"
            )
        return numbers[inverse].reshape(out.shape)

    def _update_sum(self, name: str, words: NDArray[Any]) -> None:
        """Update a checksum: for each word in turn, sum = 33 * sum + word, modulo 2^32."""
        powers = np.cumprod([1, *[33] * len(words)], dtype=np.uint32)
        terms = np.append(self._sums[name], words).astype(np.uint32)
        self._sums[name] = int(np.sum(terms * powers[::-1], dtype=np.uint32))


def _sum_32_bit_parts(samples: NDArray[np.int64], half: int) -> NDArray[np.uint32]:
    """The sum of the 32-bit parts of each word of stimulus.hex, whose rails have `half` bits."""
    octets = np.ascontiguousarray(samples, "<i8").view(np.uint8).reshape(-1, 2, 8)
    words = np.pad(
        octets[..., : half // 8].reshape(len(samples), -1), ((0, 0), (0, -half // 4 % 4))
    )
    return np.ascontiguousarray(words).view("<u4").sum(axis=1, dtype=np.uint32)


def _lines(cell_format: bytes, rows: NDArray[Any]) -> Iterator[bytes]:
    """Format each row as a line of comma-separated values. `cell_format` is a %-format."""
    line = b",".join([cell_format] * rows.shape[1]) + b"\n"
    for start in range(0, len(rows), _ROWS):
        part = rows[start : start + _ROWS]
        yield line * len(part) % tuple(part.ravel().tolist())
