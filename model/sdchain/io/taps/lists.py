"""Works out which numbers of a table or an array are the taps, and what their delays are.

The user's `--columns` or `--rows` decide first, then the header, then the shape. A shape that can
be read in two ways is an error that names the flag for each.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain.io.arrays.stored import StoredArray
from sdchain.io.tables.columns import by_role, is_known, positions, role_of
from sdchain.io.tables.dialects import Decimal
from sdchain.io.tables.table import Table
from sdchain.records.array import Delay
from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_ORDER
from sdchain.system.text import read_lines

# Enough for the largest planar filter, listed as two delays, Re and Im for each tap.
MAX_VALUES = 4 * (MAX_ORDER + 1) ** 2
_PAIRS = re.compile(r"(?i)interleav|\b(re|real|i) *[,/] *(im|imag\w*|q)\b")
_NAMES = "delay (planar: delay1, delay2), re, im, value and skip"


@dataclass(frozen=True, kw_only=True)
class TapGrid:
    """The numbers of a file as a matrix. For a text table, `lines` has each row's line number.

    `from_array` means that the numbers come from an array, not from a text table. An array could
    have been complex, so a single real row is a list of real taps rather than one tap's Re and Im.
    `may_wrap` means that the lines end in commas, like a wrapped list.
    `may_interleave` means that the text mentions I and Q pairs.
    """

    source: str
    values: NDArray[Any]
    lines: Sequence[int] = ()
    header: Sequence[str] | None = None
    from_array: bool = False
    may_wrap: bool = False
    may_interleave: bool = False

    def location(self, row: int) -> str:
        """Where a row is in the file, for messages."""
        return f"{self.source}: " + (f"line {self.lines[row]}" if self.lines else f"row {row + 1}")

    def transposed(self) -> "TapGrid":
        lines = [*self.lines[:1]] * self.values.shape[1]
        return TapGrid(
            source=self.source, values=self.values.T, lines=lines, from_array=self.from_array
        )


@dataclass(frozen=True)
class ListedTap:
    """A tap as the file lists it: its location for messages, its value, and its delay if given."""

    location: str
    value: complex
    delay: Delay | None = None


def table_grid(
    path: Path, decimal: Decimal | None, columns: Sequence[str] | None, by_rows: bool
) -> TapGrid:
    """Read a text table. Columns that `columns` names "skip" need not hold numbers."""
    if skipped := [column for column, name in enumerate(columns or ()) if role_of(name) == "skip"]:
        with suppress(InputError):
            grid = _grid(Table(path, decimal, skipped), by_rows)
            if grid.values.shape[1] + len(skipped) == len(columns or ()):
                # Put the skipped columns back as zeros, so that the names line up with the grid.
                insert_at = [column - before for before, column in enumerate(skipped)]
                return replace(grid, values=np.insert(grid.values, insert_at, 0, axis=1))
    return _grid(Table(path, decimal), by_rows)


def _grid(table: Table, by_rows: bool) -> TapGrid:
    if not by_rows:
        table.refuse_numbered_columns(0)
    rows = list(islice(table.rows(), MAX_VALUES // table.width + 1))
    if len(rows) * table.width > MAX_VALUES:
        raise table.error(rows[-1][0], f"is beyond the limit of {MAX_VALUES:,} numbers for taps")
    lines, values = zip(*rows, strict=True)
    header = table.header
    # In a space-separated table, a line such as "Filter taps" is a title, not two column names.
    if header and table.delimiter == " " and all(map(_could_be_title, header)):
        header = None
    grid = TapGrid(source=str(table.path), values=np.array(values), lines=lines, header=header)
    return replace(grid, may_wrap=table.may_wrap)


def _could_be_title(word: str) -> bool:
    return word.isalpha() and role_of(word) in ("value", "unknown")


def stored_grid(stored: StoredArray, axes: int) -> TapGrid:
    """Load an array as a matrix. A planar one may have Re and Im on a third axis."""
    values = stored.load()
    if axes == 2 and not stored.is_complex and stored.shape[2:] == (2,):
        values = values[..., 0] + 1j * values[..., 1]
    if values.ndim != 2:
        values = np.squeeze(values)
    if values.ndim > 2:
        raise InputError(f"{stored.source}: has shape {stored.shape}; taps are a list or a matrix")
    matrix = values if values.ndim == 2 else values.reshape(-1, 1)
    return TapGrid(source=stored.source, values=matrix, from_array=True)


def listed_taps(
    grid: TapGrid,
    axes: int,
    *,
    columns: Sequence[str] | None,
    rows: Sequence[str] | None,
    order: Delay | None,
    ntf: bool | None,
    unity: float,
) -> tuple[list[ListedTap], str]:
    """The taps in a grid, and a description of how the grid was read.

    `unity` is the number in the file that means 1.0. In raw words, that is 2**coef_frac.
    """
    if columns and rows:
        raise InputError("--columns and --rows exclude each other")
    flag, names = ("--rows", rows) if rows else ("--columns", columns)
    if rows and len(rows) == 1 and role_of(rows[0]) == "value":
        cells = np.ndenumerate(grid.values)
        taps = [ListedTap(grid.location(row), value) for (row, _), value in cells]
        return taps, "one list, row by row"
    if not names and grid.header and any(map(is_known, grid.header)):
        taps = _taps_by_name(grid, grid.header, axes, "the header")
        return taps, f"columns {','.join(grid.header)}"
    if not names and grid.header and len(grid.header) > 1:
        raise _unknown_name_error(grid, grid.header[0] or grid.header[1], "the header")
    if not names and axes == 2:
        count, width = grid.values.shape
        if not order or order == (count - 1, width - 1) or 1 not in (count, width):
            return _matrix_taps(grid, order), "a matrix from delay (0, 0)"
        flag = "--columns" if width == 1 else "--rows"
        names = ["value"]
    elif not names:
        flag, names = _infer_names(grid, ntf, unity)
    elif columns and 1 in grid.values.shape and sorted(map(role_of, names)) == ["im", "re"]:
        grid = _as_re_im_columns(grid)
    oriented = grid.transposed() if flag == "--rows" else grid
    return _taps_by_name(oriented, names, axes, flag), f"{flag[2:]} {','.join(names)}"


def _as_re_im_columns(grid: TapGrid) -> TapGrid:
    """Reshape a list of alternating real and imaginary parts into two columns."""
    if grid.values.size % 2:
        return grid
    lines = np.repeat(grid.lines, grid.values.shape[1])[::2].tolist()
    return replace(grid, values=grid.values.reshape(-1, 2), lines=lines)


def mentions_iq_pairs(path: Path) -> bool:
    """Whether the first lines of a text file mention interleaving, or I and Q."""
    head = (text[:200] for _, text in islice(read_lines(path), 50))
    return any(map(_PAIRS.search, head))


def _unknown_name_error(grid: TapGrid, name: str, origin: str) -> InputError:
    return InputError(
        f"{grid.source}: the name {name[:40]!r} in {origin} is not understood; say what each "
        f"column holds with --columns, such as --columns delay,re,im; the names are {_NAMES}"
    )


def _taps_by_name(grid: TapGrid, names: Sequence[str], axes: int, origin: str) -> list[ListedTap]:
    """The taps of a grid whose columns have these names. `origin` says where the names are from."""
    values = grid.values
    if len(names) != values.shape[1]:
        raise InputError(
            f"{grid.source}: {origin} gives {len(names)} names, but there are {values.shape[1]}"
        )
    roles = by_role(names)
    if unexpected := roles["unknown"] + roles["polar"] + roles["antenna"]:
        raise _unknown_name_error(grid, names[unexpected[0].position], origin)
    real, imag, value = positions(roles["re"]), positions(roles["im"]), positions(roles["value"])
    delay, index = positions(roles["delay"]), positions(roles["index"])
    if len(values) == 1 and len(value) == len(names) > 1:  # g1, g2, g3
        numbered = all(len(column.numbers) == axes for column in roles["value"])
        return [
            ListedTap(grid.location(0), values[0, position], numbers if numbered else None)
            for numbers, position in roles["value"]
        ]
    # Beside another column of values, a column named "tap" numbers the taps.
    if value and names[value[0]].strip().lower() == "tap" and (real or value[1:]):
        index.append(value.pop(0))
    real += value
    delay = delay or index
    if len(real) != 1 or len(imag) > 1 or len(delay) not in (0, axes):
        raise InputError(
            f"{grid.source}: {origin} must name one value, or re and im, and "
            f"{'one delay' if axes == 1 else 'two delays'} or none; --columns takes {_NAMES}"
        )
    entries = []
    for row, numbers in enumerate(values):
        if any(numbers[position].imag for position in delay + (real + imag if imag else [])):
            raise InputError(f"{grid.location(row)}: a delay, or one part of a tap, must be real")
        if any(numbers[position].real % 1 for position in delay):
            raise InputError(f"{grid.location(row)}: a delay must be a whole number")
        tap = complex(numbers[real[0]].real, numbers[imag[0]].real) if imag else numbers[real[0]]
        lags = tuple(int(numbers[position].real) for position in delay)
        entries.append(ListedTap(grid.location(row), tap, lags or None))
    return entries


def _all_integers(values: NDArray[Any]) -> bool:
    return not (values.imag.any() or (values.real % 1).any())


def _column_readings(grid: TapGrid, *, strict: bool) -> list[str]:
    """The `--columns` values that fit a grid with no header. If `strict`, delays must rise."""
    values, is_complex = grid.values, grid.values.dtype.kind == "c"
    count, width = values.shape
    first = values[:, 0].real
    may_be_delays = _all_integers(values[:, 0]) and first.max() > 0
    rising = may_be_delays and first.min() >= 0 and (first[1:] > first[:-1]).all()
    if width == 1:
        return ["value"]
    if count == 1 and grid.from_array:
        return []
    if width == 2 and not is_complex:
        return ["re,im", "delay,value"] if rising else ["re,im"]
    if (rising if strict else may_be_delays) and width == (2 if is_complex else 3):
        return ["delay,value" if is_complex else "delay,re,im"]
    return []


def _infer_names(grid: TapGrid, ntf: bool | None, unity: float) -> tuple[str, list[str]]:
    """Infer the `--columns` or `--rows` of a grid with no header. Only one choice may fit."""
    count, width = grid.values.shape
    readings = [("--columns", names) for names in _column_readings(grid, strict=False)]
    if width > 1:
        readings += [("--rows", n) for n in _column_readings(grid.transposed(), strict=True)]
    if grid.may_wrap:
        readings.append(("--rows", "value"))
    for flag in [flag for flag, names in readings if names == "re,im"]:
        if (flag, "delay,value") in readings:
            continue
        first, second = grid.values if flag == "--rows" else grid.values.T
        # A denominator of 1, 0, 0, ... means that the first list is a whole FIR filter.
        unit_denominator = second[0] in (1, unity) and not second[1:].any()
        if unit_denominator and ntf and len(readings) == 1:
            return flag, ["value", "skip"]
        if unit_denominator or second[0] == unity or (first[0] == unity and second[0]):
            raise InputError(
                f"{grid.source}: with its leading 1, this may be a numerator and a denominator, "
                f"or Re and Im; pass {flag} value,skip or {flag} skip,value for one of the two, "
                f"or {flag} re,im. The loop filter is FIR, so the denominator must be 1"
            )
    if len(readings) == 1:
        flag, names = readings[0]
        if names == "value":
            _refuse_ambiguous_list(grid, flag, unity)
        return flag, names.split(",")
    if readings:
        flags = " or ".join(map(" ".join, readings))
        raise InputError(
            f"{grid.source}: {count} by {width} numbers with no header can be read as taps in "
            f"more than one way; pass {flags}"
        )
    raise InputError(
        f"{grid.source}: {count} by {width} numbers are not a list of taps; name them with "
        f"--columns or --rows ({_NAMES}), or give a planar array, as in --antennas 40x40"
    )


def _refuse_ambiguous_list(grid: TapGrid, flag: str, unity: float) -> None:
    """Refuse a plain list that may hold something other than one tap for each number."""
    values = grid.values.ravel()
    if values[0] == len(values) - 1 > 1 and not _all_integers(values):
        reason = "its first number may count the others; remove it"
    elif grid.values.shape == (1, 6) and values[3] == unity:
        reason = "it may be a second-order section, b and then a; keep only b"
    elif grid.may_interleave and len(values) % 2 == 0 and values.dtype.kind != "c":
        reason = "it mentions I and Q; pass --columns re,im if they alternate"
    else:
        return
    raise InputError(f"{grid.source}: {reason}, or pass {flag} value if each number is a tap")


def _matrix_taps(grid: TapGrid, order: Delay | None) -> list[ListedTap]:
    """The taps of a planar matrix, whose row and column indices are the two delays."""
    values = grid.values
    count, width = values.shape
    ambiguous = order or 1 in values.shape or values[0, 0] not in (0, 1) or _lists_delays(values)
    if order != (count - 1, width - 1) and ambiguous:
        raise InputError(
            f"{grid.source}: {count} by {width} numbers with no header leave the planar "
            f"delays open; pass --order {count - 1}x{width - 1} for a matrix that starts at "
            "delay (0, 0), --columns delay1,delay2,re,im for a list with delays, or --order "
            "and --columns re,im for a list that runs row by row"
        )
    return [
        ListedTap(grid.location(delay[0]), complex(values[delay]), delay)
        for delay in np.ndindex(count, width)
    ]


def _lists_delays(values: NDArray[Any]) -> bool:
    """Whether the matrix could be a list of taps whose first two columns are delays."""
    return (
        values.shape[1] in (3, 4) and _all_integers(values[:, :2]) and values[:, :2].real.min() >= 0
    )
