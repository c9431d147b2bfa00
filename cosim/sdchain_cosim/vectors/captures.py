"""The text of a dump as named columns of cells, none of which is parsed here."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from sdchain import InputError
from sdchain.io.memories.reader import Memory, memory_syntax
from sdchain.io.tables.cells import split
from sdchain.io.tables.dialects import Line, content
from sdchain.io.words import RADIXES
from sdchain.system.text import read_lines

Row = tuple[int, list[str]]

_HEAD_LINES = 200
_VALUE = re.compile(r"[-+]?[0-9][\w.,:'+-]*( [munpf]?s)?|'?[0-9a-fhxzu_]+", re.IGNORECASE)
_UNIT = re.compile(r"(?<=[0-9]) +(?=[munpf]?s\b)")
_VHDL_LITERAL = re.compile(r'\b[xX]"(\w+)"')


@dataclass(frozen=True)
class Capture:
    """`rows` runs through the file afresh. `radixes` has the name of each column's stated radix."""

    path: Path
    rows: Callable[[], Iterator[Row]]
    width: int
    header: list[str] | None = None
    radixes: list[str] | None = None

    @property
    def has_gaps(self) -> bool:
        """SignalTap marks the start of a capture, and each gap in it, with a row of X."""
        return any(name.lower().startswith("time unit") for name in self.header or ())

    def error(self, line: int, reason: str) -> InputError:
        return InputError(f"{self.path}: line {line}: {reason}")


def open_capture(path: Path, is_name: Callable[[str], bool], *, table: bool) -> Capture | None:
    """A memory file as one column, or a table, which `table` insists on. None if it is empty."""
    head = [text for _, text in islice(read_lines(path), _HEAD_LINES)]
    lines = list(islice(content(path), _HEAD_LINES))
    if not lines:
        if any(re.match(r"# +[0-9]", text) for text in head):
            raise InputError(f"{path}: every line is a comment; remove a transcript's leading #")
        return None
    syntax = memory_syntax(path, "\n".join(head))
    if not table and (syntax or re.fullmatch(r"@.*|[0-9a-fA-F_]+", lines[0].text.strip())):
        return _memory(Memory(path, syntax or "hex"))
    return _table(path, lines, is_name)


def _memory(memory: Memory) -> Capture | None:
    def rows() -> Iterator[Row]:
        return ((word.line, [word.text]) for word in memory.words())

    first = next(memory.words(), None)
    return first and Capture(memory.path, rows, 1, None, [str(first.radix or "")])


def _cells(text: str, delimiter: str) -> list[str]:
    if '"' in text:
        text = _VHDL_LITERAL.sub(r"'h\1", text)
    if delimiter == " ":
        return _UNIT.sub("", text).replace('"', " ").split()
    return split(text.strip("|") if delimiter == "|" else text, delimiter)


def _delimiter(text: str) -> str:
    return next((mark for mark in ";,\t|" if mark in text.strip(" \t")), " ")


def _row_text(line: Line, delimiter: str, width: int) -> str:
    """A # or a % starts no comment if the row needs what follows it to have its `width`."""
    if line.text == line.whole or delimiter == " ":
        return line.text
    cut, whole = (len(_cells(text, delimiter)) for text in (line.text, line.whole))
    return line.whole if cut < whole == width else line.text


def _radixes(cells: list[str]) -> list[str] | None:
    """The second line of a Vivado ILA export."""
    names = [cell.removeprefix("Radix - ").lower() for cell in cells]
    stated = cells[0].startswith("Radix - ") or all(n in RADIXES and n[2:] for n in names)
    return names if stated else None


def _group_radixes(groups: list[Line], header: list[str]) -> list[str]:
    """SignalTap lists each bus as `name =, bit, bit, ..., radix`."""
    found = (re.fullmatch(r"(.*?) *=,.*[, ](\w+)[, ]*", line.text.lower()) for line in groups)
    stated = {group[1]: group[2] for group in found if group and group[2] in RADIXES}
    return [stated.get(name.lower(), "") for name in header]


def _table(path: Path, lines: list[Line], is_name: Callable[[str], bool]) -> Capture | None:
    """The rows start at the first line of values that has a header, or else has only values."""
    above: list[Line] = []
    data = next((at for at, line in enumerate(lines[:-1]) if line.text.strip() == "Data:"), 0)
    for line in lines[data:]:
        text = line.text
        if above:
            mark = _delimiter(above[-1].text)
            text = _row_text(line, mark, len(_cells(above[-1].text, mark)))
        delimiter = _delimiter(text)
        cells = _cells(text, delimiter)
        values = [bool(_VALUE.fullmatch(cell)) and not is_name(cell) for cell in cells if cell]
        if values and _radixes(cells):
            values = [False]
        radixes = _radixes(_cells(above[-1].text, delimiter) or [""]) if above else None
        titles = [line.comment_above, *(title.text for title in above[: -1 if radixes else None])]
        header = _header(titles, delimiter, len(cells), is_name, sure=all(values) or bool(radixes))
        if any(values) and (header or all(values)):
            break
        above.append(line)
    else:
        named = any(map(is_name, re.split(r"[\s,;|]+", lines[0].text)))
        if named and not any(values) and (len(lines) == 1 or _radixes(cells)):
            return None
        raise InputError(
            f"{path}: has no header and no row of plain values; name the columns in a first line, "
            "and choose them with --column ROLE=NAME. Waveform and binary files are not read"
        )
    start, width = line.number, len(header or cells)

    def rows() -> Iterator[Row]:
        for line in content(path):
            if line.number >= start:
                cells = _cells(_row_text(line, delimiter, width), delimiter)
                if len(cells) > width:
                    reason = f"has {len(cells)} cells, not {width}: {line.text[:60]!r}"
                    raise capture.error(line.number, reason)
                yield line.number, cells + [""] * (width - len(cells))

    if header and data:
        radixes = _group_radixes(lines[:data], header)
    capture = Capture(path, rows, width, header, radixes and radixes + [""] * width)
    return capture


def _header(
    titles: list[str], delimiter: str, width: int, is_name: Callable[[str], bool], *, sure: bool
) -> list[str] | None:
    """The names in the last title, or in the comment that comes first, above `width` cells.

    Above a row that is `sure` to be one, names need not be known.
    """
    comment, title = titles[0].rpartition(": ")[2], titles[-1] if titles[1:] else ""
    for text in filter(None, (title, comment)):
        for mark in (delimiter, _delimiter(text)):
            # Lines lose a closing bracket, as they would around a pasted array.
            names = [n + "]" * (n.count("[") - n.count("]")) for n in _cells(text, mark)]
            fits = len(names) == width or (len(names) > width > 1 and mark != " ")
            if fits and (any(map(is_name, names)) or (sure and text is title and width > 1)):
                return names
    return None
