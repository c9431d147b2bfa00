"""What a fixed-point design costs as a stream core, in register bits and adder bits."""

from dataclasses import dataclass

from sdchain.records.array import as_planar
from sdchain.records.design import Design
from sdchain.records.formats import count_digits, unused_bits


@dataclass(frozen=True, kw_only=True)
class Cost:
    """Bits of storage and of addition on both rails, and the signed digits of the taps."""

    register_bits: int
    adder_bits: int
    digits: int

    @property
    def total(self) -> int:
        return self.register_bits + self.adder_bits


def hardware_cost(design: Design) -> Cost:
    """Estimate the stream core: a transposed-form filter of shifts and adds around the quantizer.

    Registers hold the input, the accumulator, a partial sum for each delay along the row and, in
    a planar array, the residues of earlier rows. Each signed digit takes an adder about as wide as
    the residue, and each partial sum one of its own width. The rounding is folded into a constant
    and costs nothing. Handshakes, which no word length changes, and the DAC are left out.
    Taps that reach beyond a subarray are never built; a stored row is still the whole array's.
    """
    fixed, formats = design.require_fixed(), design.formats
    (rows, reach), length = as_planar(design.loop_shape, fill=1), design.array.grid[1]
    residue, lines = formats.residue.bits, 0
    columns: dict[int, list[int]] = {}
    for tap in fixed.taps:
        row, lag = as_planar(tap.delay)
        if (tap.re or tap.im) and row < rows and lag < reach:
            columns.setdefault(lag, []).extend((tap.re, tap.im))
            lines = max(lines, row)
    parts = [part for column in columns.values() for part in column]
    product_frac = fixed.coef_frac - unused_bits(parts, fixed.coef_frac) + fixed.error_frac
    accumulator = formats.accumulator.bits - formats.accumulator.frac
    accumulator += max(fixed.data_frac, product_frac)
    registers = formats.input.bits + accumulator + lines * length * residue
    adders = accumulator + (count_digits(parts) - len(columns)) * (residue + 1)
    summed: list[int] = []
    lags = sorted(columns, reverse=True)
    for lag, next_lag in zip(lags, [*lags[1:], 1], strict=False):
        joined = bool(summed)
        summed += columns[lag]
        width = residue + ((sum(map(abs, summed)) >> unused_bits(summed)) - 1).bit_length()
        registers += width * max(lag - max(next_lag, 1), 0)
        adders += width * joined
    return Cost(register_bits=2 * registers, adder_bits=2 * adders, digits=count_digits(parts))
