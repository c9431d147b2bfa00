"""A dump from a simulator or a logic analyser, as a stream of output samples."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from sdchain import InputError
from sdchain.io.memories.reader import Memory, MemoryWord, memory_syntax
from sdchain.io.tables.dialects import content
from sdchain.io.tables.table import Row, Table
from sdchain.system.text import read_lines

from .contents import LAST_BIT, OVERLOAD_BIT

Radix = Literal["hex", "dec", "bin"]

# Each role, and the column names that are taken for it without being told.
_NAMES = {
    "data": "data|tdata|m_axis_tdata|out_data",
    "code_i": "code_i|i_code|i",
    "code_q": "code_q|q_code|q",
    "level_i": "level_i|i_level",
    "level_q": "level_q|q_level",
    "overload": "overload|tuser|m_axis_tuser",
    "last": "last|tlast|m_axis_tlast|out_last",
    "valid": "valid|tvalid|m_axis_tvalid|out_valid",
    "ready": "ready|tready|m_axis_tready|out_ready",
    "reset": "reset|rst",
}
ROLES = tuple(_NAMES)
_VALUES = {"data"}, {"code_i", "code_q"}, {"level_i", "level_q"}
_VALUE_ROLES = {role for form in _VALUES for role in form}
_UNNAMED = "code_i", "code_q", "overload", "last"
_BASES = {"hex": 16, "dec": 10, "bin": 2}
# The second line of a Vivado ILA export, and the letters of Verilog's constants.
_STATED = {"HEX": 16, "UNSIGNED": 10, "SIGNED": 10, "BINARY": 2, "OCTAL": 8}
_LETTERS = {"h": 16, "d": 10, "b": 2, "o": 8}
_CELL = re.compile(
    rf"[-+]?[0-9][\w.:'+-]*( [munpf]?s)?|(?i:'?[0-9a-fhxzu_]+)|(Radix - )?({'|'.join(_STATED)})"
)
_UNKNOWN = re.compile("[xzu]", re.IGNORECASE)


class Sample(NamedTuple):
    """Codes or levels, and the flags, which are 0 if the dump lacks them."""

    line: int
    i: int
    q: int
    overload: int
    last: int


class Unknown(Exception):
    """An X or a Z where a value is needed. The argument says where."""


class Dump(NamedTuple):
    """`flags` are those that the dump has, and `description` says how it was read."""

    samples: Iterator[Sample]
    description: str = "nothing"
    flags: tuple[str, ...] = ()
    levels: bool = False


def open_dump(
    path: Path, lanes: int, *, columns: Mapping[str, str], radix: Radix | None, skip: int
) -> Dump:
    """The samples of a file of hex words or of a table, after its first `skip` words or rows."""
    if radix not in (None, *get_args(Radix)):
        raise InputError(f"radix: must be one of {', '.join(_BASES)}, not {radix!r}")
    if type(skip) is not int or skip < 0:
        raise InputError(f"skip: must be a number of rows, 0 or more, not {skip!r}")
    head = "\n".join(text for _, text in islice(read_lines(path), 20))
    lines = [line.text.strip() for line in islice(content(path), 2)]
    if not lines or (len(lines) == 1 and any(map(_role, re.split(r"[\s,;|]+", lines[0])))):
        return Dump(iter(()))
    words = memory_syntax(path, head) == "hex" or re.fullmatch("(?i)[0-9a-fxzu_]+", lines[0])
    if words and not columns and radix in (None, "hex"):
        return _words(path, lanes, skip)
    return _Columns(path, lanes, columns, radix).dump(skip)


def _split(data: int, lanes: int) -> Iterator[tuple[int, int]]:
    """The codes in m_axis_tdata. Bits above it stay in the last code, and so cannot pass."""
    for _ in range(lanes - 1):
        yield data & 0xFF, data >> 8 & 0xFF
        data >>= 16
    yield data & 0xFF, data >> 8


class _Words(Memory):
    """Hex words of any width, in which X and Z are digits that give the value -1."""

    def _word(self, line: int, token: str, radix: int) -> MemoryWord:
        digits = token.replace("_", "")
        if re.fullmatch("[0-9a-fA-F]+", digits):
            return MemoryWord(line, int(digits, 16), len(digits))
        if re.fullmatch("[0-9a-fxzu]+", digits, re.IGNORECASE):
            return MemoryWord(line, -1, len(digits))
        return super()._word(line, token, radix)


def _words(path: Path, lanes: int, skip: int) -> Dump:
    memory = _Words(path, "hex")
    words = islice(memory.words(), skip, None)
    if (first := next(words, None)) is None:
        return Dump(iter(()))
    whole_beats = lanes > 1 and first.digits == 4 * lanes
    flagged, per_word = first.digits > 4 and not whole_beats, lanes if whole_beats else 1

    def samples() -> Iterator[Sample]:
        for line, value, _ in chain([first], words):
            if value < 0:
                raise Unknown(f"line {line}: the word has an X or a Z (words are bare hex, no 0x)")
            if flagged and value >> LAST_BIT > 1:
                raise memory.error(line, f"a word has no bits above {LAST_BIT}, which is last")
            if flagged:
                codes = value & 0xFF, value >> 8 & 0xFF
                yield Sample(line, *codes, value >> OVERLOAD_BIT & 1, value >> LAST_BIT)
            else:
                yield from (Sample(line, *c, 0, 0) for c in _split(value, per_word))

    if flagged:
        return Dump(samples(), "hex words as in expected.hex", ("overload", "last"))
    return Dump(
        samples(), f"hex words of m_axis_tdata, a {'beat' if whole_beats else 'sample'} each"
    )


def _role(name: str) -> str | None:
    """The role that a column's name suggests, whatever its hierarchy and bit range."""
    bare = re.split(r"[./|]", re.sub(r"\s*\[[\d:.]+\]?$", "", name.strip()))[-1].lower()
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, bare)), None)


