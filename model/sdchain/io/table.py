"""Text tables of any length: their delimiter, decimal mark, title, header and rows."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ..errors import InputError
from ..text import read_lines
from .cells import number, split, without_brackets, without_comment

Decimal = Literal["point", "comma"]
Row = tuple[int, list[Any]]

_MARKS = {"point": ".", "comma": ","}
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 1 << 17
_RULE = re.compile(r"[-=*_]{3}[-=*_+|,;\s]*")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_STARTS_AS_VALUE = re.compile(r"\W*[0-9]|\W*$|#|(n/?a|null|none)$", re.IGNORECASE)


class _Line(NamedTuple):
    number: int
    text: str
    comment_above: str
    runs_on: bool


class _Dialect(NamedTuple):
    delimiter: str
    mark: str


class Table:
    """A table whose layout is settled from its first lines, and then held to.

    `parse(cell, decimal_mark)` gives a cell's value or raises `ValueError`. `is_name` knows the
    column names of the caller, which lets a header stand in a comment or down the first column.
    `header` is None, or has one name for each of the `width` columns.
    """

    def __init__(
        self,
        path: Path,
        *,
        is_name: Callable[[str], bool],
        parse: Callable[[str, str], Any] = number,
        decimal: Decimal | None = None,
    ) -> None:
        self.path, self._is_name, self._parse = path, is_name, parse
        self._rest = _content(path)
        self._sample = _first_lines(self._rest)
        self._labelled = False
        self._dialect = self._settle_dialect(decimal)
        self.header: list[str] | None = None
        self.header_line = 0
        if self._labelled:
            self.header = [split(line.text, self._dialect.delimiter)[0] for line in self._sample]
            self.header_line = self._sample[0].number
            self.width = len(self.header)
        else:
            self._settle_header()

    def error(self, line: int, reason: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {reason}")

    def rows(self) -> Iterator[Row]:
        """Each row's line number and `width` values. It may be run through once."""
        if self._labelled:
            yield from self._rows_across()
            return
        first = self._sample[0]
        for line in chain(self._sample, self._rest):
            cells = split(line.text, self._dialect.delimiter)
            values = self._values(line, [cell for cell in cells if cell])
            if [at for at, cell in enumerate(cells) if cell] != self._columns:
                raise self.error(
                    line.number,
                    f"has {len(values)} values where the table has {self.width} columns, or an "
                    "empty cell; is the file cut short?",
                )
            if self.width > 1 and first.runs_on and not line.runs_on:
                raise self.error(
                    line.number, "ends a list that wraps; put it on one line, or a value on each"
                )
            yield line.number, values

    def _rows_across(self) -> Iterator[Row]:
        lines = self._sample
        rows = [self._values(line, self._cells(line, self._dialect)) for line in lines]
        for line, row in zip(lines, rows, strict=True):
            if len(row) != len(rows[0]) or "" in split(line.text, self._dialect.delimiter):
                raise self.error(line.number, f"needs {len(rows[0])} values, and no empty cell")
        return ((lines[0].number, list(values)) for values in zip(*rows, strict=True))

    def _values(self, line: _Line, cells: list[str]) -> list[Any]:
        values = []
        for cell in cells:
            try:
                values.append(self._parse(cell, self._dialect.mark))
            except ValueError:
                raise self._not_a_value(line, cell, self._dialect.mark) from None
        return values

    def _not_a_value(self, line: _Line, cell: str, mark: str) -> InputError:
        if re.fullmatch(r"[-+0-9.,eE]+", cell) and set(cell) & set(".,") - {mark}:
            hint = "use one decimal mark (--decimal point or comma) and no thousands separators"
        else:
            hint = "write values as -1.25, 3e-2 or 0.5-0.25i, and start any other line with #"
        return self.error(line.number, f"{cell[:40]!r} is not a number; {hint}")

    def _cells(self, line: _Line, dialect: _Dialect) -> list[str]:
        return [cell for cell in split(line.text, dialect.delimiter) if cell][self._labelled :]

    def _try(self, cells: list[str], mark: str) -> list[Any] | None:
        try:
            return [self._parse(cell, mark) for cell in cells] or None
        except ValueError:
            return None

    def _readings(self, mark: str) -> tuple[_Dialect, dict[int, list[Any]]]:
        """The delimiter under which most sampled lines are values, and those lines by position."""
        readings = {}
        for delimiter in ";\t|, ":
            if delimiter == " " or any(delimiter in line.text for line in self._sample):
                dialect = _Dialect(delimiter, mark)
                rows = (self._try(self._cells(line, dialect), mark) for line in self._sample)
                readings[dialect] = {at: row for at, row in enumerate(rows) if row}
        if mark == "," and not any('"' in line.text for line in self._sample):
            readings.pop(_Dialect(",", ","), None)
        return max(readings.items(), key=lambda reading: len(reading[1]))

    def _settle_dialect(self, decimal: Decimal | None) -> _Dialect:
        marks = [_MARKS[decimal]] if decimal else list(_MARKS.values())
        readings = dict(map(self._readings, marks))
        if not any(readings.values()):
            return self._settle_labelled(marks)
        most = max(map(len, readings.values()))
        best = {dialect: rows for dialect, rows in readings.items() if len(rows) == most}
        if len({repr(rows) for rows in best.values()}) > 1:
            named = [d for d, rows in best.items() if self._names_above(min(rows), d)]
            if len(named) != 1:
                line = next((line for line in self._sample if "," in line.text), self._sample[0])
                raise self.error(
                    line.number,
                    f"the comma in {line.text[:40]!r} may separate two values or be a decimal "
                    "mark; pass --decimal point or --decimal comma",
                )
            return named[0]
        dialect, rows = next(iter(best.items()))
        if not decimal and (dialect.mark == "," or dialect.delimiter == ";"):
            self._refuse_grouping(dialect, [self._sample[at] for at in rows])
        return dialect

    def _settle_labelled(self, marks: list[str]) -> _Dialect:
        if not self._sample:
            raise InputError(f"{self.path}: holds no numbers")
        self._labelled = True
        for dialect, rows in map(self._readings, marks):
            lines = self._sample[min(rows, default=0) :]
            labels = [split(line.text, dialect.delimiter)[0] for line in lines]
            if rows and all(map(self._is_name, labels)) and not next(self._rest, None):
                self._sample = lines
                return dialect
        self._labelled = False
        last = self._sample[-1]
        cells = max((self._cells(last, _Dialect(d, marks[0])) for d in ";\t,"), key=len)
        cell = next((cell for cell in cells if not self._try([cell], marks[0])), last.text)
        raise self._not_a_value(last, cell, marks[0])

    def _refuse_grouping(self, dialect: _Dialect, lines: list[_Line]) -> None:
        marked = [(n, c) for n in lines for c in self._cells(n, dialect) if dialect.mark in c]
        if marked and all(_GROUPED.fullmatch(cell) for _, cell in marked):
            line, cell = marked[0]
            name = "comma" if dialect.mark == "," else "point"
            raise self.error(
                line.number,
                f"the {name} in {cell!r} may be a decimal mark or separate thousands; pass "
                f"--decimal {name}, or save the numbers without thousands separators",
            )

    def _names_above(self, at: int, dialect: _Dialect) -> list[str] | None:
        """The cells of the line or comment above a sampled line, if they name its columns."""
        line = self._sample[at]
        above = split(self._sample[at - 1].text, dialect.delimiter) if at else []
        named = any(map(self._is_name, above))
        fits = dialect.delimiter != " " or len(above) == len(self._cells(line, dialect))
        if named and fits and not any(self._try([cell], dialect.mark) for cell in above):
            return above
        for text in (line.comment_above, self._sample[at - 1].text if at else ""):
            for delimiter in dialect.delimiter + ",; ":
                names = [name for name in split(text, delimiter) if name]
                if len(names) > 1 and all(map(self._is_name, names)):
                    return names
        return None

    def _settle_header(self) -> None:
        dialect, lines = self._dialect, self._sample
        start = next(
            at
            for at, line in enumerate(lines)
            if self._try(self._cells(line, dialect), dialect.mark)
        )
        rows = [split(line.text, dialect.delimiter) for line in lines]
        self._columns = [at for at, cell in enumerate(rows[start]) if cell]
        self.width = len(self._columns)
        names = self._names_above(start, dialect)
        if names is None:
            for line in lines[:start]:
                self._refuse_damaged_row(line)
            if start and dialect.delimiter != " " and len(rows[start - 1]) == len(rows[start]):
                names = rows[start - 1]
        if names is not None:
            self.header_line = lines[max(start - 1, 0)].number
            self.header = self._aligned(names, lines[start])
        self._sample = lines[start:]

    def _aligned(self, names: list[str], first: _Line) -> list[str] | None:
        given = [name for name in names if name]
        if len(given) == self.width:
            return given
        if len(given) == self.width - 1 > 0 and self._columns[0] == names.index(given[0]) - 1:
            return ["", *given]  # a data frame's index has no name
        if len(given) == 1:
            return None
        raise self.error(
            first.number, f"has {self.width} values, but the header names {len(given)} columns"
        )

    def _refuse_damaged_row(self, line: _Line) -> None:
        """A line above the values is a title, unless it looks like a row with a fault in it."""
        mark, cells = self._dialect.mark, self._cells(line, self._dialect)
        faults = [cell for cell in cells if not self._try([cell], mark)]
        numeric = len(faults) < len(cells) and len(cells) >= self.width > len(faults)
        if faults and (numeric or _STARTS_AS_VALUE.match(cells[0])):
            raise self._not_a_value(line, faults[0], mark)


def _content(path: Path) -> Iterator[_Line]:
    above = ""
    for line, whole in read_lines(path):
        text, comment = without_comment(whole)
        bare = without_brackets(text)
        if bare.strip(',;|" \t') and not _RULE.fullmatch(bare):
            yield _Line(line, bare, above, bare.endswith(","))
            above = ""
        elif comment:
            above = comment


def _first_lines(lines: Iterator[_Line]) -> list[_Line]:
    sample, size = [], 0
    for line in lines:
        sample.append(line)
        size += len(line.text)
        if len(sample) == _SAMPLE_LINES or (size > _SAMPLE_CHARACTERS and len(sample) > 3):
            break
    return sample
