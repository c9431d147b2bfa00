"""Parses a text signal once into a temporary binary file, so that memory use is bounded."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sdchain.io.arrays.stored import Plane, StoredArray, scratch_file
from sdchain.io.memories.reader import Memory, WordBlock, without_prefixes
from sdchain.io.memories.writer import padded_bits
from sdchain.io.tables.columns import by_role, positions
from sdchain.io.tables.dialects import Decimal
from sdchain.io.tables.table import Table
from sdchain.io.words import signed
from sdchain.records.design import Design
from sdchain.records.formats import Word
from sdchain.system.errors import InputError

from .layouts import AntennaAxis

T = TypeVar("T")
_BATCH_VALUES = 1 << 15


def _batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    iterator = iter(items)
    while batch := list(islice(iterator, size)):
        yield batch


class _Columns:
    """The positions of the I, Q and antenna columns. Without a header, all columns are values."""

    def __init__(self, table: Table) -> None:
        self.real, self.imag = list(range(table.width)), list[int]()
        self.antenna: int | None = None
        names = table.header or []
        roles = by_role(names)
        if len(roles["unknown"]) == len(names):
            return
        if unexpected := roles["unknown"] + roles["polar"] + roles["delay"]:
            raise self._error(table, f"{names[unexpected[0].position][:40]!r} is not understood")
        # A column named `antenna` is an index, but `antenna 3` and `t7` hold values.
        numbered = [column for column in roles["antenna"] + roles["index"] if column.numbers]
        antenna = [column.position for column in roles["antenna"] if not column.numbers]
        real, imag, values = roles["re"], roles["im"], roles["value"] + numbered
        paired = not imag or [c.numbers for c in imag] == [c.numbers for c in real]
        if bool(real) == bool(values) or len(antenna) > 1 or not paired:
            raise self._error(table, "the columns are not values, or pairs of I and Q")
        self.real, self.imag = positions(real or values), positions(imag)
        self.antenna = antenna[0] if antenna else None

    @staticmethod
    def _error(table: Table, reason: str) -> InputError:
        return table.error(
            table.header_line,
            f"in the header, {reason}; name the columns I and Q, or I0, Q0, I1, ..., with time and "
            "antenna for any indices",
        )


def table_signal(
    path: Path, antennas: int, decimal: Decimal | None, files: ExitStack
) -> tuple[StoredArray, AntennaAxis | None]:
    """Read a text table as an array. Also returns the antenna axis, if the header shows it."""
    table = Table(path, decimal)
    for first in (0, 1):
        table.refuse_numbered_columns(first)
    columns = _Columns(table)
    planes = [Plane(scratch_file(str(path), files), 0, np.dtype(float)) for _ in "IQ"]
    count, is_complex, first_antenna = 0, bool(columns.imag), None
    for batch in _batches(table.rows(), _BATCH_VALUES // table.width + 1):
        lines, rows = zip(*batch, strict=True)
        values: NDArray[Any] = np.array(rows)
        if values.dtype.kind == "c":
            is_complex = True
            if columns.imag:
                line = next(number for number, cells in batch if complex in map(type, cells))
                raise table.error(line, "has a complex value, but I and Q are separate columns")
        if columns.antenna is not None:
            index = values[:, columns.antenna]
            if first_antenna is None:  # antennas may be numbered from 0 or from 1
                first_antenna = 1 if index[0] == 1 else 0
            expected = (count + np.arange(len(rows))) % antennas + first_antenna
            if (wrong := index != expected).any():
                row = int(wrong.argmax())
                raise table.error(lines[row], f"is out of order: antenna {expected[row]} is next")
        samples = values[:, columns.real]
        planes[0].file.write(samples.real.tobytes())
        planes[1].file.write((values[:, columns.imag] if columns.imag else samples.imag).tobytes())
        count += len(rows)
    names = [table.header[n] for n in sorted(columns.real + columns.imag)] if table.header else []
    if len(names) > 6:
        names = [*names[:4], "...", names[-1]]
    source = str(path) + (f": columns {', '.join(names)}" if names else "")
    if not is_complex:
        planes = planes[:1]
    stored = StoredArray(source, (count, len(columns.real)), planes, kind="text")
    if columns.antenna is not None:
        return stored, "first" if len(columns.real) > 1 else "last"
    return stored, "last" if len(columns.imag) == antennas else None


def memory_signal(memory: Memory, design: Design, files: ExitStack) -> StoredArray:
    """A memory file of packed input samples as an array of shape (T, antennas)."""
    path, word, antennas = memory.path, design.port_word, design.array.antennas
    half = padded_bits(word)
    interleave = _check_header(memory, design) if memory.kind else 1
    file, count = scratch_file(str(path), files), 0
    group, radix, pending = antennas * interleave, None, np.zeros((0, 2), np.int64)
    for block in memory.blocks():
        samples, radix = _decode_fast(block, word), 16
        if samples is None:
            samples, radix = _decode_each_word(memory, block, word)
        count, pending = count + len(samples), np.concatenate([pending, samples])
        complete, pending = np.split(pending, [len(pending) - len(pending) % group])
        file.write(complete.reshape(-1, antennas, interleave, 2).swapaxes(1, 2).tobytes())
    if memory.width not in (None, 2 * half):
        raise InputError(f"{path}: has words of {memory.width} bits; this design's have {2 * half}")
    declared = memory.integer("vectors") * antennas if memory.kind else None
    if not count or count % group or declared not in (None, count):
        needed = f"{declared:,}" if declared else f"a multiple of {group:,}"
        raise InputError(f"{path}: has {count:,} samples, not {needed}; is it cut short?")
    plane = Plane(file, 0, np.dtype(np.int64), 2)
    return StoredArray(f"{path}: words in base {radix}", (count // antennas, antennas), [plane])


def _decode_fast(block: WordBlock, word: Word) -> NDArray[np.int64] | None:
    """Decode I and Q at once if all words are bare hex of the right length and range, or None."""
    size = padded_bits(word) // 8
    if not {None, 16}.issuperset(block.radixes) or set(map(len, block.texts)) != {4 * size}:
        return None
    try:
        octets = np.frombuffer(bytes.fromhex("".join(block.texts)), np.uint8).reshape(-1, 2, size)
    except ValueError:
        return None
    padded = np.pad(octets[:, ::-1], ((0, 0), (0, 0), (0, 8 - size)))
    samples = np.ascontiguousarray(padded).view(">i8")[..., 0] >> 8 * (8 - size)
    return samples if word.min <= samples.min() and samples.max() <= word.max else None


def _decode_each_word(
    memory: Memory, block: WordBlock, word: Word
) -> tuple[NDArray[np.int64], int | None]:
    """Decode I and Q from words in any form, and return the radix too. Errors name the line."""
    half, samples, radix = padded_bits(word), [], None
    for line, text, stated_radix in without_prefixes(list(block.words())):
        radix = stated_radix or {half // 2: 16, 2 * half: 2}.get(len(text.replace("_", "")))
        value = memory.value(line, text, radix)
        if not radix or not -(1 << 2 * half - 1) <= value < 1 << 2 * half:
            raise memory.error(
                line,
                f"a word must have {half // 2} hex digits for this design: Q in the high "
                f"{half} bits, and I in the low",
            )
        sample = signed(value, half), signed(value >> half, half)
        if min(sample) < word.min or max(sample) > word.max:
            raise memory.error(
                line, f"{sample} does not fit {word}: words run from {word.min} to {word.max}"
            )
        samples.append(sample)
    return np.array(samples, np.int64).reshape(-1, 2), radix


def _check_header(memory: Memory, design: Design) -> int:
    """Refuse a file written for another word format or array. Returns its interleave factor."""
    if memory.kind != "signal":
        raise InputError(f"{memory.path}: holds sdchain {memory.kind}, not an input signal")
    expected = {"antennas": design.array.shape, "data_frac": (design.port_word.frac,)}
    for key, value in expected.items():
        if memory.integers(key) != value:
            raise InputError(
                f"{memory.path}: was written for {key}={memory.fields[key]}, but the design has "
                f"{'x'.join(map(str, value))}"
            )
    interleave = memory.integer("interleave")
    if not 1 <= interleave * design.array.antennas <= 1 << 22:
        raise InputError(f"{memory.path}: interleave={interleave} is beyond the limits")
    return interleave
