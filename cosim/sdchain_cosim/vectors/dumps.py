"""A dump from a simulator or a logic analyser, as a stream of output samples.

A wrong code is the core's fault, but a value that no port could carry is the reading's, and so is
an `InputError` that names the flag.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from sdchain import InputError
from sdchain.io.memories.reader import RADIXES, signed

from .captures import Capture, Row, open_capture
from .columns import (
    VALUE_ROLES,
    Column,
    Unknown,
    find_roles,
    is_port,
    mapped_columns,
    names_of,
    role_of,
)
from .contents import LAST_BIT, OVERLOAD_BIT
from .outputs import Outputs

Radix = Literal["hex", "dec", "bin"]

_HEAD_ROWS = 256
_FLAGS = "overload", "last"
# The value of each gate in a row that holds no beat.
_IDLE = {"reset": 1, "reset_n": 0, "clock_enable": 0, "valid": 0, "ready": 0}
_GATE_HINTS = {
    "valid": "valid|vld|strobe|(?<![a-z])(en|enable|ce|stb)(?![a-z])",
    "ready": "ready|rdy",
}
_INPUT_SIDE = re.compile(r"(^|[./|:_])(s\d*|i|in|din)_", re.IGNORECASE)


class Sample(NamedTuple):
    """Codes or levels, and the flags, which are 0 if the dump lacks them."""

    line: int
    i: int
    q: int
    overload: int
    last: int


class Dump(NamedTuple):
    """`flags` are those that the dump has, and `description` says how it was read.

    If there is a `doubt` about that reading, a failure is not to be blamed on the core.
    """

    samples: Iterator[Sample]
    description: str = "nothing"
    flags: tuple[str, ...] = ()
    levels: bool = False
    doubt: str | None = None


def open_dump(
    path: Path,
    outputs: Outputs,
    *,
    columns: Mapping[str, str],
    radix: Radix | None,
    skip: int,
) -> Dump:
    """The samples of a file of words or of a table, after its first `skip` words or rows."""
    if radix not in (None, *get_args(Radix)):
        raise InputError(f"radix: must be one of {', '.join(get_args(Radix))}, not {radix!r}")
    if type(skip) is not int or skip < 0:
        raise InputError(f"skip: must be a number of rows, 0 or more, not {skip!r}")
    named = {name for name in columns.values() if not name.isdigit()}

    def is_name(name: str) -> bool:
        mapped = any(is_port(name, port) for port in outputs.names.values())
        return name in named or name.partition("[")[0] in named or mapped or bool(role_of(name))

    if (capture := open_capture(path, is_name, table=bool(columns))) is None:
        return Dump(iter(()))
    reading = _Reading(capture, outputs, columns, radix, skip)
    if (wrong := reading.wrong_share()) and not radix:
        for other in get_args(Radix):
            if not _Reading(capture, outputs, columns, other, skip).wrong_share():
                raise InputError(
                    f"{path}: read as {reading}, it holds values that are no codes, whereas with "
                    f"--radix {other} all are; pass that, or the --radix that it is in"
                )
    if wrong > 0.5 and not (capture.header or columns) and capture.width > 1:
        raise InputError(
            f"{path}: has no header, and read as {reading}, most of its values are no codes; "
            "say what it holds with --column ROLE=NUMBER, and see --radix"
        )
    return reading.dump()


class _Reading:
    """One way to read a capture: the columns of each role, and what a data word holds."""

    def __init__(
        self,
        capture: Capture,
        outputs: Outputs,
        chosen: Mapping[str, str],
        radix: Radix | None,
        skip: int,
    ) -> None:
        layout, mapped = outputs.layout, mapped_columns(capture, outputs.names)
        if chosen.keys() & VALUE_ROLES:
            mapped = {role: name for role, name in mapped.items() if role not in VALUE_ROLES}
        self._capture, self._chosen, self._skip = capture, {**mapped, **chosen}, skip
        self._outputs, self._levels = outputs, len(layout.code_words)
        self._head = list(islice(capture.rows(), skip, skip + _HEAD_ROWS))
        places, self._gaps = find_roles(capture, self._chosen), capture.has_gaps
        # A row has a whole beat if its columns are the core's own ports, and else one sample.
        self._rails, ports = outputs.rails, {role for role, _ in outputs.rails}
        if "data" in places and ports != {"data"}:
            self._rails = Outputs.of(layout).rails
        elif "data" not in places and not ports <= self._chosen.keys():
            self._rails = ("code_i", 0), ("code_q", 0)
        self._lanes, self._rail_bits = len(self._rails) // 2, layout.output_bits
        self._bits = {"overload": self._lanes}
        self._bits |= {role: low + self._rail_bits for role, low in sorted(self._rails)}
        packed = ("data", "overload", "code_i", "code_q") if self._lanes > 1 else ("data",)
        self._columns: dict[str, list[Column]] = {}
        for role, parts in places.items():
            base = RADIXES[radix or ("hex" if role in packed else "dec")]
            self._columns[role] = [
                Column.of(capture, part, base, self._bits.get(role, 1), self._first(part.at))
                for part in parts
            ]
        if "clock" in places and not {"0", "1"} <= self._seen(places["clock"][0].at):
            del self._columns["clock"]
        self._flagged = self._narrow = self._padded = self._odd_first = self._resized = False
        if capture.width == 1 and not (capture.header or chosen):
            self._settle_words(radix)

    def _seen(self, at: int) -> set[str]:
        return {re.sub("^1'[bhd]", "", cells[at]) for _, cells in self._head}

    def _first(self, at: int) -> str:
        cells = (cells[at].lower() for _, cells in self._head)
        return next((cell for cell in cells if cell.strip("xzu")), "")

    def _settle_words(self, radix: Radix | None) -> None:
        """The width of bare words tells a whole beat, one sample, and a sample with its flags."""
        (column,) = self._columns["data"]
        lengths = [len(column.digits(row)[0]) for row in self._head] or [0]
        bits = lengths[0] * (column.base - 1).bit_length()
        ours = self._rail_bits == 8 and self._rails[:2] == (("data", 0), ("data", 8))
        if ours and column.base in (2, 16) and bits != self._bits["data"]:
            self._lanes, self._rails, self._flagged = 1, self._rails[:2], bits > 16
            self._resized = bits not in (16, 18, 20) and len({*lengths}) == 1
            self._bits["data"] = LAST_BIT + 1 if self._flagged else 16
        self._odd_first = not radix and len({*lengths[1:]}) == 1 < len({*lengths})
        self._narrow = ours and max(lengths) <= 2 and not radix
        self._padded = self._flagged and bits > 20

    def __str__(self) -> str:
        if self._capture.width == 1 and not self._capture.header:
            kind = f"m_axis_tdata, a {'beat' if self._lanes > 1 else 'sample'} each"
            kind = "a sample and its flags, as in expected.hex" if self._flagged else kind
            return f"words in base {self._columns['data'][0].base} of {kind}"
        names, used = names_of(self._capture), []
        for role, columns in self._columns.items():
            name = " to ".join(dict.fromkeys(names[columns[at].part.at] for at in (0, -1)))
            base = f" in base {columns[0].base}" * (role in VALUE_ROLES)
            used.append(role + f" from {name}" * (name != role) + base)
        return f"a table with {', '.join(used)}"

    def dump(self) -> Dump:
        rows: Iterator[Row] = islice(self._capture.rows(), self._skip, None)
        if "clock" in self._columns:
            # What an edge takes in is the last row before it.
            phases = groupby(rows, key=lambda row: self._is(row, "clock", 0))
            rows = ([*phase][-1] for low, phase in phases if low)
        flags = tuple(flag for flag in _FLAGS if self._flagged or flag in self._columns)
        samples = chain.from_iterable(map(self._samples, rows))
        return Dump(samples, str(self), flags, "level_i" in self._columns, self._doubt())

    def wrong_share(self) -> float:
        """The share of the first rows with a beat that holds anything but a modulator's output."""
        verdicts, words = [], set(self._outputs.layout.code_words)
        words = set(range(1 - self._levels, self._levels)) if "level_i" in self._columns else words
        for row in self._head:
            try:
                values = [value for sample in self._samples(row) for value in sample[1:3]]
            except Unknown:
                continue
            except InputError:
                verdicts.append(True)
                continue
            if values:
                verdicts.append(not words.issuperset(values))
        return sum(verdicts) / max(len(verdicts), 1)

    def _doubt(self) -> str | None:
        if self._narrow:
            return (
                "its words are a byte wide, and a sample is two; pass --column code_i=1 --column "
                "code_q=2 for a pair of codes to a line, or --radix hex if they are whole samples"
            )
        if self._odd_first:
            return (
                "its first word alone has another width; pass --skip 1 if it is a title or a "
                "count, or --radix hex if it is a sample"
            )
        if self._padded:
            with suppress(Unknown):
                if not any(self._value(row, "data") >> 16 for row in self._capture.rows()):
                    return "no word has a flag; pass --column data=1 if they are only the data"
        if self._resized and self.wrong_share() > 0.5:
            return (
                "its words are not as wide as the port, and most are no codes; see --radix, and "
                "--ports for another packing, or pass --column data=1 if they are the port's"
            )
        if "valid" in self._columns and (unknown := self._unknown_rows()):
            return (
                f"it starts with only X; pass --skip {self._skip + unknown} if that is before reset"
            )
        if self._outputs.guessed and self.wrong_share():
            return f"if a rail has other than {self._rail_bits} bits, give output_bits in the map"
        used = {column.part.at for columns in self._columns.values() for column in columns}
        for at, name in enumerate(self._capture.header or ()):
            for role, hint in _GATE_HINTS.items():
                spare = at not in used and role not in {*self._columns, *self._chosen}
                likely = re.search(hint, name, re.IGNORECASE) and not _INPUT_SIDE.search(name)
                if spare and likely and "0" in self._seen(at):
                    return f"pass --column '{role}={name}', or {role}=none if it is no {role}"
        return None

    def _unknown_rows(self) -> int:
        """How many of the first rows have nothing but X, if other rows follow."""
        known = (at for at, row in enumerate(self._head) if not self._is_blank(row))
        return 0 if self._gaps else next(known, 0)

    def _is_blank(self, row: Row) -> bool:
        used = (column.digits(row)[0] for columns in self._columns.values() for column in columns)
        return all(digits and not digits.strip("xu") for digits in used)

    def _is(self, row: Row, role: str, value: int) -> bool:
        with suppress(Unknown):
            return role in self._columns and self._value(row, role) == value
        return False

    def _samples(self, row: Row) -> Iterator[Sample]:
        if self._gaps and self._is_blank(row):
            return
        # An X on valid or ready does not matter while the other is low, or in reset.
        gates = [role for role in _IDLE if role in self._columns]
        if any(self._is(row, role, _IDLE[role]) for role in gates):
            return
        for role in gates:
            self._value(row, role)
        overload, last = (self._value(row, f) if f in self._columns else 0 for f in _FLAGS)
        if "level_i" in self._columns:
            words = [self._level(row, "level_i"), self._level(row, "level_q")]
        else:
            ports = {role: self._value(row, role) for role in VALUE_ROLES if role in self._columns}
            if self._flagged:
                overload, last = ports["data"] >> OVERLOAD_BIT & 1, ports["data"] >> LAST_BIT
            words = [ports[role] >> low & (1 << self._rail_bits) - 1 for role, low in self._rails]
            if self._outputs.layout.signed:
                words = [signed(word, self._rail_bits) for word in words]
        codes = zip(words[::2], words[1::2], strict=True)
        for lane, pair in enumerate(codes):
            yield Sample(row[0], *pair, overload >> lane & 1, last)

    def _level(self, row: Row, role: str) -> int:
        """A signed number, or the bits of one in two's complement."""
        columns = self._columns[role]
        value = sum(column.value(row, role) << column.part.low for column in columns)
        digits, base = columns[0].digits(row)
        bits = sum(column.part.bits or 0 for column in columns)
        bits = bits or (base != 10) * len(digits) * (base - 1).bit_length()
        return signed(value, bits) if self._levels <= value < 1 << bits else value

    def _value(self, row: Row, role: str) -> int:
        """The bits of a port, which a column in a stated radix may show as a signed number."""
        value, bits = 0, self._bits.get(role, 1)
        for column in self._columns[role]:
            part, width = column.value(row, role), column.part.bits or bits
            negative = column.stated or (role in VALUE_ROLES and self._outputs.layout.signed)
            if negative and -(1 << width - 1) <= part < 0:
                part += 1 << width
            value += part << column.part.low
        if value >> bits:
            cell = row[1][self._columns[role][0].part.at][:40]
            levels = value < 0 and role.startswith("code")
            raise self._capture.error(
                row[0],
                f"{role} is {cell}, which does not fit the port's {bits} bit(s); "
                + (
                    "for levels, pass --column level_i=COLUMN --column level_q=COLUMN" * levels
                    or "see --radix and --column"
                ),
            )
        return value
