"""The modulator's arithmetic a step at a time, with a switch for each common mistake.

It steers stimulus and imitates faulty cores. Expected output never comes from here.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

from sdchain import Design
from sdchain.modulator.reference import Pair, clamp
from sdchain.records.array import as_planar
from sdchain_cosim.dut.domain import Domain

Vector = Sequence[Sequence[int]]


class FeedbackTap(NamedTuple):
    """A tap `offset` antennas back in scan order, which needs `across` columns to its left and
    `down` rows above it within the subarray."""

    offset: int
    across: int
    re: int
    im: int
    down: int = 0


@dataclass(frozen=True, kw_only=True)
class LoopArithmetic:
    """Values are in accumulator LSBs: `one` is 1.0, and `step` is one LSB of the input.

    Residues are raw, and `drop` bits shorter. Terms are scaled so that their products with
    residues are in accumulator LSBs too; `tap_lsb` is that scale. `inputs` count in steps, each
    of which is `grain` of the design's words; they are `narrow` if the port lacks some words.
    Subarrays are `height` rows of `width` antennas.
    """

    levels: int
    antennas: int
    columns: int
    width: int
    height: int
    terms: tuple[FeedbackTap, ...]
    one: int
    step: int
    drop: int
    tap_lsb: int
    inputs: range
    grain: int
    narrow: bool
    rounding: str
    ties_down: bool = False
    wraps: bool = False
    keeps_state: bool = False
    flags_limit: bool = False
    swaps_input: bool = False
    swaps_output: bool = False

    @classmethod
    def of(cls, design: Design, domain: Domain | None = None) -> Self:
        """The correct arithmetic, with one term for each of the design's fixed taps, in order."""
        fixed, formats = design.require_fixed(), design.formats
        frac, columns = formats.accumulator.frac, design.array.grid[1]
        tap_lsb = 1 << (frac - fixed.coef_frac - fixed.error_frac)
        domain, terms = domain or Domain.of(formats.input), []
        height, width = as_planar(design.loop_shape, fill=1)
        for tap in fixed.taps:
            down, across = as_planar(tap.delay)
            edge = across if design.array.axes == 2 or design.subarray else 0
            parts = tap.re * tap_lsb, tap.im * tap_lsb
            terms.append(
                FeedbackTap(down * columns + across, edge, *parts, down * bool(design.subarray))
            )
        return cls(
            levels=design.levels,
            antennas=design.array.antennas,
            columns=columns,
            width=width,
            height=height,
            terms=tuple(terms),
            one=1 << frac,
            step=domain.grain << (frac - fixed.data_frac),
            drop=frac - fixed.error_frac,
            tap_lsb=tap_lsb,
            inputs=range(domain.low // domain.grain, domain.high // domain.grain + 1),
            grain=domain.grain,
            narrow=not domain.is_whole,
            rounding=fixed.rounding,
        )

    def fits(self, term: FeedbackTap) -> bool:
        """Whether the array is large enough for this term ever to be used."""
        return self.reaches(term, self.antennas - 1)

    def reaches(self, term: FeedbackTap, index: int) -> bool:
        """Whether the term feeds this antenna."""
        row = index // self.columns % self.height
        return term.offset <= index and term.across <= index % self.width and term.down <= row

    def feeding(self, index: int) -> tuple[FeedbackTap, ...]:
        """The active terms that feed this antenna, nearest first."""
        return tuple(term for term in self.active if self.reaches(term, index))

    @cached_property
    def active(self) -> list[FeedbackTap]:
        """The terms that can affect the output, nearest first."""
        return sorted(term for term in self.terms if self.fits(term) and (term.re or term.im))

    @property
    def reach(self) -> int:
        """The offset of the farthest active term."""
        return self.active[-1].offset if self.active else 0

    @property
    def full(self) -> int:
        """The size of the most negative raw residue."""
        return self.one >> self.drop

    def swing(self, terms: Sequence[FeedbackTap]) -> int:
        """A bound on the feedback of these terms."""
        return sum(abs(term.re) + abs(term.im) for term in terms) * self.full

    def boundary(self, index: int) -> int:
        """The least accumulator of code `index`; 0 and `levels` give the overload limits."""
        return (2 * index - self.levels) * self.one

    def feedback(self, residues: Sequence[Any]) -> tuple[Any, Any]:
        """What is subtracted from the input of the antenna that follows these residues."""
        index = len(residues)
        column, row = index % self.width, index // self.columns % self.height
        sum_i = sum_q = 0
        for offset, across, re, im, down in self.terms:
            if offset <= index and across <= column and down <= row:
                r_i, r_q = residues[index - offset]
                sum_i += re * r_i - im * r_q
                sum_q += re * r_q + im * r_i
        return sum_i, sum_q

    def quantize(self, acc: Any, clamp: Callable[..., Any] = clamp) -> tuple[Any, Any]:
        """The code and the residue of one rail, or of an array of them with NumPy's `clamp`."""
        one, limit = self.one, self.one >> self.drop
        code = clamp((acc + self.levels * one - self.ties_down) // (2 * one), 0, self.levels - 1)
        residue = rounded(acc - (2 * code + 1 - self.levels) * one, self.drop, self.rounding)
        if self.wraps:
            return code, (residue + limit) % (2 * limit) - limit
        return code, clamp(residue, -limit, limit - 1)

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


def rounded(value: Any, drop: int, rounding: str) -> Any:
    """`value` without its lowest `drop` bits."""
    if not drop:
        return value
    whole, half = (1 << drop) - 1, 1 << (drop - 1)
    match rounding:
        case "half_even":
            bias = half - 1 + (value >> drop & 1)
        case "half_up":
            bias = half
        case "half_down":
            bias = half - 1
        case "half_away":
            bias = half - (value < 0)
        case "toward_zero":
            bias = whole * (value < 0)
        case _:
            bias = 0
    return (value + bias) >> drop
