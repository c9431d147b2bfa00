"""Parses the cells of a dump as integers."""

import re
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from sdchain import InputError
from sdchain.io.words import RADIXES, VERILOG, digit_bits, signed

from .captures import Capture, Row
from .columns import Part, names_of

_SCIENTIFIC = re.compile(r"[-+]?[0-9](\.[0-9]{0,30})?e[-+][0-9]{1,2}")
# One bit, as ModelSim, VHDL and spreadsheets write it.
_BITS = {"st0": 0, "st1": 1, "'0'": 0, "'1'": 1, "false": 0, "true": 1}
_PREFIXES = {"0x": 16, "0b": 2, "0o": 8}


class UnknownBits(Exception):
    """A cell has an X or a Z where a value is needed. The message gives its line."""


@dataclass(frozen=True)
class Column:
    """The number format of one column. If `stated`, the base comes from the file itself."""

    capture: Capture
    part: Part
    base: int
    stated: bool
    prefixed: bool

    @classmethod
    def of(cls, capture: Capture, part: Part, base: int, bits: int, first: str) -> "Column":
        """Detect the format from `first`, the column's first known cell, in lower case.

        `base` is the default, and `bits` the port's width. Verilog prints an unknown digit as x, so
        0x counts as a prefix only if every cell has it and the cells are not all exactly as long as
        the port's value without a prefix.
        """
        if first[:2] in _PREFIXES and first[2:]:
            lengths = set()
            for _, cells in capture.rows():
                cell = cells[part.position].lower()
                if cell.strip("xzu"):
                    lengths.add(len(cell) if cell.startswith(first[:2]) else 0)
                if 0 in lengths:
                    break
            if 0 not in lengths and lengths != {-(-bits // 4)}:
                return cls(capture, part, _PREFIXES[first[:2]], stated=True, prefixed=True)
        name = capture.radixes[part.position] if capture.radixes else ""
        if constant := VERILOG.fullmatch(first):
            name = constant["radix"]
        elif re.fullmatch("[0-9a-f]+h", first):
            name = "h"
        if name and name not in RADIXES:
            raise InputError(
                f"{capture.path}: {names_of(capture)[part.position]} has the radix {name[:20]!r}; "
                "export it in hex, or choose another with --column"
            )
        return cls(capture, part, RADIXES.get(name, base), stated=bool(name), prefixed=False)

    def digits(self, row: Row) -> tuple[str, int]:
        """A cell without its prefix, suffix and underscores, and its base."""
        cell = row[1][self.part.position].lower().replace("_", "")
        if "'" in cell and (constant := VERILOG.fullmatch(cell)):
            return constant["digits"], RADIXES[constant["radix"]]
        if self.prefixed:
            return cell[2:] if cell[:1] == "0" else cell, self.base
        return cell.removesuffix("h") if self.base == 16 else cell, self.base

    def value(self, row: Row, role: str) -> int:
        digits, base = self.digits(row)
        if digits in _BITS:
            return _BITS[digits]
        if base == 10 and _SCIENTIFIC.fullmatch(digits) and not Fraction(digits) % 1:
            return int(Fraction(digits))
        if re.fullmatch(r"[-+]?[0-9a-f]{1,300000}(\.0*)?", digits):
            with suppress(ValueError):
                return int(digits.partition(".")[0], base)
        cell = row[1][self.part.position][:40]
        if re.fullmatch("[0-9a-f]*[xzu][0-9a-fxzu]*|stx|hiz|'[xzu]'", digits):
            raise UnknownBits(f"line {row[0]}: {role} is {cell}, which has an X or a Z")
        reason = f"{role} is {cell!r}, which is not in base {base}; see --radix and --column"
        raise self.capture.error(row[0], reason if cell else f"has no {role}; is it cut short?")


@dataclass(frozen=True)
class Bus:
    """The columns that hold one port of `bits` bits, the lowest first."""

    role: str
    columns: list[Column]
    bits: int
    is_signed: bool

    def word(self, row: Row) -> int:
        """The port's bits as an unsigned number. A negative cell is read as two's complement.

        That applies only if the port is signed, or if the file states the column's radix.
        """
        value, first = 0, self.columns[0]
        for column in self.columns:
            part, width = column.value(row, self.role), column.part.bits or self.bits
            if (column.stated or self.is_signed) and -(1 << width - 1) <= part < 0:
                part += 1 << width
            value += part << column.part.low
        if value >> self.bits:
            hint = "see --radix and --column"
            if value < 0 and self.role.startswith("code"):
                hint = "for levels, pass --column level_i=COLUMN --column level_q=COLUMN"
            cell, port = row[1][first.part.position][:40], f"the port's {self.bits} bit(s)"
            reason = f"{self.role} is {cell}, which does not fit {port}; {hint}"
            raise first.capture.error(row[0], reason)
        return value

    def known(self, row: Row) -> int | None:
        """The `word`, or None if it has an X or a Z."""
        with suppress(UnknownBits):
            return self.word(row)
        return None

    def level(self, row: Row, levels: int) -> int:
        """A DAC level, which the dump may show as a signed number or in two's complement."""
        value = sum(column.value(row, self.role) << column.part.low for column in self.columns)
        digits, base = self.columns[0].digits(row)
        bits = sum(column.part.bits or 0 for column in self.columns)
        if not bits and base != 10:
            bits = len(digits) * digit_bits(base)
        return signed(value, bits) if levels <= value < 1 << bits else value
