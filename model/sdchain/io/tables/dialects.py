"""Detects the dialect of a text table, its delimiter and decimal mark, from its first lines.

`content_lines` and `delimiters_in` serve every table that sdchain reads, simulator dumps included.
`TableHead` chooses among the delimiters for a table of real or complex numbers.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, Literal, NamedTuple

from sdchain.system.errors import InputError
from sdchain.system.text import read_lines

from .cells import parse_number, split, without_brackets, without_comment
from .columns import is_known, role_of

Decimal = Literal["point", "comma"]
# The values of each line that holds only numbers, keyed by the line's index in the head.
Rows = dict[int, list[Any]]

_MARKS = {"point": ".", "comma": ","}
HEAD_LINES = 200
_HEAD_CHARACTERS = 1 << 17
# A horizontal rule, or a Markdown code fence.
_RULE = re.compile(r"[-=*_]{3}[-=*_+|,;\s]*|```\w*")
# A number such as 1,250, whose mark may be a thousands separator.
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_RADIX = re.compile(r"(?i)\b(hex(adecimal)?|bin(ary)?|octal|(radix|base)\W*(2|8|16))\b")
# A cell that cannot be a mistyped number: it is empty, a word or a time stamp.
_TEXT_CELL = re.compile(
    r"(?i)$|(?![0-9a-f]+$|nan|inf|[ij]\W*[0-9])[^\W\d]|[0-9]+([-/:])[0-9]+\1[0-9]"
)
# Names of text columns that are never skipped, since they may label rows of different quantities.
_KEY_COLUMN = re.compile(
    r"|name|key|param\w*|field|var\w*|part|rail|type|kind|set|filter|unit", re.I
)
_NOTE_COLUMN = re.compile(r"(note|comment|remark|description|kommentar|bemerkung)(s|e|en)?", re.I)


class Line(NamedTuple):
    """A line that is neither blank nor a comment.

    `text` is its content without any comment or enclosing brackets, and `whole` is the line as
    written. `comment_above` is the last comment line between the previous `Line` and this one.
    """

    number: int
    text: str
    comment_above: str
    ends_in_comma: bool
    whole: str


class Dialect(NamedTuple):
    """How the lines of a table are split and parsed. `mark` is the decimal mark.

    `skipped` has the positions of the columns that are not parsed. If `labelled`, the table is
    transposed: each line starts with a name, which is followed by its values.
    """

    delimiter: str
    mark: str
    skipped: frozenset[int] = frozenset()
    labelled: bool = False

    def cells(self, line: Line) -> list[str]:
        """The cells of a line, with those in the `skipped` columns left empty."""
        cells = split(line.text, self.delimiter)
        if self.skipped:
            return ["" if column in self.skipped else cell for column, cell in enumerate(cells)]
        return cells

    def value_cells(self, line: Line) -> list[str]:
        """The cells of a line that should hold values: not empty, and not its label."""
        cells = [cell for cell in self.cells(line) if cell]
        return cells[1:] if self.labelled else cells


def content_lines(path: Path) -> Iterator[Line]:
    """The lines of a file, without blank lines, comments and horizontal rules."""
    return content_of(read_lines(path))


def content_of(numbered: Iterable[tuple[int, str]]) -> Iterator[Line]:
    """Like `content_lines`, for (line number, text) pairs that have already been read."""
    comment_above = ""
    for number, whole in numbered:
        text, comment = without_comment(whole)
        bare = without_brackets(text)
        if bare.strip().strip(',;|" \t') and not _RULE.fullmatch(bare):
            yield Line(number, bare, comment_above, bare.endswith(","), whole)
            comment_above = ""
        elif comment:
            comment_above = comment


def delimiters_in(texts: Sequence[str], candidates: str) -> list[str]:
    """The `candidates` that occur in the texts, followed by " ", which means any white space."""
    present = [delimiter for delimiter in candidates if any(delimiter in text for text in texts)]
    return [*present, " "]


def first_lines(lines: Iterator[Line]) -> list[Line]:
    """Take enough lines to detect a dialect from: fewer if they are long, but at least four."""
    head, size = [], 0
    for line in lines:
        head.append(line)
        size += len(line.text)
        if len(head) == HEAD_LINES or (size > _HEAD_CHARACTERS and len(head) > 3):
            break
    return head


def _holds_notes(name: str, *cells: str) -> bool:
    """Whether a column is named as remarks, or holds only text that can safely be ignored."""
    if _NOTE_COLUMN.fullmatch(name):
        return True
    may_skip = role_of(name) in ("unknown", "index") and not _KEY_COLUMN.fullmatch(name)
    return may_skip and all(map(_TEXT_CELL.match, cells))


@dataclass(frozen=True)
class TableHead:
    """The first lines of a table of numbers, from which its dialect and header are detected.

    `user_skipped` has the positions of the columns that the user asked to skip.
    """

    path: Path
    lines: list[Line]
    user_skipped: frozenset[int]

    def error(self, line: int, reason: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {reason}")

    def not_a_number(self, line: Line, cell: str, mark: str) -> InputError:
        """The error for a cell that is not a number, with a hint that fits what the cell holds."""
        if re.fullmatch(r"[-+0-9.,eE]+", cell) and set(cell) & set(".,") - {mark}:
            hint = "use one decimal mark (--decimal point or comma) and no thousands separators"
        elif re.fullmatch(r"[0-9a-fA-F]{2,}", cell):
            hint = "hex words need the suffix .hex, or for taps --radix hex"
        else:
            hint = "write values as -1.25, 3e-2 or 0.5-0.25i, and start any other line with #"
        return self.error(line.number, f"{cell[:40]!r} is not a number; {hint}")

    def values(self, cells: list[str], mark: str) -> list[Any] | None:
        """Parse the cells. Returns None if there are none, or if any is not a number."""
        try:
            return [parse_number(cell, mark) for cell in cells] or None
        except ValueError:
            return None

    def names_above(self, index: int, dialect: Dialect) -> list[str] | None:
        """The column names in the line or comment above `lines[index]`, if there are any."""
        line = self.lines[index]
        width = len(dialect.value_cells(line))
        above = dialect.cells(self.lines[index - 1]) if index else []
        has_names = any(map(is_known, above)) and (dialect.delimiter != " " or len(above) == width)
        if has_names and not any(self.values([cell], dialect.mark) for cell in above):
            return above
        previous = self.lines[index - 1].text if index else ""
        for text in (line.comment_above.rpartition(":")[2], previous):
            for pattern in ("[,;|]", r"\t|  ", r"\s"):
                names = [name.strip() for name in re.split(pattern, text) if name.strip()]
                if len(names) == width > 1 and all(map(is_known, names)):
                    return names
        return None

    def detect_dialect(self, decimal: Decimal | None) -> tuple[Dialect, Rows]:
        """Find the dialect that parses the most lines as numbers. Returns it and those rows.

        If both decimal marks fit equally well but give different values, the header decides.
        Failing that, the user is asked for `--decimal`.
        """
        marks = [_MARKS[decimal]] if decimal else list(_MARKS.values())
        candidates = dict(self._best_dialect(mark) for mark in marks)
        if not any(candidates.values()):
            candidates = dict(self._labelled_dialects(marks))
        if not candidates:
            raise self._no_values_error(marks[0])
        most_rows = max(map(len, candidates.values()))
        tied = [(dialect, rows) for dialect, rows in candidates.items() if len(rows) == most_rows]
        (dialect, rows), (_, other_rows) = tied[0], tied[-1]
        # Comparing the reprs makes NaN equal to NaN.
        if differing := [n for n in rows if repr(rows[n]) != repr(other_rows.get(n))]:
            fit_header = [candidate for candidate in tied if self._header_fits(*candidate)]
            if len(fit_header) != 1:
                line = self.lines[differing[0]]
                raise self.error(
                    line.number,
                    f"in {line.text[:40]!r} and the lines near it, a comma may separate values "
                    "or be the decimal mark; pass --decimal point or --decimal comma",
                )
            return fit_header[0]
        if not decimal:
            if dialect.mark == "," or dialect.delimiter == ";":
                self._refuse_thousands_separators(dialect, [self.lines[index] for index in rows])
            self._refuse_other_radix(dialect, rows)
        return dialect, rows

    def _header_fits(self, dialect: Dialect, rows: Rows) -> bool:
        names = self.names_above(min(rows), dialect) or []
        return len([name for name in names if name]) == len(rows[min(rows)])

    def _dialects(self, mark: str, labelled: bool = False) -> Iterator[Dialect]:
        """The candidate dialects. A comma is both delimiter and mark only if cells are quoted."""
        quoted = any('"' in line.text for line in self.lines)
        for delimiter in delimiters_in([line.text for line in self.lines], ";\t|,"):
            if delimiter == " ":
                yield Dialect(delimiter, mark, self.user_skipped, labelled)
            elif delimiter != mark or quoted:
                skipped = self.user_skipped or self._note_columns(delimiter)
                yield Dialect(delimiter, mark, skipped, labelled)

    def _note_columns(self, delimiter: str) -> frozenset[int]:
        """The positions of columns of remarks, states or time stamps, which are not parsed.

        Columns are skipped only under a header that names the value columns.
        """
        rows = [split(line.text, delimiter) for line in self.lines]
        for top, names in enumerate(rows[:-1]):
            roles = [role_of(name) for name in names] if len(names) > 1 else []
            if {"re", "value"} & {*roles} and not any(self.values([name], ".") for name in names):
                columns = islice(zip_longest(*rows[top:], fillvalue=""), len(names))
                return frozenset(n for n, column in enumerate(columns) if _holds_notes(*column))
        return frozenset()

    def _best_dialect(self, mark: str, labelled: bool = False) -> tuple[Dialect, Rows]:
        """The dialect with this decimal mark that parses the most lines, and their values."""
        candidates = {}
        for dialect in self._dialects(mark, labelled):
            rows = (self.values(dialect.value_cells(line), mark) for line in self.lines)
            candidates[dialect] = {index: row for index, row in enumerate(rows) if row}
        return max(candidates.items(), key=lambda candidate: len(candidate[1]))

    def _labelled_dialects(self, marks: list[str]) -> Iterator[tuple[Dialect, Rows]]:
        """The dialects in which every row of values starts with a known name, such as `real`."""
        for dialect, rows in (self._best_dialect(mark, labelled=True) for mark in marks):
            labels = (dialect.cells(line)[:1] for line in self.lines[min(rows, default=0) :])
            if rows and all(label and is_known(label[0]) for label in labels):
                yield dialect, rows

    def _no_values_error(self, mark: str) -> InputError:
        """The error for a file with no row of numbers. It names the first faulty cell, if any."""
        for line in self.lines:
            if re.search(r"(?<![\w.])\.?[0-9]", line.text):
                splits = (dialect.value_cells(line) for dialect in self._dialects(mark))
                cells = max(splits, key=len)
                bad_cells = (cell for cell in cells if not self.values([cell], mark))
                return self.not_a_number(line, next(bad_cells, line.text), mark)
        return InputError(f"{self.path}: holds no numbers")

    def _refuse_thousands_separators(self, dialect: Dialect, lines: list[Line]) -> None:
        """Refuse a table in which every decimal mark could be a thousands separator instead."""
        cells = ((line, cell) for line in lines for cell in dialect.value_cells(line))
        marked = [(line, cell) for line, cell in cells if dialect.mark in cell]
        if marked and all(_GROUPED.fullmatch(cell) for _, cell in marked):
            line, cell = marked[0]
            name = "comma" if dialect.mark == "," else "point"
            raise self.error(
                line.number,
                f"the {name} in {cell!r} may be a decimal mark or separate thousands; pass "
                f"--decimal {name}, or save the numbers without thousands separators",
            )

    def _refuse_other_radix(self, dialect: Dialect, rows: Rows) -> None:
        """Refuse whole numbers that may be hex or binary words that happen to have no letters.

        They are suspect if all are zero-padded to one width, or if the title mentions a radix.
        """
        cells = [cell for index in rows for cell in dialect.value_cells(self.lines[index])]
        first_row = self.lines[min(rows)]
        title = " ".join(text for _, text in islice(read_lines(self.path), first_row.number - 1))
        padded = len({*map(len, cells)}) == 1 and any(re.match("0+[1-9]", cell) for cell in cells)
        if all(map(str.isdigit, cells)) and (padded or _RADIX.search(title)):
            raise self.error(
                first_row.number,
                "may hold hex or binary words; pass --decimal point if they are decimal, or else "
                "give the file the suffix .hex, or for taps pass --radix",
            )
