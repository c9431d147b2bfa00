"""The front end's settings, and the integer constants that follow from them."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from sdchain.system.limits import MAX_ANTENNAS

from .array import Shape, as_planar
from .formats import Word, count_digits, unused_bits
from .schema import Int, Model, Real, between

DITHER_FRAC = 6  # the dither's peak is a multiple of 2^-DITHER_FRAC
DEFAULT_DITHER_BITS = 3

# The dither's bits come from the sequence s[j + 47] = s[j + 21] xor s[j], of period 2^47 - 1.
PRBS_BITS, PRBS_TAP = 47, 21

_GAIN_BITS = 8
_GAIN_TOLERANCE = 0.01


def _check_two_set_bits(dither: float) -> float:
    steps = dither * 2**DITHER_FRAC
    if steps != int(steps) or int(steps).bit_count() > 2:
        raise ValueError(
            f"must be 0, a power of two or a sum of two, such as 0.5, 0.75 or 1, in steps of "
            f"1/{2**DITHER_FRAC}; not {dither:g}"
        )
    return dither


Dither = Annotated[Real, between(0, 4), AfterValidator(_check_two_set_bits)]
DitherBits = Annotated[Int, between(1, 8)]


class _Baseband(Model):
    input_bits: Annotated[Int, between(2, 32)] = 16
    input_rms_dbfs: Annotated[Real, between(-400, 0)] = -15.0
    seed: Annotated[Int, between(0, 2**32 - 1)] = 1

    @model_validator(mode="after")
    def _check_level(self) -> Self:
        if self.input_rms < 1:
            lowest = math.ceil(-20 * math.log10(2 ** (self.input_bits - 1)))
            raise ValueError(
                f"input_rms_dbfs = {self.input_rms_dbfs:g} is an rms of {self.input_rms:.2g} LSB "
                f"in a word of {self.input_bits} bits, and needs a gain that no word can hold; "
                f"give {lowest} or more, or more input_bits"
            )
        return self

    @property
    def input_rms(self) -> float:
        """The rms of a rail at full load, in LSBs."""
        return 2 ** (self.input_bits - 1) * 10 ** (self.input_rms_dbfs / 20)

    @property
    def input_word(self) -> Word:
        """One rail of the baseband word, whose full scale is ±1."""
        return Word(self.input_bits, self.input_bits - 1)


class FrontSpec(_Baseband):
    """`[front]`. A `dither` or `dither_bits` that is left out is chosen by simulation."""

    dither: Dither | None = None
    dither_bits: DitherBits | None = None

    def with_defaults(self, levels: int) -> "FrontEnd":
        """The front end, with defaults for unset dither keys. Two levels get a smaller dither."""
        defaults = {"dither": 1.0 if levels > 2 else 0.5, "dither_bits": DEFAULT_DITHER_BITS}
        return FrontEnd.parse(defaults | self.model_dump(exclude_none=True))


class TilePlace(Model):
    """A tile's position in the whole array, which selects its part of the dither sequence."""

    shape: Shape
    first_antenna: Annotated[Int, between(0, MAX_ANTENNAS - 1)]

    def check(self, tile_shape: tuple[int, ...]) -> None:
        """Refuse a position at which a tile of this shape does not lie within the whole array."""
        (rows, columns), (height, width) = as_planar(self.shape, 1), as_planar(tile_shape, 1)
        top, left = divmod(self.first_antenna, columns)
        if len(self.shape) != len(tile_shape) or top + height > rows or left + width > columns:
            raise ValueError(f"front.tile: the array does not lie within {list(self.shape)}")


class FrontEnd(_Baseband):
    """A design's front end. `dither` is the peak of the dither, in the units of the levels."""

    dither: Dither
    dither_bits: DitherBits
    tile: TilePlace | None = None

    @property
    def dither_power(self) -> float:
        """The dither's variance on one rail."""
        return self.dither**2 * (1 - 4.0**-self.dither_bits) / 3

    @property
    def prbs_initial_state(self) -> int:
        """The PRBS's initial state: s[0] to s[46], with s[0] in bit 0.

        The multiplication spreads a small seed over the whole word.
        """
        return ((self.seed + 1) * 0x9E3779B97F4A7C15 % 2**64) >> (64 - PRBS_BITS) | 1


@dataclass(frozen=True, kw_only=True)
class FrontFormats:
    """The constants of a fixed-point front end, and the format of its unrounded sum.

    The gain is `gain` · 2^-`gain_frac` levels for each LSB of the baseband word. The dither is
    `dither` · 2^-`dither_frac` times an odd integer. `accumulator` fits the worst case.
    """

    input: Word
    gain: int
    gain_frac: int
    dither: int
    dither_frac: int
    accumulator: Word

    @classmethod
    def derive(
        cls, front: FrontEnd, *, rms: float, data_frac: int, coef_frac: int, tap_norm: int
    ) -> Self:
        """The formats for a gain that scales full load to `rms`, and raw taps of `tap_norm`."""
        gain, gain_frac = _strip_trailing_zeros(*_cheapest_constant(rms / front.input_rms))
        steps = int(front.dither * 2**DITHER_FRAC)
        dither, dither_frac = _strip_trailing_zeros(steps, DITHER_FRAC + front.dither_bits)
        shaped_frac = dither_frac + coef_frac if dither else 0
        frac = max(gain_frac, shaped_frac, data_frac)
        signal_peak = gain << (frac - gain_frac + front.input_bits - 1)
        # The dither passes through the filter 1 + G, whose peak gain is 1 + ‖g‖_IQ-1.
        dither_peak = dither * (2**front.dither_bits - 1) * (2**coef_frac + tap_norm)
        largest = signal_peak + (dither_peak << (frac - shaped_frac))
        return cls(
            input=front.input_word,
            gain=gain,
            gain_frac=gain_frac,
            dither=dither,
            dither_frac=dither_frac,
            accumulator=Word.holding(-largest, largest, frac),
        )

    @property
    def real_gain(self) -> float:
        """The gain in levels for each LSB."""
        return math.ldexp(self.gain, -self.gain_frac)


@lru_cache(maxsize=256)
def _cheapest_constant(value: float) -> tuple[int, int]:
    """The gain constant within 1% of `value` that has the fewest signed digits, as (raw, frac).

    A design file stores no gain, so this rule is part of its format and must not change.
    """
    mantissa, exponent = math.frexp(value)
    exact = mantissa * 2**_GAIN_BITS
    low, high = exact * (1 - _GAIN_TOLERANCE), exact * (1 + _GAIN_TOLERANCE)
    candidates = range(math.ceil(low), int(high) + 1)
    return min(candidates, key=lambda n: (count_digits([n]), abs(n - exact))), _GAIN_BITS - exponent


def _strip_trailing_zeros(raw: int, frac: int) -> tuple[int, int]:
    """The same value with no trailing zero bits."""
    zeros = unused_bits([raw])
    return raw >> zeros, frac - zeros
