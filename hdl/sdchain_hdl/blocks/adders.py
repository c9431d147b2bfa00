"""Constant multipliers and sums, as balanced, shared and pipelined trees of narrow adders."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

from amaranth.hdl import Cat, Const, Signal, Value, signed

from sdchain.records.formats import Word
from sdchain_hdl.parameters.schedule import Schedule, signed_digits

from .delay import Delays

Coefficient: TypeAlias = int | Value


@dataclass(frozen=True, eq=False)
class Term:
    """±`value`·2^`shift`, with `value` from `low` to `high`, ready at `level` in `stage`."""

    value: Value
    low: int
    high: int
    shift: int = 0
    negative: bool = False
    level: int = 0
    stage: int = 0

    @classmethod
    def of(cls, value: Value, *, shift: int = 0, level: int = 0, stage: int = 0) -> "Term":
        """A signed word that may hold anything."""
        word = Word(len(value), 0)
        return cls(value, word.min, word.max, shift, False, level, stage)

    @classmethod
    def constant(cls, value: int) -> "Term":
        shift = (value & -value).bit_length() - 1
        odd = value >> shift
        return cls(Const(odd, _holding(odd, odd)), odd, odd, shift)

    def __neg__(self) -> "Term":
        return replace(self, negative=not self.negative)

    def within(self, low: int, high: int) -> "Term":
        """The same term in a narrower word, given the true range of all of it."""
        if self.negative:
            low, high = -high, -low
        low, high = max(self.low, -(-low >> self.shift)), min(self.high, high >> self.shift)
        value = self.value[: _holding(low, high).width].as_signed()
        return replace(self, value=value, low=low, high=high)


def _holding(low: int, high: int) -> signed:
    return signed(Word.holding(low, high, 0).bits)


def load(coefficient: Coefficient) -> int:
    """What a product adds to the load of a sum, for a factor at level 0."""
    return len(signed_digits(coefficient)) if isinstance(coefficient, int) else 2


class Adders:
    """Builds sums on a schedule. An adder or register that is asked for twice is built once."""

    def __init__(self, delays: Delays, schedule: Schedule, name: str) -> None:
        self._m, self._delays, self._schedule, self._name = delays.m, delays, schedule, name
        # Values are keyed by identity, so each entry keeps its operands alive.
        self._built: dict[tuple[int, ...], tuple[Value, object]] = {}

    def product(self, factor: Term, coefficient: Coefficient) -> list[Term]:
        """Terms whose sum is the product: shifted copies for a constant, else one multiplier."""
        if isinstance(coefficient, int):
            return [
                replace(factor, shift=factor.shift + shift, negative=factor.negative ^ negative)
                for shift, negative in signed_digits(coefficient)
            ]
        level = factor.level + 1
        factor, other = self.at(factor, self._schedule.stage(level)), Term.of(coefficient)
        corners = [a * b for a in (factor.low, factor.high) for b in (other.low, other.high)]
        low, high = min(corners), max(corners)
        value = Signal(_holding(low, high), name=self._fresh("product"))
        self._m.d.comb += value.eq(factor.value * coefficient)
        self._built[id(value),] = value, None
        return [replace(factor, value=value, low=low, high=high, level=level)]

    def complex_product(
        self, factor: tuple[Term, Term], tap: tuple[Coefficient, Coefficient], rail: int
    ) -> list[Term]:
        """The terms of -tap·factor on one rail, 0 for I and 1 for Q."""
        re, im = tap
        same, other = factor[rail], factor[1 - rail]
        return self.product(-same, re) + self.product(-other if rail else other, im)

    def total(self, terms: Iterable[Term], *, positive: bool = False) -> Term:
        """The sum at the lowest possible level. Neighbours in `terms` are added first."""
        heap = [(term.level, index, term) for index, term in enumerate(terms)]
        heapq.heapify(heap)
        while len(heap) > 1:
            (_, index, a), (_, _, b) = heapq.heappop(heap), heapq.heappop(heap)
            level = max(a.level, b.level) + 1
            stage = self._schedule.stage(level)
            term = self.add(self.at(a, stage), self.at(b, stage), positive=positive)
            heapq.heappush(heap, (level, index, replace(term, level=level)))
        return heap[0][2]

    def add(self, a: Term, b: Term, *, positive: bool = False) -> Term:
        """One adder, with no register. If asked, the sum is `positive` where an operand is."""
        a, b = sorted((a, b), key=lambda term: (term.shift, term.negative))
        gap, subtract = b.shift - a.shift, a.negative != b.negative
        reverse = subtract and positive and a.negative
        b_low, b_high = (-b.high, -b.low) if subtract else (b.low, b.high)
        low, high = a.low + (b_low << gap), a.high + (b_high << gap)
        if reverse:
            low, high = -high, -low
        key = (id(a.value), id(b.value), gap, subtract, reverse)
        if key not in self._built:
            if reverse:
                bits = b.value.shift_left(gap) - a.value
            else:
                # The bits of `a` below all of `b` need no adder.
                upper = a.value.shift_right(gap)
                upper = upper - b.value if subtract else upper + b.value
                bits = Cat(*(a.value[min(n, len(a.value) - 1)] for n in range(gap)), upper)
            value = Signal(_holding(low, high), name=self._fresh("sum"))
            self._m.d.comb += value.eq(bits.as_signed())
            self._built[key] = value, (a, b)
        negative = a.negative and not reverse
        level = max(a.level, b.level) + 1
        return Term(self._built[key][0], low, high, a.shift, negative, level, max(a.stage, b.stage))

    def at(self, term: Term, stage: int) -> Term:
        """The term, carried through registers to a later stage."""
        value = term.value
        for _ in range(stage - term.stage):
            key = (id(value), 0)
            if key not in self._built:
                self._built[key] = self._delays(value, 1, self._fresh("cut"), "cut"), value
            value = self._built[key][0]
        return replace(term, value=value, stage=stage)

    def _fresh(self, kind: str) -> str:
        return f"{self._name}_{kind}{len(self._built)}"
