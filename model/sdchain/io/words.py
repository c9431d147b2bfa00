"""Radix names, Verilog literals and two's complement, for memory files, listings and dumps."""

import re

_NAMES = {
    2: "b bin binary s symbolic",
    8: "o oct octal",
    10: "d dec decimal signed u uns unsigned",
    16: "h hex hexadecimal",
}
RADIXES = {name: radix for radix, names in _NAMES.items() for name in (*names.split(), str(radix))}
VERILOG = re.compile(r"(?i)(?P<bits>[0-9]*)'(?P<signed>s?)(?P<radix>[bodh])(?P<digits>.+)")


def signed(value: int, bits: int) -> int:
    """The low `bits` bits of `value`, read as two's complement."""
    half = 1 << (bits - 1)
    return (value + half) % (2 * half) - half


def digit_bits(radix: int) -> int:
    """The number of bits that one digit holds, rounded up."""
    return (radix - 1).bit_length()
