"""The widths of a fixed-point modulator's words, shared by the model and the RTL."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Literal, get_args

from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_FRAC, MAX_INPUT_BITS, MAX_LEVELS

from .schema import Int, Real, between

Rounding = Literal["half_even", "half_up", "floor"]
ROUNDINGS: tuple[Rounding, ...] = get_args(Rounding)
Levels = Annotated[Int, between(2, MAX_LEVELS)]
Frac = Annotated[Int, between(0, MAX_FRAC)]
Rms = Annotated[Real, between(0.001, MAX_LEVELS)]


@dataclass(frozen=True)
class Word:
    """A signed two's complement word of `bits` bits, `frac` of them after the point."""

    bits: int
    frac: int

    @classmethod
    def holding(cls, low: int, high: int, frac: int) -> "Word":
        """The narrowest word for raw values from `low` to `high`."""
        return cls(max(~low, high, 0).bit_length() + 1, frac)

    @property
    def min(self) -> int:
        return -(1 << (self.bits - 1))

    @property
    def max(self) -> int:
        return (1 << (self.bits - 1)) - 1

    def __str__(self) -> str:
        return f"s{self.bits}.{self.frac}"


def input_full_scale(levels: int) -> int:
    """The magnitude at which the input word saturates, for any fraction length."""
    return 1 << (levels - 1).bit_length()


def check_rms(key: str, rms: float, levels: int) -> None:
    """Refuse a drive level that the input word cannot hold."""
    if rms > (full_scale := input_full_scale(levels)):
        raise ValueError(
            f"{key}: must be at most {full_scale}, where the input of {levels} levels saturates, "
            f"not {rms:g}"
        )


def input_word(levels: int, data_frac: int) -> Word:
    """The format of one rail of an input sample."""
    word = Word(data_frac + (levels - 1).bit_length() + 1, data_frac)
    if word.bits > MAX_INPUT_BITS:
        raise InputError(
            f"data_frac must be at most {MAX_INPUT_BITS - word.bits + data_frac} for {levels} "
            f"levels, so that an input word fits {MAX_INPUT_BITS} bits, not {data_frac}"
        )
    return word


def safe_amplitude(levels: int, data_frac: int, coef_frac: int, tap_norm: int) -> int:
    """The largest input word A with A + ‖g‖ ≤ M, for raw taps with Σ|Re g| + |Im g| = `tap_norm`.

    The result is zero or negative if the taps are too large for any input to be safe.
    """
    headroom = (levels << coef_frac) - tap_norm
    return min((headroom << data_frac) >> coef_frac, input_word(levels, data_frac).max)


@dataclass(frozen=True, kw_only=True)
class Formats:
    """All word formats of a design. `accumulator` fits the worst case over all input words."""

    input: Word
    tap: Word
    residue: Word
    accumulator: Word
    code_bits: int

    @classmethod
    def derive(
        cls, *, levels: int, data_frac: int, coef_frac: int, error_frac: int, parts: list[int]
    ) -> "Formats":
        """The formats for raw taps whose real and imaginary `parts` are given."""
        data = input_word(levels, data_frac)
        frac = max(data_frac, coef_frac + error_frac)
        feedback = sum(map(abs, parts)) << (frac - coef_frac)
        shift = frac - data_frac
        return cls(
            input=data,
            tap=Word.holding(min(parts, default=0), max(parts, default=0), coef_frac),
            residue=Word(error_frac + 1, error_frac),
            accumulator=Word.holding(
                (data.min << shift) - feedback, (data.max << shift) + feedback, frac
            ),
            code_bits=(levels - 1).bit_length(),
        )


def count_digits(parts: Iterable[int]) -> int:
    """Count the non-zero digits of these integers in canonical signed-digit (CSD) form.

    Each digit costs one adder.
    """
    return sum((abs(part) ^ 3 * abs(part)).bit_count() for part in map(int, parts))


def unused_bits(parts: Iterable[int], default: int = 0) -> int:
    """The number of low bits that are zero in all these integers; `default` if all are zero."""
    return min(((part & -part).bit_length() - 1 for part in parts if part), default=default)
