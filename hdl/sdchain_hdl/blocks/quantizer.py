"""The quantizer and residue logic for one rail. It needs no adder wider than a code.

Its input is the *biased* accumulator w = acc + M + h, where M is the number of levels, and h is
half a residue step, or zero if the rounding is `floor`. The bits of w above the units bit are then
the code, and the rest are the rounded residue with its sign bit inverted.

The one exception is when adding h carried into the code, which leaves zeros down to h's position.
The code is then one less, and the residue has its largest value.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sdchain import Design
from sdchain.records.formats import Rounding, Word

from .adders import Term
from .naming import instantiate, noted, wire


@dataclass(frozen=True)
class Arithmetic:
    """The word formats around the quantizer. `accumulator` is the format of the biased w."""

    levels: int
    rounding: Rounding
    input: Word
    residue: Word
    accumulator: Word
    product_shift: int
    code_bits: int

    @classmethod
    def of(cls, design: Design, tap_norm: int | None = None) -> Self:
        """The formats for a design's taps, or for any raw taps with a norm up to `tap_norm`."""
        fixed, formats = design.require_fixed(), design.formats
        frac, data = formats.accumulator.frac, formats.input
        if tap_norm is None:
            tap_norm = fixed.tap_norm
        peak = (tap_norm << (frac - fixed.coef_frac)) + (-data.min << (frac - data.frac))
        offset = design.levels << frac
        return cls(
            levels=design.levels,
            rounding=fixed.rounding,
            input=data,
            residue=formats.residue,
            accumulator=Word.holding(offset - peak, offset + peak + (1 << frac), frac),
            product_shift=frac - fixed.coef_frac - fixed.error_frac,
            code_bits=formats.code_bits,
        )

    @property
    def dropped(self) -> int:
        """Fraction bits of the accumulator that the residue does not keep."""
        return self.accumulator.frac - self.residue.frac

    @property
    def half(self) -> int:
        """h: half a residue step, in raw accumulator units, or 0 if the rounding is `floor`."""
        return 0 if self.rounding == "floor" else (1 << self.dropped) >> 1

    @property
    def bias(self) -> int:
        """M + h in raw units: the difference between w and the model's accumulator."""
        return (self.levels << self.accumulator.frac) + self.half

    def input_terms(self, word: Signal) -> tuple[Term, Term]:
        """The terms for an input word and for the bias. With the feedback, they sum to w."""
        shift = self.accumulator.frac - self.input.frac
        return Term.of(word, shift=shift), Term.constant(self.bias)


class Quantizer(wiring.Component):
    """The code, residue and overload flag of a biased `accumulator`. It has no register."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self._arithmetic = arithmetic
        super().__init__(
            {
                "accumulator": In(signed(arithmetic.accumulator.bits)),
                "code": Out(arithmetic.code_bits),
                "residue": Out(signed(arithmetic.residue.bits)),
                "overload": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        formats, w = self._arithmetic, self.accumulator
        noted(w, f"{formats.accumulator}, with a bias of {formats.bias} raw")
        noted(self.residue, f"{formats.residue}, rounded {formats.rounding}")
        point, dropped = formats.accumulator.frac, formats.dropped
        negative, kept, lost = w[-1], w[dropped : point + 1], w[:dropped]
        whole = wire(m, "whole", w[point + 1 : -1], "the code, before it is clamped")
        over = wire(m, "over", whole >= formats.levels)
        code, at_top, under = whole[: formats.code_bits], over, negative
        if formats.half:
            carried = ~w[dropped - 1 : point + 1].any()
            carried = wire(m, "carried", carried, "the bias's half step carried into the code")
            code, at_top, under = code - carried, over | carried, under | (carried & (whole == 0))
        under = wire(m, "under", under)

        rounded = Cat(kept[:-1], ~kept[-1])
        if formats.rounding == "half_even" and formats.half and formats.residue.frac:
            rounded = Cat(kept[0] & lost.any(), kept[1:-1], ~kept[-1])
        rounded = wire(m, "rounded", rounded.as_signed(), "the residue, before it is clamped")
        clamped = Mux(under, formats.residue.min, Mux(at_top, formats.residue.max, rounded))
        m.d.comb += self.residue.eq(clamped)
        m.d.comb += self.code.eq(Mux(under, 0, Mux(over, formats.levels - 1, code)))

        past_edge = kept.any() | (lost[-1] & lost[:-1].any() if formats.half else lost.any())
        past_edge = wire(m, "past_edge", past_edge, "strictly above the threshold")
        m.d.comb += self.overload.eq(under | (whole > formats.levels) | (over & past_edge))
        return m


def quantize(
    m: Module, platform: object, arithmetic: Arithmetic, rail: str, accumulator: Value
) -> tuple[Signal, Signal, Signal]:
    """Instantiate a quantizer named after `rail`. Returns its code, residue and overload flag."""
    outputs = {
        "code": Signal(arithmetic.code_bits, name=f"new_code_{rail}"),
        "residue": Signal(signed(arithmetic.residue.bits), name=f"new_residue_{rail}"),
        "overload": Signal(name=f"overload_{rail}"),
    }
    name, make = f"quantizer_{rail}", partial(Quantizer, arithmetic)
    instantiate(m, platform, name, "quantizer", make, accumulator=accumulator, **outputs)
    return outputs["code"], outputs["residue"], outputs["overload"]
