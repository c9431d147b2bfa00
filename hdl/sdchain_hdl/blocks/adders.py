"""Builds constant multipliers and sums as pipelined adder trees of minimum depth and width."""

import heapq
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

from amaranth.hdl import Cat, Const, Mux, Signal, Value, signed

from sdchain.records.formats import Word
from sdchain_hdl.parameters.schedule import Schedule, signed_digits

from .delay import Delays
from .naming import ADDER, NOTE

Coefficient: TypeAlias = int | Value
_ONE = ""  # the key of the constant term in `Term.weights`


@dataclass(frozen=True, eq=False)
class Term:
    """One operand of a sum: ±`value`·2^`shift`, where `value` lies from `low` to `high`.

    It is ready at logic level `level`, in pipeline stage `stage` (see `parameters.schedule`).

    Three fields serve only for names and comments in the Verilog: `value` is the signal `name`
    delayed by `age` registers, and it equals the sum of other signals with these `weights`.
    """

    value: Value
    low: int
    high: int
    name: str
    weights: Mapping[str, int]
    shift: int = 0
    negative: bool = False
    level: int = 0
    stage: int = 0
    age: int = 0

    @classmethod
    def of(cls, value: Signal, *, shift: int = 0, level: int = 0) -> "Term":
        """The term for a signed signal that can take any value of its width."""
        word = Word(len(value), 0)
        return cls(value, word.min, word.max, value.name, {value.name: 1}, shift, level=level)

    @classmethod
    def constant(cls, value: int) -> "Term":
        shift = _trailing_zeros(value)
        odd = value >> shift
        return cls(Const(odd, _shape_for(odd, odd)), odd, odd, "constant", {_ONE: odd}, shift)

    def held_in(self, register: Signal) -> "Term":
        """The same term, read from a register that later sums refer to by name."""
        name = register.name
        return replace(self, value=register, name=name, weights={name: 1}, age=0)

    def __neg__(self) -> "Term":
        return replace(self, negative=not self.negative)

    def within(self, low: int, high: int) -> "Term":
        """The same term in a narrower word, given the range of ±`value`·2^`shift`."""
        if self.negative:
            low, high = -high, -low
        low, high = max(self.low, -(-low >> self.shift)), min(self.high, high >> self.shift)
        value = self.value[: _shape_for(low, high).width].as_signed()
        return replace(self, value=value, low=low, high=high)


def _trailing_zeros(value: int) -> int:
    return (value & -value).bit_length() - 1


def _shape_for(low: int, high: int) -> signed:
    """The narrowest signed shape that holds `low` to `high`."""
    return signed(Word.holding(low, high, 0).bits)


def load(coefficient: Coefficient) -> int:
    """A product's share of a sum's load (see `parameters.schedule`), for a factor at level 0."""
    return len(signed_digits(coefficient)) if isinstance(coefficient, int) else 2


def _plus_constant(a: Value, b: Value, gap: int) -> Value:
    """a + b·2^gap, where one is a constant. Bits that no carry can reach get no adder."""
    word, shift, constant = (b, gap, a.value) if isinstance(a, Const) else (a, 0, b.value << gap)
    upper = constant >> shift
    if not upper:
        return Cat(Const(constant, shift), word)
    unchanged = min(_trailing_zeros(upper), len(word) - 1)
    summed = word.shift_right(unchanged) + (upper >> unchanged)
    return Cat(Const(constant, shift), word[:unchanged], summed)


def _formula(weights: Mapping[str, int]) -> str:
    """The weighted sum as text for a Verilog comment, such as `-17 * a + 40 * b`."""
    text = ""
    for name, weight in sorted(weights.items(), key=lambda item: item[0] == _ONE):
        factors = [] if name == _ONE else [name]
        if abs(weight) != 1 or not factors:
            factors.insert(0, str(abs(weight)))
        text += f" {'-' if weight < 0 else '+'} {' * '.join(factors)}"
    return text[3:] if text.startswith(" +") else f"-{text[3:]}"


