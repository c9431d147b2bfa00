"""Arrays that are written out in text: in source code, in JSON, or in rows that start with a key.

In these, unlike in a table, a line's end need not end a row, and a file may hold several arrays.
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

from .cells import number, split, without_comment, without_pairs
from .columns import is_known, role_of

Listing = Callable[[], NDArray[Any]]

_COMMENT = re.compile(r"(?s)/\*.*?(\*/|$)|(?<!\S)--[^\n]*")
_DECLARATION = re.compile(
    r"""(?x) (?: \bconstant \s+ (?P<vhdl>\w+) \s* : [^=;]{0,200} :=
    | (?: \bdefine\ | >\ ) (?P<braced>\w+) (?=\s*\{)
    | (?<![\w.]) (?P<name>[A-Za-z_][\w.]{0,99}) (?P<sizes>(?:\ *\[[^\]\n]{0,40}\]){0,4})
      (?: (?: :\ *&?\[[^\]\n]{0,40}\] | \ +[A-Z_]+ | \ +__attribute__[^=\n]{0,80} )? \ *=
          (?: \ *new\ \w+\ *\[\] )? | ["']?\ *: (?=\s*\[) ) )
    (?P<lead> \s{0,200} | [^\[{=;,\n]{1,60}? ) (?: (?=[\[{]) | (?<=[\s=]) (?=\([^()]{0,99},) )"""
)
_LEAD = re.compile(r"\s*('|([\w.:]*array|complex|double|single)\()?\s*")
_TAIL = re.compile(r"(?P<turned>\.?')?(, *dtype=[\w.'\"]+)?\)?[ \t]*([;,}\n]|$)")
_SCALE = re.compile(
    r"""(?i)\b(\w{0,40}(?:scale|factor|divisor|_gain)\w{0,40}|(?:gain|a|den)(?=["']? *[=:]))["']?"""
    r"[ =:,]+([-+]?[0-9]{0,30}\.?[0-9]{1,30}(?:e[-+]?[0-9]{1,2})?)"
)
_ASSIGNED = re.compile(r"""\b(\w{1,40})["']? *(?:\[\w{0,40}\] *)?[=:]""")
_TYPE = re.compile(r"(?:(u?)int(8|16|32)_[tT]|\bq(7|15|31)_t|(unsigned )?\bshort)[\w ]*$")
_DESCENDS = re.compile(r"(?i)\[ *[^0\]][^\]]{0,40}: *[01] *\]|\bdownto\b")
_DIRECTIVE = re.compile(r"^ *#(define|if|el(?:se|if))")
_BRACKET = re.compile(r"[\[\]{}()]")
_ROW = re.compile(r"[\[{]([^\[\]{}]*)[\]}]")
_RUNS_ON = re.compile(r",\s*\n|\n\s*,")
_KEYED = re.compile(r'"?([A-Za-z][\w ]{0,40})"? *([,;\t])(.*)')


def listings(path: Path) -> Mapping[str, Listing | None]:
    """Each array in a file by name, which is "" for a lone one in brackets. A table has none.

    What is named as data is, but is no array of numbers, maps to None.
    """
    if path.stat().st_size > MAX_DOCUMENT_BYTES:
        return {}
    document = _COMMENT.sub(lambda found: "\n" * found[0].count("\n"), read_document(path))
    lines = (_DIRECTIVE.sub(r"\1", line).removesuffix("\\") for line in document.split("\n"))
    text = "\n".join(without_comment(line)[0] for line in lines)
    found: dict[str, Listing] = {}
    outside, end = [], 0
    for name, declared, stop in _declarations(text):
        outside.append(text[end : declared.start()])
        line, end = text.count("\n", 0, declared.end()) + 1, stop
        name = f"{name}@{line}" if name in found else name
        found[name] = partial(_declared, f"{path}: line {line}", document, declared, stop)
    if re.search(r'(?m)^[ \t",;]*[-+(]?\.?[0-9]', "\n".join([*outside, "", text[end:]])):
        found = {}
    bare = re.fullmatch(r"(?s)\s*(?:[\w.]*array\()?([\[{].*[\]}])[^\[{\n]*\s*", text)
    if not found and bare and _closing(text, bare.start(1)) == bare.end(1) and ":" not in text:
        nameless = _rows(bare[1])
        wide = len(nameless) > 1 and len(nameless[0]) > min(len(nameless), 3)
        wraps = wide and not re.search(r";|\[\s*\[", bare[1])
        if wraps and len(nameless[-1]) == len(nameless[0]):
            raise InputError(
                f"{path}: may be a matrix or a list that wraps; end each row with ; or each line "
                "but the last with a comma"
            )
        if wraps or (len(nameless) == 1 and "\n" in bare[1]):
            return {"": partial(_array, str(path), [[cell for row in nameless for cell in row]])}
    if found := found or _keyed(path, text):
        # A scale beside an array is not applied, so the array must be asked for by name.
        scales = (scale for scale in _SCALE.finditer(text) if float(scale[2]) != 1)
        unread = [name for name in _ASSIGNED.findall(text) if role_of(name) == "value"]
        doubts = {} if "value" in map(role_of, found) else dict.fromkeys(unread)
        return doubts | {s[1]: partial(_array, str(path), [[s[2]]]) for s in scales} | found
    return {}


def _closing(text: str, start: int) -> int:
    """The offset after the bracket that closes the one at `start`, or the end of the text."""
    depth = 0
    for bracket in _BRACKET.finditer(text, start):
        if not (depth := depth + (1 if bracket[0] in "[{(" else -1)):
            return bracket.end()
    return len(text)


def _declarations(text: str) -> Iterator[tuple[str, re.Match[str], int]]:
    end = 0
    while declared := _DECLARATION.search(text, end):
        end = _closing(text, declared.end())
        body = text[declared.end() : end]
        if re.search(r"[=:]\s*[\[{]", body):  # a struct or a dictionary, with arrays of its own
            end = declared.end()
        elif re.search(r"(?<![\w\"'])[0-9]", body):
            yield declared["name"] or declared["vhdl"] or declared["braced"], declared, end


def _rows(body: str) -> list[list[str]]:
    """The cells of each row. As in MATLAB, a line that does not run on ends a row."""
    inner = without_pairs(re.sub(r"\.\.\. *\n", " ", _RUNS_ON.sub(",", body[1:-1])))
    rows = [row.replace("\n", " ") for row in _ROW.findall(inner)] or re.split("[;\n]", inner)
    if re.search(r"[^\s,;']", _ROW.sub("", inner)) and _ROW.search(inner):
        rows = [inner]
    return [cells for row in rows if (cells := split(row.strip(), "," if "," in row else " "))]


def _declared(place: str, document: str, declared: re.Match[str], end: int) -> NDArray[Any]:
    text = declared.string
    body = text[declared.end() : end]
    if body[-1] not in "]})":
        raise InputError(f"{place}: the array is never closed; is it cut short?")
    name, tail = re.escape(declared["name"] or "?"), _TAIL.match(text, end)
    changed = rf"(?m)(^|;)\s*{name} *([(\[][^=\n]{{1,80}})?[-+*/]?=(?! *[=\[{{])"
    if not (tail and _LEAD.fullmatch(declared["lead"])) or re.search(changed, text[end:]):
        raise InputError(f"{place}: the array is part of a computation; write out its values")
    types = re.findall(r"(?i)\barray *\([^)]*\)", text) if declared["vhdl"] else []
    if any(map(_DESCENDS.search, [declared[0], *types])):
        raise InputError(f"{place}: the array's indices descend; list its values from the first")
    kind = _TYPE.search(text[: declared.start()][-80:])
    bits = int(kind[2] or int(kind[3] or 15) + 1) if kind else 0
    values = _array(place, _rows(body), bits)
    if kind and (kind[1] or kind[4]) and np.any((values.real < 0) | (values.real >= 2**bits / 2)):
        raise InputError(
            f"{place}: the array is unsigned, but may hold two's complement; declare it signed"
        )
    if tail["turned"]:
        values = values.T if tail["turned"] == ".'" else values.T.conj()
    if size := re.fullmatch(r" *\[ *(\w+) *\]", declared["sizes"] or ""):
        defined = re.search(rf"\b{size[1]}\b[ =(]+([0-9]+)\)? *(;|\n|/)", document)
        length = defined[1] if defined and not size[1].isdigit() else size[1]
        if length.isdigit() and length.lstrip("0") != str(len(values)):
            raise InputError(f"{place}: declares {length[:20]} values, and lists {len(values)}")
    return values


def _array(place: str, rows: list[list[str]], bits: int = 0) -> NDArray[Any]:
    """A list, or a matrix. C's hex literals are read only for a type of so many `bits`."""

    def value(cell: str) -> complex:
        if bits and re.fullmatch(rf"0[xX][0-9a-fA-F]{{1,{bits // 4}}}", cell):
            return signed(int(cell, 16), bits)
        try:
            if literal := VERILOG.fullmatch(cell.removeprefix("-")):
                return _verilog(literal, -1 if cell[0] == "-" else 1)
            if not re.fullmatch("-?0[0-9]+", cell):  # which is octal in C
                return number(re.sub(r"(?<=[0-9.])[fFlLuU]\b|\s*\*\s*(?=I$)", "", cell))
        except ValueError:
            pass
        raise InputError(f"{place}: {cell[:40]!r} is not a number; write -1.25 or 0.5-0.25i")

    if len(set(map(len, rows))) != 1:
        raise InputError(f"{place}: the array's rows are not all equally long")
    values = np.array([[value(cell) + 0.0 for cell in row] for row in rows])
    return values[0] if len(rows) == 1 else values


def _verilog(literal: re.Match[str], sign: int) -> int:
    """A sized literal. An unsigned one with its top bit set may be meant as either."""
    bits, word = int(literal["bits"]), int(literal["digits"], RADIXES[literal["radix"].lower()])
    if not 0 < bits < 100 or word >> bits - (not literal["signed"]):
        raise ValueError(literal[0])
    return signed(sign * word, bits)


def _keyed(path: Path, text: str) -> dict[str, Listing]:
    """Settings and lists as `key,value,...`. If every key is a column's name, it is a table."""
    rows = [_KEYED.fullmatch(line.strip()) for line in text.split("\n") if line.strip(" ,;\t")]
    if not all(rows):
        return {}
    cells = {row[1].strip(): split(without_pairs(row[3]), row[2]) for row in rows if row}
    numeric = {key: row for key, row in cells.items() if row and re.match(r"\W*[0-9]", row[0])}
    lists = {key: row for key, row in numeric.items() if row[1:] or role_of(key) == "value"}
    named = any(role_of(key) == "value" or key in ("b", "num") for key in lists)
    if not named or all(map(is_known, numeric)) or len(cells) < len(rows):
        return {}
    count, taps = numeric.get("ntaps"), lists.get("taps")
    if count and taps and _array(f"{path}: ntaps", [count[:1]])[0] != len(taps):
        raise InputError(f"{path}: ntaps is {count[0][:20]}, and it lists {len(taps)} taps")
    return {key: partial(_array, f"{path}: {key}", [row]) for key, row in lists.items()}
