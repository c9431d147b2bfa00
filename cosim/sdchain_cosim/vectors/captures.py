"""Splits a dump from a simulator or a logic analyser into named columns of text cells.

Lines, delimiters and cells come from `sdchain.io.tables`. This module adds what is particular to
dumps: cells that are HDL values, and the headers of Vivado ILA and SignalTap exports. The cells are
parsed later, once each column's radix is known.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from sdchain import InputError
from sdchain.io.memories.reader import Memory, memory_syntax
from sdchain.io.tables.cells import split
from sdchain.io.tables.dialects import HEAD_LINES, Line, content_lines, content_of, delimiters_in
from sdchain.io.words import RADIXES
from sdchain.system.text import read_line_blocks, read_lines

Row = tuple[int, list[str]]

# In order of preference. A comma is never a decimal mark, and | also occurs in Quartus's names.
_DELIMITERS = ";,\t|"
# A number, a time with its unit, or a word in any radix, which may have X and Z digits.
_VALUE = re.compile(r"[-+]?[0-9][\w.,:'+-]*( [munpf]?s)?|'?[0-9a-fhxzu_]+", re.IGNORECASE)
# The space between a time and its unit, as in `10 ns`.
_UNIT = re.compile(r"(?<=[0-9]) +(?=[munpf]?s\b)")
# A cell that needs no more than splitting: no quotes, brackets, comment or unit of time.
_PLAIN_CELL = r"(?![munpf]?s\b)[-+]?[0-9A-Za-z][0-9A-Za-z_.+-]*+"
_VHDL_LITERAL = re.compile(r'\b[xX]"(\w+)"')


class RowBlock(NamedTuple):
    """A block of some thousands of rows: their line numbers, and the cells of each column."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    @classmethod
    def of(cls, rows: Iterable[Row]) -> "RowBlock":
        rows = list(rows)
        columns = zip(*(cells for _, cells in rows), strict=True)
        return cls([line for line, _ in rows], list(columns))

    def row(self, index: int) -> Row:
        return self.lines[index], [column[index] for column in self.columns]


