"""The model in symbols: each accumulator as a linear form, and the quantizer as diagrams."""

from functools import cache
from typing import NamedTuple

from sdchain import Design
from sdchain.records.array import as_planar
from sdchain.records.formats import unused_bits
from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.domain import Domain

from . import forms
from .bdd import FALSE, TRUE, Bdd, Node, Nodes, constant, resized
from .forms import ACCUMULATOR, INPUT, RESIDUE, Form, SampleId

_KINDS = ACCUMULATOR, INPUT


class Quantized(NamedTuple):
    """One rail's results, as functions of the bits of its accumulator."""

    residue: Nodes
    output: Nodes
    overload: Node


class ReferenceModel:
    """The outputs that a correct core gives, in symbols.

    The variables of the decision diagrams are the bits of each sample's accumulator and input.
    """

    def __init__(self, design: Design, layout: Layout, domain: Domain, bdd: Bdd) -> None:
        self.design, self.layout, self.bdd, self._domain = design, layout, bdd, domain
        self._fixed, formats = design.require_fixed(), design.formats
        self.frac, self.residue_word = formats.accumulator.frac, formats.residue
        self.input_weight = domain.grain << (self.frac - self._fixed.data_frac)
        scale = self.frac - self._fixed.coef_frac - self._fixed.error_frac
        parts = [part << scale for tap in self._fixed.taps for part in (tap.re, tap.im)]
        self.unused_bits = unused_bits([self.input_weight, *parts])
        self._widths = {ACCUMULATOR: formats.accumulator.bits, INPUT: formats.input.bits}
        self._stride = max(self._widths.values())
        self.levels_per_beat = 4 * self._stride * layout.lanes
        self.accumulator = cache(self._accumulator)
        self.quantized, self.possible = cache(self._quantized), cache(self._possible)

    def input(self, sample: SampleId) -> Form:
        """A sample's input word, in units of the port's smallest step."""
        domain = self._domain
        return forms.symbol(INPUT, sample, domain.low // domain.grain, domain.high // domain.grain)

    def residue(self, sample: SampleId) -> Form:
        return forms.symbol(RESIDUE, sample, self.residue_word.min, self.residue_word.max)

    def any_accumulator(self, sample: SampleId) -> Form:
        """A sample's accumulator as one symbol, without the low bits that are always zero."""
        feedback = self._fixed.tap_norm << (self.frac - self._fixed.coef_frac)
        low, high = forms.bounds(self.input(sample))
        ends = low * self.input_weight - feedback, high * self.input_weight + feedback
        return forms.symbol(ACCUMULATOR, sample, *(end >> self.unused_bits for end in ends))

    def symbol_bits(self, kind: str, sample: SampleId) -> Nodes:
        """The diagrams of the bits of one of the forms' symbols."""
        if kind == RESIDUE:
            return self.quantized(sample).residue
        if kind == ACCUMULATOR:
            return self.bits(kind, sample)[self.unused_bits :]
        if self._is_input_alone(sample):
            return self.bits(ACCUMULATOR, sample)[self.input_weight.bit_length() - 1 :]
        return self.bits(kind, sample)

    def _is_input_alone(self, sample: SampleId) -> bool:
        """Whether the accumulator is always the shifted input, as in the first cell of a chain.

        The two then share their variables, since the core's logic may use either.
        """
        has_one_step = self.layout.lanes == self.layout.antennas
        is_shift = self.input_weight.bit_count() == 1
        return has_one_step and is_shift and len(self.accumulator(sample, 0).terms) == 1

    def _accumulator(self, sample: SampleId, step: int) -> Form:
        """The input less the feedback, for a sample in beat number `step` of its vector."""
        fixed, layout = self._fixed, self.layout
        columns, (height, width) = self.design.array.grid[1], as_planar(self.design.loop_shape, 1)
        antenna, scale = (
            step * layout.lanes + sample.lane,
            1 << (self.frac - fixed.coef_frac - fixed.error_frac),
        )
        parts = [(self.input_weight, self.input(sample))]
        for tap in fixed.taps:
            up, left = as_planar(tap.delay)
            if up <= antenna // columns % height and left <= antenna % columns % width:
                earlier, lane = divmod(antenna - up * columns - left, layout.lanes)
                age = sample.age + (step - earlier) * layout.interleave
                i, q = (self.residue(SampleId(age, lane, rail)) for rail in (0, 1))
                products = (
                    [(tap.im, i), (tap.re, q)] if sample.rail else [(tap.re, i), (-tap.im, q)]
                )
                parts += [(-weight * scale, residue) for weight, residue in products]
        return forms.combine(parts)

    def bits(self, kind: str, sample: SampleId) -> Nodes:
        """The variables of a sample's accumulator or input."""
        return tuple(map(self.bdd.variable, self.levels(kind, sample)))

    def levels(self, kind: str, sample: SampleId) -> list[int]:
        """The levels of those variables, from the lowest bit. The sign is tested first."""
        block = (
            ((sample.age + 1) * self.layout.lanes + sample.lane) * 4
            + 2 * _KINDS.index(kind)
            + sample.rail
        )
        return [(block + 1) * self._stride - 1 - bit for bit in range(self._widths[kind])]

    def word_at(self, level: int) -> tuple[str, SampleId]:
        """The word that the variable at this level is a bit of."""
        place, within = divmod(level // self._stride, 4)
        age, lane = divmod(place, self.layout.lanes)
        return _KINDS[within // 2], SampleId(age - 1, lane, within % 2)

    def _possible(self, kind: str, sample: SampleId, form: Form | None = None) -> Node:
        """The condition that the word lies in its range, or in that of `form` if it is given."""
        word = self.bits(kind, sample)
        if form is None and kind == ACCUMULATOR and self._is_input_alone(sample):
            form = self.accumulator(sample, 0)
        elif form is None:
            scaled = forms.combine([(1 << self.unused_bits, self.any_accumulator(sample))])
            form = self.input(sample) if kind == INPUT else scaled
        (low, high), zeros = forms.bounds(form), forms.trailing_zeros(form)
        bdd, wide = self.bdd, resized(word, len(word) + 1)
        outside = bdd.either(
            bdd.less(wide, constant(low, len(wide))), bdd.less(constant(high, len(wide)), wide)
        )
        return bdd.inverse(
            bdd.either(outside, bdd.words_differ(word[:zeros], constant(0, len(word[:zeros]))))
        )

    def _quantized(self, sample: SampleId) -> Quantized:
        bdd, levels, one = self.bdd, self.design.levels, 1 << self.frac
        width = self._widths[ACCUMULATOR] + levels.bit_length() + 2
        acc = resized(self.bits(ACCUMULATOR, sample), width)

        def below(word: Nodes, value: int) -> Node:
            return bdd.less(word, constant(value, width))

        level, output = (
            constant((1 - levels) * one, width),
            constant(self.layout.code_words[0], self.layout.output_bits),
        )
        for code in range(1, levels):
            lower = below(acc, (2 * code - levels) * one)
            level = bdd.mux(lower, level, constant((2 * code + 1 - levels) * one, width))
            output = bdd.mux(lower, output, constant(self.layout.code_words[code], len(output)))
        residue, word = self._rounded(bdd.subtract(acc, level)), self.residue_word
        residue = bdd.mux(below(residue, word.min), constant(word.min, width), residue)
        residue = bdd.mux(below(residue, word.max), residue, constant(word.max, width))
        overload = bdd.either(below(acc, -levels * one), bdd.inverse(below(acc, levels * one + 1)))
        return Quantized(residue[: word.bits], output, overload)

    def _rounded(self, error: Nodes) -> Nodes:
        bdd, dropped, rounding = self.bdd, self.frac - self._fixed.error_frac, self._fixed.rounding
        up = FALSE
        if dropped and rounding != "floor":
            beyond_half = bdd.words_differ(error[: dropped - 1], constant(0, dropped - 1))
            tie_goes_up = TRUE if rounding == "half_up" else error[dropped]
            up = bdd.both(error[dropped - 1], bdd.either(beyond_half, tie_goes_up))
        return bdd.add(resized(error[dropped:], len(error)), constant(0, len(error)), up)