class Adders:
    """Builds pipelined sums on a schedule. Identical adders and registers are built only once."""

    def __init__(self, delays: Delays, schedule: Schedule) -> None:
        self._m, self._delays, self._schedule = delays.m, delays, schedule
        # The keys contain the `id` of operands, so each entry keeps a reference to its operands.
        self._built: dict[tuple[int, ...], tuple[Value, object]] = {}
        self._uses = Counter[str]()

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
        name = f"{factor.name}_times_{other.name}"
        value = self._signal(self._unique(name), low, high, factor.value * coefficient)
        return [replace(factor.held_in(value), low=low, high=high, level=level)]

    def table(self, factor: Term, values: Iterable[int], coefficient: int, plus: int = 0) -> Term:
        """`coefficient`·`factor` + `plus` from a table, for a factor that is 0 or one of `values`.

        With a factor of four bits, each bit of the result is one LUT, and there is no carry chain.
        """
        gain = (-coefficient if factor.negative else coefficient) << factor.shift
        shift = _trailing_zeros(gain | plus)
        gain, plus = gain >> shift, plus >> shift
        entries = {value: gain * value + plus for value in values}
        low, high = min(plus, *entries.values()), max(plus, *entries.values())
        shape, index = _shape_for(low, high), factor.value.as_unsigned()
        lookup: Value = Const(plus, shape)
        for value, entry in reversed(entries.items()):
            lookup = Mux(index == value % 2 ** len(index), Const(entry, shape), lookup)
        signal = Signal(shape, name=self._name({factor.name: gain}, "", partial=False))
        signal.attrs[NOTE] = _formula({factor.name: gain} | ({_ONE: plus} if plus else {}))
        self._m.d.comb += signal.eq(lookup)
        term = replace(factor.held_in(signal), level=factor.level + 1, negative=False)
        return replace(term, low=low, high=high, shift=shift)

    def complex_product(
        self, factor: tuple[Term, Term], tap: tuple[Coefficient, Coefficient], rail: int
    ) -> list[Term]:
        """The terms of -tap·factor on one rail, 0 for I and 1 for Q."""
        re, im = tap
        same, other = factor[rail], factor[1 - rail]
        return self.product(-same, re) + self.product(-other if rail else other, im)

    def total(self, terms: Iterable[Term], name: str, *, positive: bool = False) -> Term:
        """Sum the terms in a tree of minimum depth. Of equally early terms, neighbours go first."""
        heap = [(term.level, index, term) for index, term in enumerate(terms)]
        heapq.heapify(heap)
        while len(heap) > 1:
            (_, index, a), (_, _, b) = heapq.heappop(heap), heapq.heappop(heap)
            level = max(a.level, b.level) + 1
            stage = self._schedule.stage(level)
            a, b = self.at(a, stage), self.at(b, stage)
            term = self.add(a, b, name, positive=positive, partial=bool(heap))
            heapq.heappush(heap, (level, index, replace(term, level=level)))
        return heap[0][2]

    def add(
        self, a: Term, b: Term, name: str, *, positive: bool = False, partial: bool = False
    ) -> Term:
        """One adder, with no register.

        With `positive`, the result's `negative` flag is set only if both operands have it. The
        signal is called `name`, or `name_partN` if `partial`. A multiple of a single signal is
        named after that signal instead.
        """
        a, b = sorted((a, b), key=lambda term: (term.shift, term.negative))
        gap, subtract = b.shift - a.shift, a.negative != b.negative
        reverse = subtract and positive and a.negative
        b_low, b_high = (-b.high, -b.low) if subtract else (b.low, b.high)
        low, high = a.low + (b_low << gap), a.high + (b_high << gap)
        if reverse:
            low, high = -high, -low
        weights = Counter[str]()
        a_sign = -1 if reverse else 1
        b_sign = -a_sign if subtract else a_sign
        for term, gain in (a, a_sign), (b, b_sign << gap):
            for signal, weight in term.weights.items():
                weights[signal] += gain * weight
        key = (id(a.value), id(b.value), gap, subtract, reverse)
        if key not in self._built:
            if isinstance(a.value, Const) != isinstance(b.value, Const) and not subtract:
                bits = _plus_constant(a.value, b.value, gap)
            elif reverse:
                bits = b.value.shift_left(gap) - a.value
            else:
                # The bits of `a` below the lowest bit of `b` need no adder.
                upper = a.value.shift_right(gap)
                upper = upper - b.value if subtract else upper + b.value
                sign = a.value[-1].replicate(max(gap - len(a.value), 0))
                bits = Cat(a.value[:gap], sign, upper)
            value = self._signal(self._name(weights, name, partial), low, high, bits.as_signed())
            value.attrs[NOTE] = _formula(weights)
            self._built[key] = value, (a, b)
        value = self._built[key][0]
        return Term(
            value,
            low,
            high,
            value.name,
            weights,
            a.shift,
            negative=a.negative and not reverse,
            level=max(a.level, b.level) + 1,
            stage=max(a.stage, b.stage),
        )

    def at(self, term: Term, stage: int) -> Term:
        """The term, delayed by registers until pipeline stage `stage`."""
        value, age = term.value, term.age
        for _ in range(stage - term.stage):
            key = (id(value), 0)
            if key not in self._built:
                self._built[key] = self._delays(value, 1, term.name, age=age), value
            value, age = self._built[key][0], age + 1
        return replace(term, value=value, stage=stage, age=age)

    def _signal(self, name: str, low: int, high: int, value: Value) -> Signal:
        signal = Signal(_shape_for(low, high), name=name, attrs={ADDER: 1})
        self._m.d.comb += signal.eq(value)
        return signal

    def _name(self, weights: Mapping[str, int], name: str, partial: bool) -> str:
        if len(weights) == 1:
            ((signal, weight),) = weights.items()
            return self._unique(f"{signal}_times_{'minus' if weight < 0 else ''}{abs(weight)}")
        if not partial:
            return name
        self._uses[name] += 1
        return f"{name}_part{self._uses[name]}"

    def _unique(self, name: str) -> str:
        self._uses[name] += 1
        return name if self._uses[name] == 1 else f"{name}_copy{self._uses[name]}"