@dataclass(frozen=True)
class Capture:
    """A dump as `width` columns of text.

    Each call of `blocks` reads the file again. `radixes` has the name of the radix that the file
    states for each column, or "".
    """

    path: Path
    blocks: Callable[[], Iterator[RowBlock]]
    width: int
    header: list[str] | None = None
    radixes: list[str] | None = None

    def rows(self) -> Iterator[Row]:
        """Line numbers with their cells."""
        return (block.row(index) for block in self.blocks() for index in range(len(block.lines)))

    @property
    def has_gaps(self) -> bool:
        """Whether this is a SignalTap export, which marks its start and gaps with a row of X."""
        return any(name.lower().startswith("time unit") for name in self.header or ())

    def error(self, line: int, reason: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {reason}")


def open_capture(path: Path, is_name: Callable[[str], bool], *, table: bool) -> Capture | None:
    """Open a memory file as one column, or a table as several. Returns None if it is empty.

    `is_name` tells whether a cell names a known column. With `table`, the file is read as a table
    even if it looks like a memory file.
    """
    head = [text for _, text in islice(read_lines(path), HEAD_LINES)]
    lines = list(islice(content_lines(path), HEAD_LINES))
    if not lines:
        if any(re.match(r"# +[0-9]", text) for text in head):
            raise InputError(f"{path}: every line is a comment; remove a transcript's leading #")
        return None
    syntax = memory_syntax(path, "\n".join(head))
    if not table and (syntax or re.fullmatch(r"@.*|[0-9a-fA-F_]+", lines[0].text.strip())):
        return _open_memory(Memory(path, syntax or "hex"))
    return _open_table(path, lines, is_name)


def _open_memory(memory: Memory) -> Capture | None:
    def blocks() -> Iterator[RowBlock]:
        return (RowBlock(block.lines, [block.texts]) for block in memory.blocks())

    first = next(memory.words(), None)
    if first is None:
        return None
    return Capture(memory.path, blocks, 1, None, [str(first.radix or "")])


def _cells(text: str, delimiter: str) -> list[str]:
    """Split a line, keeping `10 ns` as one cell and rewriting VHDL's x"AB" as 'hAB."""
    if '"' in text:
        text = _VHDL_LITERAL.sub(r"'h\1", text)
    if delimiter == " ":
        return _UNIT.sub("", text).replace('"', " ").split()
    return split(text.strip("|") if delimiter == "|" else text, delimiter)


def _delimiter(text: str) -> str:
    return delimiters_in([text.strip(" \t")], _DELIMITERS)[0]


def _row_text(line: Line, delimiter: str, width: int) -> str:
    """The text of a row. A # or % is data, not a comment, if the row needs it to fill `width`."""
    if line.text == line.whole or delimiter == " ":
        return line.text
    without_comment = len(_cells(line.text, delimiter))
    with_comment = len(_cells(line.whole, delimiter))
    return line.whole if without_comment < with_comment == width else line.text


def _radixes(cells: list[str]) -> list[str] | None:
    """The radix names, if these cells are the second line of a Vivado ILA export."""
    names = [cell.removeprefix("Radix - ").lower() for cell in cells]
    # Short names such as "b" and "16" are more likely to be values.
    all_radixes = all(name in RADIXES and len(name) > 2 for name in names)
    return names if cells[0].startswith("Radix - ") or all_radixes else None


def _group_radixes(groups: list[Line], header: list[str]) -> list[str]:
    """Each column's radix from SignalTap's groups, listed as `name =, bit, bit, ..., radix`."""
    found = (re.fullmatch(r"(.*?) *=,.*[, ](\w+)[, ]*", line.text.lower()) for line in groups)
    stated = {group[1]: group[2] for group in found if group and group[2] in RADIXES}
    return [stated.get(name.lower(), "") for name in header]


def _open_table(path: Path, lines: list[Line], is_name: Callable[[str], bool]) -> Capture | None:
    """Find the header and the first row of a table. Returns None if it has only a header.

    The first row is the first line that has only values, or that has some values and a header above
    it. In a SignalTap export, the search starts at the line `Data:`.
    """
    preamble: list[Line] = []
    data_start = next((n for n, line in enumerate(lines[:-1]) if line.text.strip() == "Data:"), 0)
    for line in lines[data_start:]:
        text = line.text
        if preamble:
            separator = _delimiter(preamble[-1].text)
            text = _row_text(line, separator, len(_cells(preamble[-1].text, separator)))
        delimiter = _delimiter(text)
        cells = _cells(text, delimiter)
        is_value = [bool(_VALUE.fullmatch(cell)) and not is_name(cell) for cell in cells if cell]
        if is_value and _radixes(cells):
            is_value = [False]
        radixes = _radixes(_cells(preamble[-1].text, delimiter) or [""]) if preamble else None
        titles = preamble[:-1] if radixes else preamble
        title = titles[-1].text if titles else ""
        is_row = all(is_value) or bool(radixes)
        header = _header(title, line.comment_above, delimiter, len(cells), is_name, is_row=is_row)
        if any(is_value) and (header or all(is_value)):
            break
        preamble.append(line)
    else:
        has_known_name = any(map(is_name, re.split(r"[\s,;|]+", lines[0].text)))
        if has_known_name and not any(is_value) and (len(lines) == 1 or _radixes(cells)):
            return None
        raise InputError(
            f"{path}: has no header and no row of plain values; name the columns in a first line, "
            "and choose them with --column ROLE=NAME. Waveform and binary files are not read"
        )
    start, width = line.number, len(header or cells)
    if header and data_start:
        radixes = _group_radixes(lines[:data_start], header)
    blocks = partial(_table_blocks, path, start, delimiter, width)
    return Capture(path, blocks, width, header, radixes and radixes + [""] * width)


def _table_blocks(path: Path, start: int, delimiter: str, width: int) -> Iterator[RowBlock]:
    """The rows from line `start` on. A block that has only plain cells is split all at once."""
    separator = r"[ \t]++" if delimiter == " " else f" *+{re.escape(delimiter)} *+"
    plain = re.compile(rf"(?: *+{_PLAIN_CELL}(?:{separator}{_PLAIN_CELL}){{{width - 1}}} *+\n)*+")

    def row(line: Line) -> Row:
        cells = _cells(_row_text(line, delimiter, width), delimiter)
        if len(cells) > width:
            reason = f"has {len(cells)} cells, not {width}: {line.text[:60]!r}"
            raise InputError(f"{path}: line {line.number}: {reason}")
        return line.number, cells + [""] * (width - len(cells))

    for first_line, texts in read_line_blocks(path):
        if first_line >= start and plain.fullmatch(whole := "\n".join(texts) + "\n"):
            cells = whole.replace(delimiter, " ").split()
            yield RowBlock(
                range(first_line, first_line + len(texts)), [cells[n::width] for n in range(width)]
            )
        else:
            lines = content_of(enumerate(texts, first_line))
            yield RowBlock.of(row(line) for line in lines if line.number >= start)


def _header(
    title: str,
    comment: str,
    delimiter: str,
    width: int,
    is_name: Callable[[str], bool],
    *,
    is_row: bool,
) -> list[str] | None:
    """The column names in the `title` line, or else the `comment`, above a line of `width` cells.

    At least one name must be known. That is not required of a title if `is_row` says that the line
    below it is certainly a row of values.
    """
    for text in filter(None, (title, comment.rpartition(": ")[2])):
        for separator in (delimiter, _delimiter(text)):
            # `content_lines` strips a line's last bracket, which here belongs to `tdata[15:0]`.
            names = [
                name + "]" * (name.count("[") - name.count("]")) for name in _cells(text, separator)
            ]
            fits = len(names) == width or (len(names) > width > 1 and separator != " ")
            if fits and (any(map(is_name, names)) or (is_row and text is title and width > 1)):
                return names
    return None
