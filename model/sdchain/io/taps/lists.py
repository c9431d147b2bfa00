"""Which numbers of a table or an array are the taps, and at which delays they stand."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain.io.arrays.stored import Stored
from sdchain.io.tables.columns import by_role, finite_rows, is_known, places, role_of
from sdchain.io.tables.table import Table
from sdchain.records.array import Delay
from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_ORDER

MAX_VALUES = 4 * (MAX_ORDER + 1) ** 2
_NAMES = "delay (planar: delay1, delay2), re, im, value and skip"


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The numbers of a file as a matrix, with the line of each row if it has lines.

    A `typed` grid comes from a format that has complex numbers and one-dimensional arrays.
    """

    source: str
    values: NDArray[Any]
    lines: Sequence[int] = ()
    header: Sequence[str] | None = None
    typed: bool = False

    def place(self, row: int) -> str:
        return f"{self.source}: " + (f"line {self.lines[row]}" if self.lines else f"row {row + 1}")

    def transposed(self) -> "Grid":
        lines = [*self.lines[:1]] * self.values.shape[1]
        return Grid(source=self.source, values=self.values.T, lines=lines, typed=self.typed)


@dataclass(frozen=True)
class Entry:
    """One listed value, its place for messages, and its delay if the file gives one."""

    place: str
    value: complex
    delay: Delay | None = None


