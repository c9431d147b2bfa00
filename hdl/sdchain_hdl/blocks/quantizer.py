"""The quantizer and the residue, for one rail, with no adder wider than a code.

Both read the *biased* accumulator w = acc + M + h, where h is half a residue step, or zero if the
rounding is `floor`. The bits of w above the units are then the code, and those below are the
rounded residue with its sign bit inverted. The one exception is when h itself carried into the
code, which leaves zeros down to h's position: the code is one less, and the residue is at its top.
"""

from dataclasses import dataclass
from typing import Self

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sdchain import Design
from sdchain.records.formats import Rounding, Word

from .adders import Term


@dataclass(frozen=True)
class Arithmetic:
    """The words around the quantizer. `accumulator` is that of w."""

    levels: int
    rounding: Rounding
    input: Word
    residue: Word
    accumulator: Word
    product_shift: int
    code_bits: int

    @classmethod
    def of(cls, design: Design, tap_norm: int | None = None) -> Self:
        """The arithmetic of a design, or of any raw taps up to `tap_norm` in place of its own."""
        fixed, formats = design.require_fixed(), design.formats
        frac, data = formats.accumulator.frac, formats.input
        reach = (fixed.tap_norm if tap_norm is None else tap_norm) << (frac - fixed.coef_frac)
        reach += -data.min << (frac - data.frac)
        offset = design.levels << frac
        return cls(
            levels=design.levels,
            rounding=fixed.rounding,
            input=data,
            residue=formats.residue,
            accumulator=Word.holding(offset - reach, offset + reach + (1 << frac), frac),
            product_shift=frac - fixed.coef_frac - fixed.error_frac,
            code_bits=formats.code_bits,
        )

    @property
    def dropped(self) -> int:
        """Fraction bits of the accumulator that the residue does not keep."""
        return self.accumulator.frac - self.residue.frac

    @property
    def half(self) -> int:
        return 0 if self.rounding == "floor" else (1 << self.dropped) >> 1

    def input_terms(self, word: Value) -> tuple[Term, Term]:
        """An input word and the bias, whose sum with the feedback is w."""
        frac = self.accumulator.frac
        bias = Term.constant((self.levels << frac) + self.half)
        return Term.of(word, shift=frac - self.input.frac), bias


class Quantizer(wiring.Component):
    """The code, residue and overload flag of a biased accumulator `w`. It has no register."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self._arithmetic = arithmetic
        super().__init__(
            {
                "w": In(signed(arithmetic.accumulator.bits)),
                "code": Out(arithmetic.code_bits),
                "residue": Out(signed(arithmetic.residue.bits)),
                "overload": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        a, w = self._arithmetic, self.w
        point, dropped = a.accumulator.frac, a.dropped
        negative, whole = w[-1], w[point + 1 : -1]
        kept, lost = w[dropped : point + 1], w[:dropped]

        carried, under, over = Signal(), Signal(), Signal()
        m.d.comb += [
            carried.eq(~w[dropped - 1 : point + 1].any() if a.half else 0),
            under.eq(negative | (carried & ~whole.any())),
            over.eq(whole >= a.levels),
        ]

        rounded = Cat(kept[:-1], ~kept[-1])
        if a.rounding == "half_even" and a.half and a.residue.frac:
            rounded = Cat(rounded[0] & lost.any(), rounded[1:])
        lowest, highest = (Const(end, a.residue.bits) for end in (a.residue.min, a.residue.max))
        m.d.comb += self.residue.eq(Mux(under, lowest, Mux(over | carried, highest, rounded)))

        code = (whole[: a.code_bits] - carried)[: a.code_bits]
        m.d.comb += self.code.eq(Mux(under, 0, Mux(over, a.levels - 1, code)))

        past_edge = kept.any() | (lost[-1] & lost[:-1].any() if a.half else lost.any())
        m.d.comb += self.overload.eq(under | (whole > a.levels) | (over & past_edge))
        return m
