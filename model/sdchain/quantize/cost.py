"""Estimates the size of a design's stream core, in register bits and adder bits."""

from dataclasses import dataclass

from sdchain.records.array import as_planar
from sdchain.records.design import Design
from sdchain.records.formats import count_digits, unused_bits
from sdchain.records.front import PRBS_BITS


@dataclass(frozen=True, kw_only=True)
class Cost:
    """Register and adder bits over both rails, and the number of non-zero signed tap digits."""

    register_bits: int
    adder_bits: int
    digits: int

    @property
    def total(self) -> int:
        return self.register_bits + self.adder_bits


def hardware_cost(design: Design) -> Cost:
    """Estimate the stream core: a transposed-form filter of shifts and adds around the quantizer.

    Registers hold the input, the accumulator, a partial sum for each delay along the row and, in a
    planar array, the residues of earlier rows. Each signed digit takes an adder about as wide as
    the residue, and each partial sum an adder of its own width. The rounding is folded into a
    constant and costs nothing. A front end is included. The DAC is left out, and so is the
    handshake logic, which does not depend on the word lengths.

    Taps that reach beyond a subarray are not built, but a line buffer still holds a row of the
    whole array.
    """
    fixed, formats = design.require_fixed(), design.formats
    (rows, loop_columns), row_length = as_planar(design.loop_shape, fill=1), design.array.grid[1]
    residue_bits, line_buffers = formats.residue.bits, 0
    parts_by_lag: dict[int, list[int]] = {}
    for tap in fixed.taps:
        row, lag = as_planar(tap.delay)
        if (tap.re or tap.im) and row < rows and lag < loop_columns:
            parts_by_lag.setdefault(lag, []).extend((tap.re, tap.im))
            line_buffers = max(line_buffers, row)
    parts = [part for column in parts_by_lag.values() for part in column]
    product_frac = fixed.coef_frac - unused_bits(parts, fixed.coef_frac) + fixed.error_frac
    accumulator = formats.accumulator.bits - formats.accumulator.frac
    accumulator += max(fixed.data_frac, product_frac)
    registers = formats.input.bits + accumulator + line_buffers * row_length * residue_bits
    adders = accumulator + (count_digits(parts) - len(parts_by_lag)) * (residue_bits + 1)
    parts_in_sum: list[int] = []
    lags = sorted(parts_by_lag, reverse=True)
    for lag, next_lag in zip(lags, [*lags[1:], 1], strict=False):
        needs_adder = bool(parts_in_sum)
        parts_in_sum += parts_by_lag[lag]
        gain = sum(map(abs, parts_in_sum)) >> unused_bits(parts_in_sum)
        width = residue_bits + (gain - 1).bit_length()
        registers += width * max(lag - max(next_lag, 1), 0)
        if needs_adder:
            adders += width
    front_registers, front_adders = front_bits(design, parts) if design.front else (0, 0)
    return Cost(
        register_bits=2 * registers + front_registers,
        adder_bits=2 * adders + front_adders,
        digits=count_digits(parts),
    )


def front_bits(design: Design, parts: list[int], generators: float = 2) -> tuple[int, int]:
    """The register and adder bits of a front end, for the `parts` of the taps that are built.

    Registers hold the baseband word, the sum and the rounded word. With dither, they also hold the
    state of `generators` PRBS generators and a delayed dither sample for each tap. Each signed
    digit of the gain or of a tap takes an adder.
    """
    front, formats = design.require_front(), design.front_formats
    loop_input_bits = design.formats.input.bits
    registers = 2 * (front.input_bits + formats.accumulator.bits + loop_input_bits)
    adders = 2 * ((count_digits([formats.gain]) - 1) * (front.input_bits + 1) + loop_input_bits)
    if formats.dither:
        dither_width = front.dither_bits + formats.dither.bit_length()
        registers += round(generators * PRBS_BITS) + dither_width * (len(parts) + 2)
        adders += 2 * (count_digits(parts) * (dither_width + 1) + loop_input_bits)
    return registers, adders
