"""The modulator's arithmetic a step at a time, with a switch for each common mistake.

It steers stimulus and imitates faulty cores. Expected output never comes from here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from sdchain import Design
from sdchain.modulator.reference import Pair, clamp
from sdchain.records.array import as_planar

Vector = Sequence[Sequence[int]]


class Term(NamedTuple):
    """A tap `offset` antennas back in scan order, which needs `across` columns to its left."""

    offset: int
    across: int
    re: int
    im: int


@dataclass(frozen=True, kw_only=True)
class Arithmetic:
    """Values are in accumulator LSBs: `one` is 1.0, and `step` is one LSB of the input.

    Residues are raw, and `drop` bits shorter. Terms are scaled so that their products with
    residues are in accumulator LSBs too; `tap_lsb` is that scale.
    """

    levels: int
    antennas: int
    columns: int
    terms: tuple[Term, ...]
    one: int
    step: int
    drop: int
    tap_lsb: int
    inputs: range
    rounding: str
    ties_down: bool = False
    wraps: bool = False
    keeps_state: bool = False
    flags_limit: bool = False
    swaps_input: bool = False
    swaps_output: bool = False

    @classmethod
    def of(cls, design: Design) -> Self:
        """The correct arithmetic, with one term for each of the design's fixed taps, in order."""
        fixed, formats = design.require_fixed(), design.formats
        frac, columns = formats.accumulator.frac, design.array.grid[1]
        tap_lsb = 1 << (frac - fixed.coef_frac - fixed.error_frac)
        terms = []
        for tap in fixed.taps:
            down, across = as_planar(tap.delay)
            edge = across if design.array.axes == 2 else 0
            terms.append(Term(down * columns + across, edge, tap.re * tap_lsb, tap.im * tap_lsb))
        return cls(
            levels=design.levels,
            antennas=design.array.antennas,
            columns=columns,
            terms=tuple(terms),
            one=1 << frac,
            step=1 << (frac - fixed.data_frac),
            drop=frac - fixed.error_frac,
            tap_lsb=tap_lsb,
            inputs=range(formats.input.min, formats.input.max + 1),
            rounding=fixed.rounding,
        )

    def fits(self, term: Term) -> bool:
        """Whether the array is large enough for this term ever to be used."""
        return term.offset < self.antennas and term.across < self.columns

    @property
    def active(self) -> list[Term]:
        """The terms that can affect the output, nearest first."""
        return sorted(term for term in self.terms if self.fits(term) and (term.re or term.im))

    def boundary(self, index: int) -> int:
        """The least accumulator of code `index`; 0 and `levels` give the overload limits."""
        return (2 * index - self.levels) * self.one

    def feedback(self, residues: Sequence[Pair]) -> Pair:
        """What is subtracted from the input of the antenna that follows these residues."""
        index = len(residues)
        column = index % self.columns
        sum_i = sum_q = 0
        for offset, across, re, im in self.terms:
            if offset <= index and across <= column:
                r_i, r_q = residues[index - offset]
                sum_i += re * r_i - im * r_q
                sum_q += re * r_q + im * r_i
        return sum_i, sum_q

    def quantize(self, acc: int) -> Pair:
        """The code and the residue of one rail."""
        one, limit = self.one, self.one >> self.drop
        code = clamp((acc + self.levels * one - self.ties_down) // (2 * one), 0, self.levels - 1)
        residue = self._rounded(acc - (2 * code + 1 - self.levels) * one)
        if self.wraps:
            return code, (residue + limit) % (2 * limit) - limit
        return code, clamp(residue, -limit, limit - 1)

    def _rounded(self, error: int) -> int:
        if not self.drop:
            return error
        whole, half = (1 << self.drop) - 1, 1 << (self.drop - 1)
        match self.rounding:
            case "half_even":
                bias = half - 1 + (error >> self.drop & 1)
            case "half_up":
                bias = half
            case "half_down":
                bias = half - 1
            case "half_away":
                bias = half - (error < 0)
            case "toward_zero":
                bias = whole * (error < 0)
            case _:
                bias = 0
        return (error + bias) >> self.drop

    def run(self, vector: Vector, residues: list[Pair]) -> Iterator[tuple[int, int, bool]]:
        """Codes and overload for the samples that follow `residues`, which grows meanwhile."""
        limit = self.levels * self.one - self.flags_limit
        for sample in vector:
            x_i, x_q = reversed(sample) if self.swaps_input else sample
            f_i, f_q = self.feedback(residues)
            acc_i, acc_q = x_i * self.step - f_i, x_q * self.step - f_q
            (code_i, r_i), (code_q, r_q) = self.quantize(acc_i), self.quantize(acc_q)
            residues.append((r_i, r_q))
            if self.swaps_output:
                code_i, code_q = code_q, code_i
            yield code_i, code_q, abs(acc_i) > limit or abs(acc_q) > limit
