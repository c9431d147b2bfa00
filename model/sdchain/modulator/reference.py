"""The fixed-point modulator in plain Python integers: the specification, exact at any width."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from sdchain.records.design import Design
from sdchain.records.formats import Rounding
from sdchain.system.errors import InputError

from .prbs import window_at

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

    residues: dict[tuple[int, ...], Pair] = {}
    for antenna, sample in zip(product(*map(range, design.array.shape)), vector, strict=True):
        x_i, x_q = map(int, sample)
        if not formats.input.min <= min(x_i, x_q) <= max(x_i, x_q) <= formats.input.max:
            raise InputError(f"antenna {list(antenna)}: {x_i, x_q} does not fit {formats.input}")
        feedback_i, feedback_q = _filtered(design, residues, antenna)
        acc_i = x_i * input_scale - feedback_i * product_scale
        acc_q = x_q * input_scale - feedback_q * product_scale
        (code_i, r_i), (code_q, r_q) = quantize(acc_i), quantize(acc_q)
        residues[antenna] = r_i, r_q
        overload = max(abs(acc_i), abs(acc_q)) > levels * one
        yield Step(antenna, (x_i, x_q), (acc_i, acc_q), (code_i, code_q), (r_i, r_q), overload)


def front_sums(
    design: Design, vector: Sequence[Sequence[int]], index: int, dither_enable: bool = True
) -> Iterator[Pair]:
    """The front end's exact sum at each antenna, for the vector numbered `index` since the reset.

    The sums are raw, in the accumulator of `Design.front_formats`. The loop's input is each sum
    rounded half to even to `data_frac`, and then saturated.
    """
    fixed, formats = design.require_fixed(), design.front_formats
    frac, bits = formats.accumulator.frac, design.require_front().dither_bits
    gain = formats.gain << (frac - formats.gain_frac)
    dither_scale = 0
    if dither_enable and formats.dither:
        dither_scale = formats.dither << (frac - formats.dither_frac - fixed.coef_frac)
    dithers: dict[tuple[int, ...], Pair] = {}
    antennas = product(*map(range, design.array.shape))
    for number, (antenna, sample) in enumerate(zip(antennas, vector, strict=False)):
        window = window_at(design, index, number)
        k_i, k_q = window % 2**bits, (window >> bits) % 2**bits
        d_i, d_q = dithers[antenna] = 2 * k_i + 1 - 2**bits, 2 * k_q + 1 - 2**bits
        shaped_i, shaped_q = _filtered(design, dithers, antenna)
        yield (
            gain * int(sample[0]) + dither_scale * ((d_i << fixed.coef_frac) + shaped_i),
            gain * int(sample[1]) + dither_scale * ((d_q << fixed.coef_frac) + shaped_q),
        )


def _filtered(design: Design, past: dict[tuple[int, ...], Pair], antenna: tuple[int, ...]) -> Pair:
    """The sum of each raw tap times the value at its delay, within the antenna's own subarray."""
    total_i = total_q = 0
    within = [n % size for n, size in zip(antenna, design.loop_shape, strict=True)]
    for tap in design.require_fixed().taps:
        if all(lag <= n for n, lag in zip(within, tap.delay, strict=True)):
            i, q = past[tuple(n - lag for n, lag in zip(antenna, tap.delay, strict=True))]
            total_i += tap.re * i - tap.im * q
            total_q += tap.re * q + tap.im * i
    return total_i, total_q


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
