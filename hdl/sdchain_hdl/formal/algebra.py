"""Symbolic integers and bit vectors, on which the symbolic simulator computes.

A SAT solver cannot show in reasonable time that two adder trees over sixteen products are equal.
Here an adder's output is a weighted sum of variables, so two sums are equal if their weights are.

A slice of a word is expressed through quotients by powers of two. These cancel when the slices are
concatenated again. If a word is too narrow and can wrap, its top quotient does not cancel, so the
sum differs from the expected one and the proof stops.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias


@dataclass(frozen=True, eq=False)
class Variable:
    """A symbolic integer that can take any value from `low` to `high`.

    `name` says which quantity it is, such as "x_i", and `time` is the index of its sample.
    """

    low: int
    high: int
    name: str = ""
    time: int = 0


@dataclass(frozen=True, eq=False)
class Quotient:
    """⌊`dividend` / 2^`shift`⌋, which lies from `low` to `high`."""

    low: int
    high: int
    dividend: "Sum"
    shift: int


class Sum:
    """`constant` + Σ weight · atom, where an atom is a `Variable` or a `Quotient`.

    `==` compares sums by identity. To compare them by value, use `key`.
    """

    def __init__(self, weights: dict[Variable | Quotient, int], constant: int = 0) -> None:
        self.weights, self.constant = weights, constant
        self._quotients = dict[int, Sum]()

    @classmethod
    def of(cls, parts: Iterable[tuple[int, "Sum"]], constant: int = 0) -> "Sum":
        """`constant` + Σ gain · part."""
        weights: dict[Variable | Quotient, int] = {}
        for gain, part in parts:
            constant += gain * part.constant
            for atom, weight in part.weights.items():
                weights[atom] = weights.get(atom, 0) + gain * weight
        return cls({atom: weight for atom, weight in weights.items() if weight}, constant)

    @property
    def key(self) -> Hashable:
        return frozenset(self.weights.items()), self.constant

    def relative_key(self, now: int) -> Hashable:
        """Like `key`, but each variable is identified by its name and its age at time `now`.

        Two sums that differ only by a shift in time then have equal keys.
        """
        return self.constant, frozenset(
            (weight, atom.name, now - atom.time)
            if isinstance(atom, Variable)
            else (weight, atom.dividend.relative_key(now), atom.shift)
            for atom, weight in self.weights.items()
        )

    @cached_property
    def bounds(self) -> tuple[int, int]:
        """A lower and an upper bound on the value."""
        low = high = self.constant
        for atom, weight in self.weights.items():
            if weight == 1 and isinstance(atom, Quotient):
                # ⌊a / n⌋ + b = ⌊(a + n·b) / n⌋. The second form gives tighter bounds when a and b
                # share variables.
                scale = 1 << atom.shift
                low, high = Sum.of(
                    [(1, atom.dividend), (scale, self), (-scale, Sum({atom: 1}))]
                ).bounds
                return low >> atom.shift, high >> atom.shift
            least, most = (atom.low, atom.high) if weight > 0 else (atom.high, atom.low)
            low, high = low + weight * least, high + weight * most
        return low, high

    def __rshift__(self, shift: int) -> "Sum":
        """⌊self / 2^shift⌋. Results are cached, so that equal quotients cancel in a sum."""
        if not shift:
            return self
        low, high = self.bounds
        # All shifts beyond the sign bit give the same quotient.
        shift = min(shift, max(high, ~low, 0).bit_length())
        if shift and shift not in self._quotients:
            low, high = low >> shift, high >> shift
            quotient = Sum({Quotient(low, high, self, shift): 1})
            self._quotients[shift] = Sum({}, low) if low == high else quotient
        return self._quotients[shift] if shift else self


Bit: TypeAlias = "int | tuple[Sum, int] | frozenset[Bit] | None"
"""A symbolic bit: 0, 1, (sum, n) for bit n of a sum in two's complement, a set for the OR of its
members, or `None` for an unknown value (X)."""
Bits: TypeAlias = tuple[Bit, ...]
"""A word, least significant bit first."""


def variable(low: int, high: int, name: str = "", time: int = 0) -> Sum:
    return Sum({Variable(low, high, name, time): 1})


def symbolic_bits(count: int) -> Bits:
    """A new symbolic word. Unlike X, it can be identified after passing through the design."""
    return bits_of(variable(0, (1 << count) - 1), count)


def bits_of(value: Sum | int, count: int) -> Bits:
    """The low `count` bits of a value, in two's complement."""
    if isinstance(value, Sum) and value.weights:
        return tuple([(value, n) for n in range(count)])
    number = value.constant if isinstance(value, Sum) else value
    return tuple([number >> n & 1 for n in range(count)])


def constant_value(bits: Sequence[Bit]) -> int | None:
    """The unsigned value of a word, or `None` unless every bit is 0 or 1."""
    number = 0
    for bit in reversed(bits):
        if not isinstance(bit, int):
            return None
        number = 2 * number + bit
    return number


def sum_of(bits: Sequence[Bit], *, modular: bool = False) -> Sum | None:
    """The signed value of a word, or `None` if a bit is X or an OR.

    With `modular`, the result is only equal to that value modulo 2^len(bits).
    """
    # Skip the sign extension, then convert each run of consecutive bits of one sum.
    top = len(bits) - 1
    while top and bits[top] == bits[top - 1]:
        top -= 1
    constant, parts, start = 0, list[tuple[int, Sum]](), 0
    while start <= top:
        bit, end = bits[start], start + 1
        if isinstance(bit, tuple):
            source, low = bit
            while end <= top and bits[end] == (source, low + end - start):
                end += 1
            parts.append((1 << start, source >> low))
            above = low + end - start
            if end <= top:
                parts.append((-1 << end, source >> above))
            elif end < len(bits) or not modular:
                parts += [(1 << end, source >> above), (-1 << end, source >> above - 1)]
        elif not isinstance(bit, int):
            return None
        elif bit:
            constant += (-1 if start == top else 1) << start
        start = end
    return Sum.of(parts, constant)
