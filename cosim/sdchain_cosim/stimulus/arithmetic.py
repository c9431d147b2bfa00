"""The modulator's arithmetic, one sample at a time, with a switch for each common mistake.

It is used to steer stimulus and to imitate faulty cores. Expected output never comes from here.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from sdchain import Design
from sdchain.modulator.reference import Pair, clamp
from sdchain.records.array import as_planar
from sdchain_cosim.dut.domain import Domain

Vector = Sequence[Sequence[int]]


class FeedbackTap(NamedTuple):
    """One tap of the feedback filter, placed in scan order. Variables of this type are `term`s.

    The tap reads the residue `offset` antennas earlier. It applies only to antennas that have at
    least `across` columns to their left and `down` rows above them within their subarray.
    """

    offset: int
    across: int
    re: int
    im: int
    down: int = 0


@dataclass(frozen=True, kw_only=True)
class LoopArithmetic:
    """The loop's constants and arithmetic. Values are in accumulator LSBs unless stated otherwise.

    A *raw residue* is the quantizer's error as the loop stores it: an integer from -`residue_one`
    to `residue_one` - 1. On each rail, with the input x counted in steps:

        accumulator = x · step - Σ term · (raw residue of the antenna `term.offset` earlier)
        raw residue = clamp(round((accumulator - level) / residue_lsb))

    Attributes:
        width: The columns of one subarray.
        height: The rows of one subarray.
        terms: The taps, scaled so that a term times a raw residue is in accumulator LSBs.
        one: The accumulator value of 1.0, which is half the distance between two levels.
        step: The smallest change of the input that the core's port can carry.
        dropped_bits: The low bits that rounding drops from an error to give a raw residue.
        tap_lsb: One LSB of a tap, on the scale of `terms`.
        inputs: The inputs that the core's port can carry, counted in steps.
        grain: One step, in LSBs of the design's input word. It is 1 unless the port is coarser.
        narrow_port: Whether the port cannot carry all of the design's input words.

    The flags from `ties_down` onward each switch on one mistake; see `mistakes.py`.
    """

    levels: int
    antennas: int
    columns: int
    width: int
    height: int
    terms: tuple[FeedbackTap, ...]
    one: int
    step: int
    dropped_bits: int
    tap_lsb: int
    inputs: range
    grain: int
    narrow_port: bool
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
            columns_left = across if design.array.axes == 2 or design.subarray else 0
            parts = tap.re * tap_lsb, tap.im * tap_lsb
            rows_above = down if design.subarray else 0
            terms.append(FeedbackTap(down * columns + across, columns_left, *parts, rows_above))
        return cls(
            levels=design.levels,
            antennas=design.array.antennas,
            columns=columns,
            width=width,
            height=height,
            terms=tuple(terms),
            one=1 << frac,
            step=domain.grain << (frac - fixed.data_frac),
            dropped_bits=frac - fixed.error_frac,
            tap_lsb=tap_lsb,
            inputs=range(domain.low // domain.grain, domain.high // domain.grain + 1),
            grain=domain.grain,
            narrow_port=not domain.is_whole,
            rounding=fixed.rounding,
        )

    def with_term(self, old: FeedbackTap, new: FeedbackTap) -> Self:
        """A copy in which one term is replaced."""
        return replace(self, terms=tuple(new if term == old else term for term in self.terms))

    def fits_array(self, term: FeedbackTap) -> bool:
        """Whether the array is large enough for this term ever to be used."""
        return self.feeds(term, self.antennas - 1)

    def feeds(self, term: FeedbackTap, index: int) -> bool:
        """Whether the term feeds this antenna."""
        row = index // self.columns % self.height
        return term.offset <= index and term.across <= index % self.width and term.down <= row

    def feeding(self, index: int) -> tuple[FeedbackTap, ...]:
        """The active terms that feed this antenna, nearest first."""
        return tuple(term for term in self.active if self.feeds(term, index))

    @cached_property
    def active(self) -> list[FeedbackTap]:
        """The terms that are not zero and that fit the array, nearest first."""
        return sorted(term for term in self.terms if self.fits_array(term) and (term.re or term.im))

    @property
    def reach(self) -> int:
        """The offset of the farthest active term."""
        return self.active[-1].offset if self.active else 0

    @property
    def residue_one(self) -> int:
        """The value 1.0 on the scale of raw residues. The largest one is an LSB less."""
        return self.one >> self.dropped_bits

    @property
    def residue_lsb(self) -> int:
        """One LSB of a raw residue, in accumulator LSBs."""
        return 1 << self.dropped_bits

    def max_feedback(self, terms: Sequence[FeedbackTap]) -> int:
        """An upper bound on the magnitude of one rail's feedback through these terms."""
        return sum(abs(term.re) + abs(term.im) for term in terms) * self.residue_one

    def boundary(self, index: int) -> int:
        """The lowest accumulator value of code `index`. 0 and `levels` give the overload limits."""
        return (2 * index - self.levels) * self.one

    def feedback(self, residues: Sequence[Any]) -> tuple[Any, Any]:
        """The I and Q feedback of the next antenna, given the residues of all before it."""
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
        """The code and the raw residue for an accumulator. Arrays need an element-wise `clamp`."""
        one, limit = self.one, self.one >> self.dropped_bits
        above_bottom = acc + self.levels * one
        if self.ties_down:
            above_bottom -= 1
        code = clamp(above_bottom // (2 * one), 0, self.levels - 1)
        residue = rounded(
            acc - (2 * code + 1 - self.levels) * one, self.dropped_bits, self.rounding
        )
        if self.wraps:
            return code, (residue + limit) % (2 * limit) - limit
        return code, clamp(residue, -limit, limit - 1)

    def run(self, vector: Vector, residues: list[Pair]) -> Iterator[tuple[int, int, bool]]:
        """Yield each sample's I code, Q code and overload flag.

        `residues` starts with the residues of any earlier antennas. Each new one is appended.
        """
        limit = self.levels * self.one
        if self.flags_limit:
            limit -= 1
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
    """`value` divided by 2^`drop`, and rounded to an integer. `value` may be an array."""
    if not drop:
        return value
    mask, half = (1 << drop) - 1, 1 << (drop - 1)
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
            bias = mask * (value < 0)
        case _:
            bias = 0
    return (value + bias) >> drop
