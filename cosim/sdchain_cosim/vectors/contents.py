"""The text of the files of test vectors: a line for each sample, in the order of the beats."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain import Modulated
from sdchain.io.memories.writer import signal_hex_header, signal_hex_lines, stamp
from sdchain_cosim.stimulus.bursts import Burst

from .bench import TestbenchFile

STIMULUS = "stimulus.hex"
# The bits of a word of expected.hex, above the 16 of m_axis_tdata.
OVERLOAD_BIT, LAST_BIT = 16, 17
_ROWS = 1 << 14


def file_names(bench: TestbenchFile) -> tuple[str, ...]:
    return STIMULUS, "expected.hex", "stimulus.csv", "expected.csv", bench.file_name


def contents(
    bench: TestbenchFile, burst: Burst, modulated: Modulated
) -> dict[str, Iterable[bytes]]:
    """Each of `file_names` in pieces, for whole groups of input words and the model's output."""
    core, layout = bench.target.core, bench.target.interface.layout
    design, turn, words = core.design, core.interleave, burst.inputs
    word = bench.target.port_word
    output = layout.expected(modulated)
    assert output.overload is not None
    assert output.last is not None
    place = layout.to_beats(np.indices((len(words), layout.antennas)).transpose(1, 2, 0)).reshape(
        -1, 2
    )
    flags = output.overload.ravel(), output.last.repeat(layout.lanes)
    codes = layout.to_beats(modulated.codes).reshape(-1, 2)
    fields = np.column_stack([codes, *flags]).astype(np.int64)
    expected = fields @ (1 << np.array([0, 8, OVERLOAD_BIT, LAST_BIT]))
    stimulus = signal_hex_lines(design, words, interleave=turn, word=word)
    facts = {"antennas": design.array.shape, "vectors": len(words), "interleave": turn}
    header = (
        f"// {stamp('expected', design=design.fingerprint, **facts)}\n"
        f"// Bits 7:0 are I's code, 15:8 Q's, {OVERLOAD_BIT} overload and {LAST_BIT} last\n"
    )
    sums = {
        "STIMULUS_SUM": _checksum(int(line, 16) for line in stimulus.splitlines()),
        "EXPECTED_SUM": _checksum(expected.tolist()),
    }
    columns, inputs = "vector,antenna,i,q", layout.to_beats(words).reshape(-1, 2)
    if burst.dither is not None:
        columns, inputs = (
            f"{columns},dither_enable",
            np.column_stack([inputs, burst.dither[place[:, 0]]]),
        )
    pieces = (
        [signal_hex_header(design, len(words), interleave=turn, word=word), stimulus],
        chain([header.encode()], _lines(b"%05x", expected[:, None])),
        _table(columns, place, inputs),
        _table("vector,antenna,code_i,code_q,overload,last", place, fields),
        [bench.text(len(expected), sums).encode()],
    )
    return dict(zip(file_names(bench), pieces, strict=True))


def _lines(form: bytes, rows: NDArray[Any]) -> Iterator[bytes]:
    for start in range(0, len(rows), _ROWS):
        part = rows[start : start + _ROWS]
        yield (form + b"\n") * len(part) % tuple(part.ravel().tolist())


def _table(header: str, *columns: NDArray[Any]) -> Iterator[bytes]:
    rows = np.hstack(columns)
    yield f"{header}\n".encode()
    yield from _lines(b",".join([b"%d"] * rows.shape[1]), rows)


def _checksum(words: Iterable[int]) -> str:
    """What the bench's function `folded` gives for a whole file."""
    total = 0
    for word in words:
        total = (total * 33 + word + (word >> 32) + (word >> 64) + (word >> 96)) & 0xFFFFFFFF
    return f"{total:08x}"