def table_grid(table: Table) -> Grid:
    rows = list(islice(finite_rows(table), MAX_VALUES // table.width + 1))
    if len(rows) * table.width > MAX_VALUES:
        raise table.error(rows[-1][0], f"is beyond the limit of {MAX_VALUES:,} numbers for taps")
    lines, values = zip(*rows, strict=True)
    header = table.header
    # Above columns that spaces separate, "Filter taps" is a title rather than two names.
    if header and table.delimiter == " " and all(map(_could_be_title, header)):
        header = None
    return Grid(source=str(table.path), values=np.array(values), lines=lines, header=header)


def _could_be_title(word: str) -> bool:
    return word.isalpha() and role_of(word) in ("value", "unknown")


def stored_grid(stored: Stored, axes: int) -> Grid:
    values = stored.load()
    if axes == 2 and not stored.is_complex and stored.shape[2:] == (2,):
        values = values[..., 0] + 1j * values[..., 1]
    if values.ndim != 2:
        values = np.squeeze(values)
    if values.ndim > 2:
        raise InputError(f"{stored.source}: has shape {stored.shape}; taps are a list or a matrix")
    matrix = values if values.ndim == 2 else values.reshape(-1, 1)
    return Grid(source=stored.source, values=matrix, typed=True)


def list_entries(
    grid: Grid,
    axes: int,
    *,
    columns: Sequence[str] | None,
    rows: Sequence[str] | None,
    order: Delay | None,
) -> list[Entry]:
    """The taps of a grid, by the names given, by its header, or else by its shape alone."""
    if columns and rows:
        raise InputError("--columns and --rows exclude each other")
    if rows:
        return _named(grid.transposed(), rows, axes, "--rows")
    if columns:
        return _named(grid, columns, axes, "--columns")
    if grid.header and any(map(is_known, grid.header)):
        return _named(grid, grid.header, axes, "the header")
    if grid.header and len(grid.header) > 1:
        raise _unknown(grid, grid.header[0] or grid.header[1], "the header")
    return _linear(grid) if axes == 1 else _planar(grid, order)


def _unknown(grid: Grid, name: str, origin: str) -> InputError:
    return InputError(
        f"{grid.source}: the name {name[:40]!r} in {origin} is not understood; say what each "
        f"column holds with --columns, such as --columns delay,re,im; the names are {_NAMES}"
    )


def _named(grid: Grid, names: Sequence[str], axes: int, origin: str) -> list[Entry]:
    values = grid.values
    if len(names) != values.shape[1]:
        raise InputError(
            f"{grid.source}: {origin} gives {len(names)} names, but there are {values.shape[1]}"
        )
    found = by_role(names)
    if stray := found["unknown"] + found["polar"] + found["antenna"]:
        raise _unknown(grid, names[stray[0].at], origin)
    real, imag, value = places(found["re"]), places(found["im"]), places(found["value"])
    delay, index = places(found["delay"]), places(found["index"])
    if len(values) == 1 and len(value) == len(names) > 1:  # g1, g2, g3
        numbered = all(len(column.numbers) == axes for column in found["value"])
        return [
            Entry(grid.place(0), values[0, at], numbers if numbered else None)
            for numbers, at in found["value"]
        ]
    if value and names[value[0]].strip().lower() == "tap" and (real or value[1:]):
        index.append(value.pop(0))
    real, delay = real + value, delay or index
    if len(real) != 1 or len(imag) > 1 or len(delay) not in (0, axes):
        raise InputError(
            f"{grid.source}: {origin} must name one value, or re and im, and "
            f"{'one delay' if axes == 1 else 'two delays'} or none; --columns takes {_NAMES}"
        )
    entries = []
    for row, numbers in enumerate(values):
        if any(numbers[at].imag for at in delay + (real + imag if imag else [])):
            raise InputError(f"{grid.place(row)}: a delay, or one part of a tap, must be real")
        if any(numbers[at].real % 1 for at in delay):
            raise InputError(f"{grid.place(row)}: a delay must be a whole number")
        tap = complex(numbers[real[0]].real, numbers[imag[0]].real) if imag else numbers[real[0]]
        lags = tuple(int(numbers[at].real) for at in delay)
        entries.append(Entry(grid.place(row), tap, lags or None))
    return entries


def _whole(values: NDArray[Any]) -> bool:
    return not (values.imag.any() or (values.real % 1).any())


def _column_readings(grid: Grid, *, strict: bool) -> list[str]:
    """What the columns of a headerless list may be. If `strict`, only rising delays count."""
    values, is_complex = grid.values, grid.values.dtype.kind == "c"
    count, width = values.shape
    first = values[:, 0].real
    delays = _whole(values[:, 0]) and first.max() > 0
    rising = delays and first.min() >= 0 and (first[1:] > first[:-1]).all()
    if width == 1:
        return ["value"]
    if count == 1 and grid.typed:
        return []
    if width == 2 and not is_complex:
        return ["re,im", "delay,value"] if rising else ["re,im"]
    if (rising if strict else delays) and width == (2 if is_complex else 3):
        return ["delay,value" if is_complex else "delay,re,im"]
    return []


def _linear(grid: Grid) -> list[Entry]:
    count, width = grid.values.shape
    readings = [("--columns", grid, names) for names in _column_readings(grid, strict=False)]
    if width > 1:
        across = grid.transposed()
        readings += [("--rows", across, names) for names in _column_readings(across, strict=True)]
    if len(readings) == 1:
        flag, oriented, names = readings[0]
        return _named(oriented, names.split(","), 1, flag)
    if readings:
        flags = " or ".join(f"{flag} {names}" for flag, _, names in readings)
        raise InputError(
            f"{grid.source}: {count} by {width} numbers with no header can be read as taps in "
            f"more than one way; pass {flags}"
        )
    raise InputError(
        f"{grid.source}: {count} by {width} numbers are not a list of taps; name them with "
        f"--columns or --rows ({_NAMES}), or give a planar array, as in --antennas 40x40"
    )


def _planar(grid: Grid, order: Delay | None) -> list[Entry]:
    values = grid.values
    count, width = values.shape
    if order != (count - 1, width - 1):
        if 1 in values.shape and order:
            return _linear(grid if width == 1 else grid.transposed())
        if order or 1 in values.shape or values[0, 0] not in (0, 1) or _lists_delays(values):
            raise InputError(
                f"{grid.source}: {count} by {width} numbers with no header leave the planar "
                f"delays open; pass --order {count - 1}x{width - 1} for a matrix that starts at "
                "delay (0, 0), --columns delay1,delay2,re,im for a list with delays, or --order "
                "and --columns re,im for a list that runs row by row"
            )
    return [Entry(grid.place(at[0]), complex(values[at]), at) for at in np.ndindex(count, width)]


def _lists_delays(values: NDArray[Any]) -> bool:
    return values.shape[1] in (3, 4) and _whole(values[:, :2]) and values[:, :2].real.min() >= 0
