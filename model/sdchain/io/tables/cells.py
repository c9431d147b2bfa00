"""Splits a line of text into cells, and parses a cell as a real or complex number."""

import csv
import re
from contextlib import suppress

# Word processors substitute their own dashes, spaces and quotes, and add invisible marks.
_TO_ASCII = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)
# The start of a comment: #, % or //. Spreadsheet errors such as #N/A, #DIV/0! and #### are not
# comments, because skipping them would drop a value.
_COMMENT = re.compile(
    r"""(?:^"?|(?<=\s))(?:\#(?!N/?[AV]\b|[A-Z/0]+[!?]|\#{3,}(?:[,;\t]|$))|%(?=.*[^\s,;])|^%|//)"""
)
# The text before and after an array that was pasted from a program: `g = np.array(`, `]);`.
_ASSIGNMENT = re.compile(r" *[A-Za-z_][\w.]* *= *(?:(?:np\.)?array\()?(?=[\[{]|$)")
_CLOSING = re.compile(r"[\]}][\]}) ,;]{0,8}$")

_UNSIGNED = r"(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[ed][+-]?[0-9]+)?|nan|inf(?:inity)?)"
_IMAGINARY = rf"(?:(?:{_UNSIGNED} ?\*? ?)?[ij]|[ij] ?\*? ?{_UNSIGNED}|{_UNSIGNED} ?\* ?1[ij])"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.IGNORECASE)
_COMPLEX = re.compile(
    rf"(?:(?P<re>[+-]?{_UNSIGNED}) *(?=[+-]))?(?P<sign>(?:[+-] *){{0,2}})(?P<im>{_IMAGINARY})",
    re.IGNORECASE,
)
# A complex number as Octave and C++ print it: (re,im).
_PAIR = re.compile(rf"\(([+-]?{_UNSIGNED}),([+-]?{_UNSIGNED})\)", re.IGNORECASE)
_NUMPY = re.compile(r"np\.(?:float|complex|u?int)[0-9]+\(([^()]*)\)")
# A point, or a comma that is not between digits. Neither occurs in a decimal-comma number.
_NOT_DECIMAL_COMMA = re.compile(r"\.|(?<![0-9]),|,(?![0-9])")
_IMAGINARY_UNIT = re.compile(r"\* ?1[ij]$|^[ij]|[ij]$|[* ]", re.IGNORECASE)
_MAX_CELL_LENGTH = 1000


def without_comment(line: str) -> tuple[str, str]:
    """Split a line into its content and its comment, which starts at #, % or //.

    Typographic dashes, spaces and quotes are replaced with their ASCII forms.
    """
    if not line.isascii():
        line = line.translate(_TO_ASCII)
    if ("#" in line or "%" in line or "//" in line) and (mark := _COMMENT.search(line)):
        return line[: mark.start()], line[mark.end() :].lstrip("#%").strip()
    return line, ""


def without_brackets(text: str) -> str:
    """Remove the name and brackets around an array that was pasted from a program: `g = [...];`."""
    if assignment := _ASSIGNMENT.match(text):
        text = text[assignment.end() :]
    text = _CLOSING.sub("", text.removeprefix("array(").lstrip(" [{")).rstrip(" ")
    if "(" in text:
        text = without_pairs(text)
        if text.startswith("(") and text.rfind("(") == 0 and ", " in text:
            return text[1:].rstrip(",").removesuffix(")")
    return text


def without_pairs(text: str) -> str:
    """Rewrite each `(re,im)` as a complex number, and each `np.float64(x)` as x."""
    return _PAIR.sub(r"(\1+\2j)", _NUMPY.sub(r"\1", text))


def split(text: str, delimiter: str) -> list[str]:
    """Split a line into trimmed, unquoted cells, dropping empty ones at the end.

    A space as `delimiter` stands for any white space.
    """
    text = text.rstrip(",; \t")
    if delimiter == " ":
        words = text.replace('"', " ").split()
        return _rejoin(words) if any(unit in text for unit in "ijIJ") else words
    cells = text.split(delimiter)
    if '"' in text:
        with suppress(csv.Error):
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _match_number(pattern: re.Pattern[str], word: str) -> re.Match[str] | None:
    return pattern.fullmatch(word.strip("()").replace(",", "."))


def _rejoin(words: list[str]) -> list[str]:
    """Rejoin complex numbers that were printed with spaces inside, such as `1.5 - 0.25i`."""
    cells: list[str] = []
    ambiguous = False
    for word in words:
        if len(cells) > 1 and cells[-1] in ("+", "-"):
            cells[-2:] = [cells[-2] + cells[-1] + word]
        elif cells and cells[-1][-1] in "+-" and cells[-1][-2:-1].isdigit():
            cells[-1] += word
        elif (
            cells
            and word[0] in "+-"
            and _match_number(_REAL, cells[-1])
            and (parts := _match_number(_COMPLEX, word))
            and not parts["re"]
        ):
            cells[-1] += word
            ambiguous |= word[0] == "-"
        else:
            cells.append(word)
    # `0 -0.5i` may be one value or two. Unless every cell on the line has both parts, return the
    # line as a single cell, which the caller then refuses.
    if ambiguous and not all((parts := _match_number(_COMPLEX, c)) and parts["re"] for c in cells):
        return [" ".join(words)]
    return cells


def parse_number(cell: str, decimal: str = ".") -> float | complex:
    """Parse a cell whose decimal mark is `decimal`, or raise `ValueError`.

    The result is a `complex` only if the cell is written with i or j. NaN and infinity are accepted
    here, so that the caller can name them in its error.
    """
    if decimal == ",":
        if _NOT_DECIMAL_COMMA.search(cell):
            raise ValueError(cell)
        cell = cell.replace(",", ".")
    if "_" in cell or len(cell) > _MAX_CELL_LENGTH:
        raise ValueError(cell)
    if cell[-1:] not in "ij)":
        try:
            return float(cell)
        except ValueError:
            if _REAL.fullmatch(cell):
                return _real(cell)
    # A real value in parentheses is refused, since a spreadsheet may write -1.25 as (1.25).
    inner = cell[1:-1].strip() if cell[:1] + cell[-1:] == "()" else cell
    parts = _COMPLEX.fullmatch(inner)
    if not parts or (inner[0].isalpha() and inner.isalnum()):  # I and I0 are column names
        raise ValueError(cell)
    magnitude = _real(_IMAGINARY_UNIT.sub("", parts["im"]) or "1")
    negative = parts["sign"].count("-") % 2
    return complex(_real(parts["re"] or "0"), -magnitude if negative else magnitude)


def _real(text: str) -> float:
    return float(text.lower().replace("d", "e"))