class _Columns:
    """A table, and the place and the base of each role in it."""

    def __init__(
        self, path: Path, lanes: int, chosen: Mapping[str, str], radix: Radix | None
    ) -> None:
        named = {name for name in chosen.values() if not name.isdigit()}

        def is_name(name: str) -> bool:
            return name in named or bool(_role(name))

        def parse(cell: str, mark: str) -> str:
            if cell in named or not _CELL.fullmatch(cell):
                raise ValueError(cell)
            return cell

        self._table = table = Table(path, is_name=is_name, parse=parse, decimal="point")
        names = table.header or [f"column {at + 1}" for at in range(table.width)]
        # A table drops the bracket that ends a line, as it would around a pasted array.
        self._names = [name + "]" * (name.count("[") - name.count("]")) for name in names]
        self._places = self._find(chosen)
        self._lanes = lanes if "data" in self._places else 1
        self._rows = table.rows()
        first = next(self._rows)
        stated = [_STATED.get(cell.removeprefix("Radix - ")) for cell in first[1]]
        if not all(stated):
            self._rows = chain([first], self._rows)
        packed = ("data", "overload") if self._lanes > 1 else ("data",)
        self._bases = {
            role: stated[at] or _BASES[radix or ("hex" if role in packed else "dec")]
            for role, at in self._places.items()
        }

    def _find(self, chosen: Mapping[str, str]) -> dict[str, int]:
        table, names = self._table, self._names
        listed = f"the columns are {', '.join(names[:40])}"
        numbers = [str(at + 1) for at in range(table.width)]
        places = {}
        for role, name in chosen.items():
            if role not in ROLES:
                raise InputError(
                    f"column: the role must be one of {', '.join(ROLES)}, not {role!r}"
                )
            if name not in names and name not in numbers:
                raise InputError(f"{table.path}: has no column {name!r}; {listed}")
            places[role] = (names if name in names else numbers).index(name)
        if table.header:
            guesses = list(map(_role, names))
        elif chosen or table.width > len(_UNNAMED):
            guesses = []
        else:
            guesses = list(_UNNAMED[: table.width] if table.width > 1 else ["data"])
        settled = set(places)
        for form in (form for form in _VALUES if form & places.keys()):
            settled |= _VALUE_ROLES - form
        for at, guess in enumerate(guesses):
            if guess and guess not in settled and at not in places.values():
                if guess in places:
                    raise InputError(
                        f"{table.path}: both {names[places[guess]]} and {names[at]} may be "
                        f"{guess}; choose with --column {guess}=NAME"
                    )
                places[guess] = at
        if places.keys() & _VALUE_ROLES not in _VALUES:
            raise InputError(
                f"{table.path}: needs one column of data, or code_i and code_q, or level_i and "
                f"level_q; name them with --column ROLE=NAME or ROLE=NUMBER; {listed}"
            )
        return places

    def dump(self, skip: int) -> Dump:
        used = (
            role
            + f" from {self._names[at]}" * (self._names[at] != role)
            + f" in base {self._bases[role]}" * (role in _VALUE_ROLES)
            for role, at in self._places.items()
        )
        flags = tuple(flag for flag in ("overload", "last") if flag in self._places)
        samples = chain.from_iterable(map(self._samples, islice(self._rows, skip, None)))
        return Dump(samples, f"a table with {', '.join(used)}", flags, "level_i" in self._places)

    def _samples(self, row: Row) -> Iterator[Sample]:
        # An X on valid or ready does not matter while the other is low, or in reset.
        for role, idle in (("reset", "1"), ("valid", "0"), ("ready", "0")):
            if role in self._places and row[1][self._places[role]] == idle:
                return
        if self._flag(row, "reset", 0) or not (self._flag(row, "valid") & self._flag(row, "ready")):
            return
        if "data" in self._places:
            codes = list(_split(self._value(row, "data"), self._lanes))
        else:
            kind = "level" if "level_i" in self._places else "code"
            codes = [(self._value(row, f"{kind}_i"), self._value(row, f"{kind}_q"))]
        overload, last = self._flag(row, "overload", 0, len(codes)), self._flag(row, "last", 0)
        for lane, pair in enumerate(codes):
            yield Sample(row[0], *pair, overload >> lane & 1, last)

    def _flag(self, row: Row, role: str, absent: int = 1, bits: int = 1) -> int:
        value = self._value(row, role) if role in self._places else absent
        if value >> bits:
            raise self._table.error(row[0], f"{role} is {value}, which does not fit {bits} bit(s)")
        return value

    def _value(self, row: Row, role: str) -> int:
        cell = digits = row[1][self._places[role]]
        base = self._bases[role]
        if constant := re.fullmatch(r"\d*'([hdbo])(.+)", cell.lower()):
            base, digits = _LETTERS[constant[1]], constant[2]
        # Verilog's %h prints an unknown digit as x, so at the port's own width 0x is no prefix.
        elif cell[:2] == "0x" and len(cell) not in (2, self._bare_digits(role)):
            base, digits = 16, cell[2:]
        if _UNKNOWN.search(digits):
            raise Unknown(f"line {row[0]}: {role} is {cell[:40]}, which has an X or a Z")
        try:
            return int(digits, base)
        except ValueError:
            reason = f"{role} is {cell[:40]!r}, which is not in base {base}; see --radix"
            raise self._table.error(row[0], reason) from None

    def _bare_digits(self, role: str) -> int:
        """The characters in which a simulator would print the port of this role."""
        bits = {"data": 16 * self._lanes, "overload": self._lanes}.get(role, 8)
        return bits if self._bases[role] == 2 else -(-bits // 4)
