"""The fixed-point modulator in plain Python integers: the specification, exact at any width."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from sdchain.records.design import Design
from sdchain.records.formats import Rounding
from sdchain.system.errors import InputError

Pair = tuple[int, int]


@dataclass(frozen=True)
class Step:
    """One antenna's arithmetic. Pairs are (I, Q), raw, in the words of `Design.formats`."""

    antenna: tuple[int, ...]
    input: Pair
    accumulator: Pair
    code: Pair
    residue: Pair
    overload: bool


def trace(design: Design, vector: Sequence[Sequence[int]]) -> Iterator[Step]:
    """Modulate one vector, given as an (I, Q) pair of words for each antenna in scan order."""
    fixed, levels, formats = design.require_fixed(), design.levels, design.formats
    if len(vector) != design.array.antennas:
        raise InputError(f"a vector has {design.array.antennas} antennas, not {len(vector)}")
    frac = formats.accumulator.frac
    one = 1 << frac
    input_scale = 1 << (frac - fixed.data_frac)
    product_scale = 1 << (frac - fixed.coef_frac - fixed.error_frac)

    def quantize(acc: int) -> Pair:
        code = clamp((acc + levels * one) // (2 * one), 0, levels - 1)
        error = acc - (2 * code - (levels - 1)) * one
        residue = drop_bits(error, frac - fixed.error_frac, fixed.rounding)
        return code, clamp(residue, formats.residue.min, formats.residue.max)

    def block(antenna: tuple[int, ...]) -> list[int]:
        """Which subarray an antenna is in. Places outside the array are in none of them."""
        return [n // size for n, size in zip(antenna, design.loop_shape, strict=True)]

    residues: dict[tuple[int, ...], Pair] = {}
    for antenna, sample in zip(product(*map(range, design.array.shape)), vector, strict=True):
        x_i, x_q = map(int, sample)
        if not formats.input.min <= min(x_i, x_q) <= max(x_i, x_q) <= formats.input.max:
            raise InputError(f"antenna {list(antenna)}: {x_i, x_q} does not fit {formats.input}")
        acc_i, acc_q = x_i * input_scale, x_q * input_scale
        for tap in fixed.taps:
            source = tuple(n - lag for n, lag in zip(antenna, tap.delay, strict=True))
            r_i, r_q = residues[source] if block(source) == block(antenna) else (0, 0)
            acc_i -= (tap.re * r_i - tap.im * r_q) * product_scale
            acc_q -= (tap.re * r_q + tap.im * r_i) * product_scale
        (code_i, r_i), (code_q, r_q) = quantize(acc_i), quantize(acc_q)
        residues[antenna] = r_i, r_q
        overload = max(abs(acc_i), abs(acc_q)) > levels * one
        yield Step(antenna, (x_i, x_q), (acc_i, acc_q), (code_i, code_q), (r_i, r_q), overload)


def drop_bits(value: int, bits: int, rounding: Rounding) -> int:
    """value / 2^bits, rounded to an integer."""
    quotient, remainder = divmod(value, 1 << bits)
    excess = 2 * remainder - (1 << bits)
    match rounding:
        case "floor":
            return quotient
        case "half_up":
            return quotient + (excess >= 0)
        case "half_even":
            return quotient + (excess > 0 or (excess == 0 and quotient % 2 == 1))


def clamp(value: int, low: int, high: int) -> int:
    return max(low, min(value, high))
