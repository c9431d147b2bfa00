"""Reads arrays from listings: source code, JSON, and rows that start with a key.

Unlike a table, a listing may wrap a row over several lines, and may hold several arrays. Nothing is
evaluated, so an array that is part of a computation is refused.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain.io.words import RADIXES, VERILOG, signed
from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_DOCUMENT_BYTES
from sdchain.system.text import read_document

from .cells import parse_number, split, without_comment, without_pairs
from .columns import is_known, role_of

# Parses one array when called, so that a fault in an array that is not chosen does not matter.
Listing = Callable[[], NDArray[Any]]

_COMMENT = re.compile(r"(?s)/\*.*?(\*/|$)|(?<!\S)--[^\n]*")
# An array's declaration in VHDL, C, Verilog, Rust, Python, MATLAB or JSON, up to its bracket.
_DECLARATION = re.compile(
    r"""(?x) (?: \bconstant \s+ (?P<vhdl>\w+) \s* : [^=;]{0,200} :=
    | (?: \bdefine\ | >\ ) (?P<braced>\w+) (?=\s*\{)
    | (?<![\w.]) (?P<name>[A-Za-z_][\w.]{0,99}) (?P<sizes>(?:\ *\[[^\]\n]{0,40}\]){0,4})
      (?: (?: :\ *&?\[[^\]\n]{0,40}\] | \ +[A-Z_]+ | \ +__attribute__[^=\n]{0,80} )? \ *=
          (?: \ *new\ \w+\ *\[\] )? | ["']?\ *: (?=\s*\[) ) )
    (?P<lead> \s{0,200} | [^\[{=;,\n]{1,60}? ) (?: (?=[\[{]) | (?<=[\s=]) (?=\([^()]{0,99},) )"""
)
# The text allowed just before and just after an array's brackets. Anything else is a computation.
_LEAD = re.compile(r"\s*('|([\w.:]*array|complex|double|single)\()?\s*")
_TAIL = re.compile(r"(?P<transpose>\.?')?(, *dtype=[\w.'\"]+)?\)?[ \t]*([;,}\n]|$)")
# A scalar whose name suggests that the array is to be multiplied or divided by it.
_SCALE = re.compile(
    r"""(?i)\b(\w{0,40}(?:scale|factor|divisor|_gain)\w{0,40}|(?:gain|a|den)(?=["']? *[=:]))["']?"""
    r"[ =:,]+([-+]?[0-9]{0,30}\.?[0-9]{1,30}(?:e[-+]?[0-9]{1,2})?)"
)
_ASSIGNED = re.compile(r"""\b(\w{1,40})["']? *(?:\[\w{0,40}\] *)?[=:]""")
# A C integer type of known width.
_C_TYPE = re.compile(
    r"(?:(?P<u>u?)int(?P<bits>8|16|32)_[tT]|\bq(?P<frac>7|15|31)_t|(?P<unsigned>unsigned )?\bshort)"
    r"[\w ]*$"
)
# An index range that counts down: [5:0], or `downto`.
_DESCENDS = re.compile(r"(?i)\[ *[^0\]][^\]]{0,40}: *[01] *\]|\bdownto\b")
_DIRECTIVE = re.compile(r"^ *#(define|if|el(?:se|if))")
_BRACKET = re.compile(r"[\[\]{}()]")
_ROW = re.compile(r"[\[{]([^\[\]{}]*)[\]}]")
_COMMA_AT_LINE_BREAK = re.compile(r",\s*\n|\n\s*,")
_KEYED = re.compile(r'"?([A-Za-z][\w ]{0,40})"? *([,;\t])(.*)')


def listings(path: Path) -> Mapping[str, Listing | None]:
    """Find the arrays in a file, by name. The result is empty if the file is a plain table.

    A single array in bare brackets has the name "". A variable that is named like data, but is not
    an array of numbers, maps to None.
    """
    if path.stat().st_size > MAX_DOCUMENT_BYTES:
        return {}
    document = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), read_document(path))
    lines = (_DIRECTIVE.sub(r"\1", line).removesuffix("\\") for line in document.split("\n"))
    text = "\n".join(without_comment(line)[0] for line in lines)
    arrays = _declared_arrays(path, document, text)
    if not arrays and (cells := _wrapped_list(path, text)) is not None:
        return {"": partial(_parse_cells, str(path), [cells])}
    arrays = arrays or _keyed_arrays(path, text)
    if not arrays:
        return {}
    # A scale factor is never applied. Listing it as a variable makes the user choose one by name.
    scales = {
        scale[1]: partial(_parse_cells, str(path), [[scale[2]]])
        for scale in _SCALE.finditer(text)
        if float(scale[2]) != 1
    }
    unreadable: dict[str, None] = {}
    if "value" not in map(role_of, arrays):
        unreadable = {name: None for name in _ASSIGNED.findall(text) if role_of(name) == "value"}
    return unreadable | scales | arrays


def _declared_arrays(path: Path, document: str, text: str) -> dict[str, Listing]:
    """Find the arrays that source code or JSON declares. `text` is `document` without comments."""
    arrays: dict[str, Listing] = {}
    outside, end = [], 0
    for name, declaration, stop in _declarations(text):
        outside.append(text[end : declaration.start()])
        line, end = text.count("\n", 0, declaration.end()) + 1, stop
        name = f"{name}@{line}" if name in arrays else name
        arrays[name] = partial(_parse_declared, f"{path}: line {line}", document, declaration, stop)
    # A line of numbers outside every array means that the file is a table.
    is_table = re.search(r'(?m)^[ \t",;]*[-+(]?\.?[0-9]', "\n".join([*outside, "", text[end:]]))
    return {} if is_table else arrays


def _wrapped_list(path: Path, text: str) -> list[str] | None:
    """The cells of a file that is one bracketed list over several lines; None for other files."""
    array = re.fullmatch(r"(?s)\s*(?:[\w.]*array\()?([\[{].*[\]}])[^\[{\n]*\s*", text)
    if not array or _bracket_end(text, array.start(1)) != array.end(1) or ":" in text:
        return None
    rows = _rows(array[1])
    wide = len(rows) > 1 and len(rows[0]) > min(len(rows), 3)
    wraps = wide and not re.search(r";|\[\s*\[", array[1])
    if wraps and len(rows[-1]) == len(rows[0]):
        raise InputError(
            f"{path}: may be a matrix or a list that wraps; end each row with ; or each line "
            "but the last with a comma"
        )
    if wraps or (len(rows) == 1 and "\n" in array[1]):
        return [cell for row in rows for cell in row]
    return None


def _bracket_end(text: str, start: int) -> int:
    """The offset after the bracket that closes the one at `start`, or the end of the text."""
    depth = 0
    for bracket in _BRACKET.finditer(text, start):
        depth += 1 if bracket[0] in "[{(" else -1
        if depth == 0:
            return bracket.end()
    return len(text)


def _declarations(text: str) -> Iterator[tuple[str, re.Match[str], int]]:
    """Yield each numeric array's name, its declaration, and the offset at which it ends."""
    end = 0
    while declaration := _DECLARATION.search(text, end):
        end = _bracket_end(text, declaration.end())
        body = text[declaration.end() : end]
        if re.search(r"[=:]\s*[\[{]", body):  # a struct or a dictionary, with arrays of its own
            end = declaration.end()
        elif re.search(r"(?<![\w\"'])[0-9]", body):
            name = declaration["name"] or declaration["vhdl"] or declaration["braced"]
            yield name, declaration, end


def _rows(body: str) -> list[list[str]]:
    """Split an array into rows of cells. As in MATLAB, a line that is not continued ends a row."""
    inner = without_pairs(re.sub(r"\.\.\. *\n", " ", _COMMA_AT_LINE_BREAK.sub(",", body[1:-1])))
    rows = [row.replace("\n", " ") for row in _ROW.findall(inner)] or re.split("[;\n]", inner)
    if re.search(r"[^\s,;']", _ROW.sub("", inner)) and _ROW.search(inner):
        rows = [inner]
    return [cells for row in rows if (cells := split(row.strip(), "," if "," in row else " "))]


def _parse_declared(
    location: str, document: str, declaration: re.Match[str], end: int
) -> NDArray[Any]:
    """Parse a declared array. Refuse it if its listed values may not be what the program uses."""
    text = declaration.string
    body = text[declaration.end() : end]
    if body[-1] not in "]})":
        raise InputError(f"{location}: the array is never closed; is it cut short?")
    name, tail = re.escape(declaration["name"] or "?"), _TAIL.match(text, end)
    reassignment = rf"(?m)(^|;)\s*{name} *([(\[][^=\n]{{1,80}})?[-+*/]?=(?! *[=\[{{])"
    if not (tail and _LEAD.fullmatch(declaration["lead"])) or re.search(reassignment, text[end:]):
        raise InputError(f"{location}: the array is part of a computation; write out its values")
    types = re.findall(r"(?i)\barray *\([^)]*\)", text) if declaration["vhdl"] else []
    if any(map(_DESCENDS.search, [declaration[0], *types])):
        raise InputError(f"{location}: the array's indices descend; list its values from the first")
    c_type = _C_TYPE.search(text[: declaration.start()][-80:])
    if not c_type:
        bits = 0
    elif c_type["frac"]:  # q15_t has a sign bit as well
        bits = int(c_type["frac"]) + 1
    else:  # int8_t to int32_t, or short
        bits = int(c_type["bits"] or 16)
    values = _parse_cells(location, _rows(body), bits)
    unsigned = c_type and (c_type["u"] or c_type["unsigned"])
    if unsigned and np.any((values.real < 0) | (values.real >= 2**bits / 2)):
        raise InputError(
            f"{location}: the array is unsigned, but may hold two's complement; declare it signed"
        )
    if tail["transpose"]:
        values = values.T if tail["transpose"] == ".'" else values.T.conj()
    if size := re.fullmatch(r" *\[ *(\w+) *\]", declaration["sizes"] or ""):
        size_constant = re.search(rf"\b{size[1]}\b[ =(]+([0-9]+)\)? *(;|\n|/)", document)
        length = size_constant[1] if size_constant and not size[1].isdigit() else size[1]
        if length.isdigit() and length.lstrip("0") != str(len(values)):
            raise InputError(f"{location}: declares {length[:20]} values, and lists {len(values)}")
    return values


def _parse_cells(location: str, rows: list[list[str]], bits: int = 0) -> NDArray[Any]:
    """Parse cells as a list or a matrix. Hex literals need the `bits` of the declared type."""

    def value(cell: str) -> complex:
        if bits and re.fullmatch(rf"0[xX][0-9a-fA-F]{{1,{bits // 4}}}", cell):
            return signed(int(cell, 16), bits)
        try:
            if literal := VERILOG.fullmatch(cell.removeprefix("-")):
                return _verilog(literal, -1 if cell[0] == "-" else 1)
            if not re.fullmatch("-?0[0-9]+", cell):  # a leading zero means octal in C
                return parse_number(re.sub(r"(?<=[0-9.])[fFlLuU]\b|\s*\*\s*(?=I$)", "", cell))
        except ValueError:
            pass
        raise InputError(f"{location}: {cell[:40]!r} is not a number; write -1.25 or 0.5-0.25i")

    if len(set(map(len, rows))) != 1:
        raise InputError(f"{location}: the array's rows are not all equally long")
    values = np.array([[value(cell) + 0.0 for cell in row] for row in rows])
    return values[0] if len(rows) == 1 else values


def _verilog(literal: re.Match[str], sign: int) -> int:
    """The value of a sized Verilog literal.

    An unsigned literal with its top bit set is refused, as it may be meant as a negative number.
    """
    bits, word = int(literal["bits"]), int(literal["digits"], RADIXES[literal["radix"].lower()])
    usable_bits = bits if literal["signed"] else bits - 1
    if not 0 < bits < 100 or word >> usable_bits:
        raise ValueError(literal[0])
    return signed(sign * word, bits)


def _keyed_arrays(path: Path, text: str) -> dict[str, Listing]:
    """Find the arrays in a file of `key,value,...` rows, which mixes settings and lists.

    If every key is a known column name, the file is a transposed table, and the result is empty.
    """
    rows = [_KEYED.fullmatch(line.strip()) for line in text.split("\n") if line.strip(" ,;\t")]
    if not all(rows):
        return {}
    cells = {row[1].strip(): split(without_pairs(row[3]), row[2]) for row in rows if row}
    numeric = {key: row for key, row in cells.items() if row and re.match(r"\W*[0-9]", row[0])}
    lists = {key: row for key, row in numeric.items() if row[1:] or role_of(key) == "value"}
    has_taps = any(role_of(key) == "value" or key in ("b", "num") for key in lists)
    if not has_taps or all(map(is_known, numeric)) or len(cells) < len(rows):
        return {}
    count, taps = numeric.get("ntaps"), lists.get("taps")
    if count and taps and _parse_cells(f"{path}: ntaps", [count[:1]])[0] != len(taps):
        raise InputError(f"{path}: ntaps is {count[0][:20]}, and it lists {len(taps)} taps")
    return {key: partial(_parse_cells, f"{path}: {key}", [row]) for key, row in lists.items()}
