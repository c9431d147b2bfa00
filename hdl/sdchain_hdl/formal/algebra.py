"""Exact integers in terms of unknowns, and the bits that stand for them.

A SAT solver cannot match two orders of adding sixteen products. Here an adder's output is a
weighted sum of unknowns, so two sums are equal when their weights are. A slice of a word is written
with quotients by powers of two, which cancel when the word is put together again. If a word can
wrap, its top quotient does not cancel, and the sum is not the one expected.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias


@dataclass(frozen=True, eq=False)
class Unknown:
    """Any integer from `low` to `high`: the value called `name` of the sample numbered `time`."""

    low: int
    high: int
    name: str = ""
    time: int = 0


@dataclass(frozen=True, eq=False)
class Quotient:
    """⌊`whole` / 2^`shift`⌋, which lies from `low` to `high`."""

    low: int
    high: int
    whole: "Sum"
    shift: int


class Sum:
    """`constant` + Σ weight · atom. Sums compare by identity, and their `key` by value."""

    def __init__(self, weights: dict[Unknown | Quotient, int], constant: int = 0) -> None:
        self.weights, self.constant = weights, constant
        self._quotients = dict[int, Sum]()

    @classmethod
    def of(cls, parts: Iterable[tuple[int, "Sum"]], constant: int = 0) -> "Sum":
        """`constant` + Σ gain · part."""
        weights: dict[Unknown | Quotient, int] = {}
        for gain, part in parts:
            constant += gain * part.constant
            for atom, weight in part.weights.items():
                weights[atom] = weights.get(atom, 0) + gain * weight
        return cls({atom: weight for atom, weight in weights.items() if weight}, constant)

    @property
    def key(self) -> Hashable:
        return frozenset(self.weights.items()), self.constant

    def relative(self, now: int) -> Hashable:
        """A key in which unknowns go by their name and age."""
        return self.constant, frozenset(
            (weight, atom.name, now - atom.time)
            if isinstance(atom, Unknown)
            else (weight, atom.whole.relative(now), atom.shift)
            for atom, weight in self.weights.items()
        )

    @cached_property
    def bounds(self) -> tuple[int, int]:
        low = high = self.constant
        for atom, weight in self.weights.items():
            if weight == 1 and isinstance(atom, Quotient):
                # ⌊a / n⌋ + b = ⌊(a + n·b) / n⌋, in which a and b may have unknowns in common.
                scale = 1 << atom.shift
                low, high = Sum.of(
                    [(1, atom.whole), (scale, self), (-scale, Sum({atom: 1}))]
                ).bounds
                return low >> atom.shift, high >> atom.shift
            least, most = (atom.low, atom.high) if weight > 0 else (atom.high, atom.low)
            low, high = low + weight * least, high + weight * most
        return low, high

    def __rshift__(self, shift: int) -> "Sum":
        if not shift:
            return self
        low, high = self.bounds
        # From the sign bit on, all quotients are the same one.
        shift = min(shift, max(high, ~low, 0).bit_length())
        if shift and shift not in self._quotients:
            low, high = low >> shift, high >> shift
            quotient = Sum({Quotient(low, high, self, shift): 1})
            self._quotients[shift] = Sum({}, low) if low == high else quotient
        return self._quotients[shift] if shift else self


Bit: TypeAlias = "int | tuple[Sum, int] | frozenset[Bit] | None"
"""0, 1, a bit of a sum in two's complement, the OR of a set, or `None` if nothing is known."""
Bits: TypeAlias = tuple[Bit, ...]


def unknown(low: int, high: int, name: str = "", time: int = 0) -> Sum:
    return Sum({Unknown(low, high, name, time): 1})


def any_bits(count: int) -> Bits:
    """A word that may hold anything, and that is recognised wherever it goes."""
    return bits_of(unknown(0, (1 << count) - 1), count)


def bits_of(value: Sum | int, count: int) -> Bits:
    if isinstance(value, Sum) and value.weights:
        return tuple([(value, n) for n in range(count)])
    number = value.constant if isinstance(value, Sum) else value
    return tuple([number >> n & 1 for n in range(count)])


def number_of(bits: Sequence[Bit]) -> int | None:
    """The unsigned value, if every bit is 0 or 1."""
    number = 0
    for bit in reversed(bits):
        if not isinstance(bit, int):
            return None
        number = 2 * number + bit
    return number


def sum_of(bits: Sequence[Bit], *, modular: bool = False) -> Sum | None:
    """The signed value; or, if `modular`, something equal to it modulo 2^len(bits)."""
    top = len(bits) - 1
    while top and bits[top] == bits[top - 1]:
        top -= 1
    constant, parts, start = 0, list[tuple[int, Sum]](), 0
    while start <= top:
        bit, end = bits[start], start + 1
        if isinstance(bit, tuple):
            whole, low = bit
            while end <= top and bits[end] == (whole, low + end - start):
                end += 1
            parts.append((1 << start, whole >> low))
            above = low + end - start
            if end <= top:
                parts.append((-1 << end, whole >> above))
            elif end < len(bits) or not modular:
                parts += [(1 << end, whole >> above), (-1 << end, whole >> above - 1)]
        elif not isinstance(bit, int):
            return None
        elif bit:
            constant += (-1 if start == top else 1) << start
        start = end
    return Sum.of(parts, constant)
