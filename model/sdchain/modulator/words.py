"""Conversions between real values and words, through fxpmath."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from fxpmath import Fxp
from numpy.typing import ArrayLike, NDArray

from sdchain.records.design import Design
from sdchain.records.formats import Word
from sdchain.system.errors import InputError


def as_fxp(raw: ArrayLike, word: Word) -> Fxp:
    """Raw integers as an `Fxp` of the given format."""
    return Fxp(raw, signed=True, n_word=word.bits, n_frac=word.frac, raw=True)


def round_to_grid(values: NDArray[np.float64], frac: int) -> NDArray[Any]:
    """Finite real values as raw integers with `frac` fraction bits, ties to even.

    The result is int64 where that holds it, and Python integers otherwise.
    """
    if not values.size:
        return np.zeros(values.shape, dtype=np.int64)
    scaled = np.ldexp(values, frac)
    # A double of 2^52 or more is already an integer, and fxpmath is not exact that high.
    whole = np.abs(scaled) >= 2.0**52
    # Nothing can overflow 54 bits here; "wrap" only avoids fxpmath's slow path for saturation.
    rounded = Fxp(np.where(whole, 0.0, scaled), True, 54, 0, rounding="around", overflow="wrap")
    raw = np.asarray(rounded.val, dtype=np.int64)
    if whole.any():
        raw = raw.astype(object)
        raw[whole] = [int(value) for value in scaled[whole]]
    return raw


@dataclass(frozen=True, eq=False)
class InputWords:
    """Input words with I then Q on the last axis, and how many of them saturated."""

    raw: NDArray[np.int64]
    word: Word
    saturated: int

    @property
    def fxp(self) -> Fxp:
        return as_fxp(self.raw, self.word)


def finite_complex(x: ArrayLike) -> NDArray[np.complex128]:
    """`x` as a complex array, or an `InputError` that locates its first NaN or infinity."""
    try:
        values = np.asarray(x.get_val() if isinstance(x, Fxp) else x, dtype=np.complex128)
    except (TypeError, ValueError) as error:
        raise InputError(f"the signal is not an array of numbers: {error}") from None
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(values)))[0].tolist()
        raise InputError(f"the signal has NaN or infinity at index {index}")
    return values


def to_words(design: Design, x: ArrayLike) -> InputWords:
    """Round a complex signal half to even into the loop's input words, counting saturation."""
    return round_to_words(x, design.formats.input)


def round_to_words(x: ArrayLike, word: Word) -> InputWords:
    """Round a complex signal half to even into any format, counting saturation."""
    values = finite_complex(x)
    reach = 2.0 ** (word.bits - word.frac)
    rails = np.clip(np.stack([values.real, values.imag], axis=-1), -reach, reach)
    raw = round_to_grid(rails, word.frac)
    saturated = np.count_nonzero((raw < word.min) | (raw > word.max))
    return InputWords(np.clip(raw, word.min, word.max).astype(np.int64), word, int(saturated))


def checked_words(raw: Any, word: Word) -> NDArray[np.signedinteger]:
    """Convert integers or an `Fxp` to an integer array, refusing values that overflow `word`."""
    words = signed_words(raw, word)
    check_range(words, word)
    return words


def signed_words(raw: Any, word: Word) -> NDArray[np.signedinteger]:
    """Convert integers or an `Fxp` to a signed NumPy array. The values may overflow `word`."""
    if isinstance(raw, Fxp):
        if raw.n_frac != word.frac:
            raise InputError(f"the Fxp has {raw.n_frac} fraction bits; data_frac is {word.frac}")
        raw = raw.val
    try:
        words = np.asarray(raw)
    except ValueError as error:
        raise InputError(f"the words are not a regular array: {error}") from None
    boxed = words.dtype == object and all(isinstance(v, int | np.integer) for v in words.flat)
    if words.dtype.kind not in "iu" and not boxed:
        raise InputError(
            f"input words must be integers, not {words.dtype}; convert real values with to_words"
        )
    if words.dtype.kind == "i" and words.dtype.isnative:
        return words
    check_range(words, word)
    return words.astype(np.int64)


def check_range(words: NDArray[Any], word: Word) -> None:
    if words.size and not word.min <= int(words.min()) <= int(words.max()) <= word.max:
        index = tuple(np.argwhere((words < word.min) | (words > word.max))[0].tolist())
        raise InputError(
            f"input word {words[index]} at index {list(index)} does not fit {word}: "
            f"words run from {word.min} to {word.max}"
        )
