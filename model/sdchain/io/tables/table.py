"""Reads a text table of numbers row by row, after skipping its title and finding its header."""

import cmath
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from sdchain.system.errors import InputError
from sdchain.system.text import read_lines

from .cells import parse_number
from .dialects import Decimal, Line, TableHead, content_lines, first_lines

Row = tuple[int, list[Any]]

# A cell that looks like a damaged or missing value, and not like the first word of a title.
_STARTS_AS_VALUE = re.compile(
    r"\W*[0-9]|\w\.[0-9]|\W*$|#|(n/?a|null|none|[0-9a-f]{2,})$", re.IGNORECASE
)
# A comment between rows that suggests that a different array starts there.
_HEADING = re.compile(
    r"\W*(real|imag\w*|quadrature|denominator|numerator|poles|(filter|set|bank) *[0-9]"
    r"|(re|im|i|q|a|b|num|den)\W*(part|values)?$)",
    re.IGNORECASE,
)


class Table:
    """A table whose layout is detected from its first lines. Every later row must match it.

    `header` is None, or has one name for each of the `width` columns. The columns at the positions
    `skipped` are left out, whatever they hold.
    """

    def __init__(self, path: Path, decimal: Decimal | None, skipped: Collection[int] = ()) -> None:
        _refuse_octave_workspace(path)
        self.path, self._rest = path, content_lines(path)
        self._head = TableHead(path, first_lines(self._rest), frozenset(skipped))
        self.error = self._head.error
        self._dialect, rows = self._head.detect_dialect(decimal)
        self.delimiter = self._dialect.delimiter
        start = min(rows)
        self._lines = self._head.lines[start:]
        self.header_line = self._head.lines[max(start - 1, 0)].number
        self.header: list[str] | None
        if self._dialect.labelled:
            self.header = [self._dialect.cells(line)[0] for line in self._lines]
            self.width = len(self.header)
            return
        counts = Counter(
            _nonempty_columns(self._dialect.cells(self._head.lines[index])) for index in rows
        )
        self._value_positions = max(counts, key=lambda columns: (counts[columns], len(columns)))
        self.width = len(self._value_positions)
        self.header = self._find_header(start)

    @property
    def may_wrap(self) -> bool:
        """Whether the lines end in one comma, so that the table may be one list that wraps."""
        ends = all(line.ends_in_comma and line.text[-2] != "," for line in self._lines[:-1])
        return ends and len(self._lines) > 1 and self.width > 1 and not self.header

    def rows(self) -> Iterator[Row]:
        """Yield each row's line number and its `width` finite values. Can be called only once."""
        rows = self._transposed_rows() if self._dialect.labelled else self._ordinary_rows()
        for line, values in rows:
            if not all(map(cmath.isfinite, values)):
                column = [cmath.isfinite(value) for value in values].index(False) + 1
                raise self.error(line, f"value {column} is NaN or infinite; values must be finite")
            yield line, values

    def refuse_numbered_columns(self, first: int) -> None:
        """Refuse a first row that may be a header of column numbers, counted from `first`.

        pandas writes such a header. The row is suspect if all the values below it have a decimal
        point or an imaginary part.
        """
        first_row, *rest = (self._dialect.value_cells(line) for line in self._lines)
        counts_up = first_row == [str(first + column) for column in range(self.width)]
        # A single 0 is a common first tap, so it is suspect only above Python-style complex values.
        notation = "[.ij]" if self.width > 1 else r"\(.*j\)|^[^+]*j"
        rest_differs = rest and all(re.search(notation, cell) for row in rest for cell in row)
        if counts_up and rest_differs and self.header is None:
            raise self.error(
                self._lines[0].number,
                "may number the columns, as a data frame's header does, or hold values; start it "
                f"with # to skip it, or write {first}.0 to keep it",
            )

    def _ordinary_rows(self) -> Iterator[Row]:
        wraps = self.width > 1 and self._lines[0].ends_in_comma and not self._dialect.skipped
        for line in chain(self._lines, self._rest):
            cells = self._dialect.cells(line)
            values = self._values(line, cells)
            if _nonempty_columns(cells) != self._value_positions:
                raise self.error(
                    line.number,
                    f"has {len(values)} values, or an empty cell, in a table of {self.width} "
                    "columns; is the file cut short?",
                )
            if line is not self._lines[0] and _HEADING.match(line.comment_above):
                raise self.error(
                    line.number,
                    f"{line.comment_above[:40]!r} may begin a second array; put Re and Im side by "
                    "side, and anything else in a file of its own",
                )
            if wraps and not line.ends_in_comma:
                raise self.error(
                    line.number, "ends a list that wraps; put it on one line, or a value on each"
                )
            yield line.number, values

    def _transposed_rows(self) -> Iterator[Row]:
        """The rows of a transposed table, in which each line is a labelled column."""
        rows = []
        for line in self._lines:
            cells = self._dialect.cells(line)[1:]
            rows.append(self._values(line, cells))
            if not len(rows[-1]) == len(cells) == len(rows[0]):
                raise self.error(line.number, f"needs {len(rows[0])} values, and no empty cell")
        if extra := next(self._rest, None):
            raise self.error(extra.number, "is one labelled row too many; use columns")
        return ((self._lines[0].number, list(values)) for values in zip(*rows, strict=True))

    def _values(self, line: Line, cells: list[str]) -> list[Any]:
        values, mark = [], self._dialect.mark
        for cell in filter(None, cells):
            try:
                values.append(parse_number(cell, mark))
            except ValueError:
                raise self._head.not_a_number(line, cell, mark) from None
        return values

    def _find_header(self, start: int) -> list[str] | None:
        """The column names above the first row of values, which is line `start` of the head."""
        above = self._head.lines[:start]
        names = self._head.names_above(start, self._dialect)
        # Lines above a header of several names are titles. Otherwise they may be damaged rows.
        has_header = above and names and len(_nonempty_columns(names)) > 1
        if not has_header or self._lines[0].comment_above:
            for line in above:
                self._refuse_damaged_row(line)
        if names is None and above and self.delimiter != " ":
            cells = self._dialect.cells(above[-1])
            names = cells if len(cells) > self._value_positions[-1] else None
        nonempty = [name for name in names or () if name]
        if len(nonempty) == self.width:
            return nonempty
        if nonempty and _nonempty_columns(names or []) == self._value_positions[1:]:
            return ["", *nonempty]  # a data frame's index has no name
        if len(nonempty) <= 1:
            return None
        raise self.error(
            self._lines[0].number,
            f"has {self.width} values, but the header names {len(nonempty)} columns; "
            "no cell may be empty",
        )

    def _refuse_damaged_row(self, line: Line) -> None:
        """Refuse a line above the values that looks more like a mistyped row than a title."""
        mark, cells = self._dialect.mark, self._dialect.value_cells(line)
        bad_cells = [cell for cell in cells if not self._head.values([cell], mark)]
        if not bad_cells:
            return
        partly_numeric = len(bad_cells) < self.width <= len(cells)
        remark_then_value = len(bad_cells) == 1 and cells[-1] != bad_cells[0] and mark in cells[-1]
        if partly_numeric or remark_then_value or _STARTS_AS_VALUE.match(cells[0]):
            raise self._head.not_a_number(line, bad_cells[0], mark)


def _nonempty_columns(cells: list[str]) -> tuple[int, ...]:
    """The positions of the cells that are not empty."""
    return tuple(position for position, cell in enumerate(cells) if cell)


def _refuse_octave_workspace(path: Path) -> None:
    """Refuse a file in Octave's text format, unless it holds one plain matrix.

    A file with one plain matrix is just a table with some comments above it, and can be read.
    """
    variables = 0
    for line, text in read_lines(path):
        if text.startswith("# name: "):
            variables += 1
        if line > 2 and not variables:
            return
        if variables > 1 or text.startswith(("# ndims: ", "# nnz: ", "# base, limit")):
            raise InputError(
                f"{path}: line {line}: is in Octave's text format, which is read only for one "
                "plain matrix; save it again with save('-v7', ...)"
            )
