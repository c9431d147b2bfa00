"""The front end: gain, shaped dither, rounding and saturation, over many vectors at once."""

from typing import Any

import numpy as np
from fxpmath import Fxp
from numpy.typing import ArrayLike, NDArray

from sdchain.records.design import Design
from sdchain.records.formats import input_reach
from sdchain.system.errors import InputError

from .models import Modulated, check_shape, modulate_fixed, modulate_float
from .reference import front_sums, front_word
from .words import InputWords, checked_words, finite_complex, round_to_words, to_words

_EXACT_BITS = 53  # of a double
_SAMPLES_AT_ONCE = 1 << 14


def front_end(
    design: Design, raw: ArrayLike | Fxp, start: int = 0, *, dither_enable: ArrayLike = True
) -> InputWords:
    """Turn baseband words of shape (T, *array shape, 2) into the loop's words, bit for bit.

    `start` is the number of the first vector since the reset, which selects the dither.
    `dither_enable` is one flag, or one for each vector. The result is that of `to_words`.
    """
    words = checked_words(raw, design.front_formats.input)
    check_shape(words.shape, (*design.array.shape, 2))
    enable = _checked_enable(dither_enable, len(words), start)
    front, word = FixedFront(design), design.formats.input
    front.seek(start)
    vectors = words.reshape(len(words), design.array.antennas, 2)
    result, saturated = np.empty(vectors.shape, np.int64), 0
    for part in _parts(design, len(words)):
        rounded = front.rounded(vectors[part].swapaxes(0, 1), enable[part]).swapaxes(0, 1)
        saturated += int(np.count_nonzero((rounded < word.min) | (rounded > word.max)))
        result[part] = np.clip(rounded, word.min, word.max)
    return InputWords(result.reshape(words.shape), word, int(saturated))


def front_end_float(
    design: Design, x: ArrayLike, start: int = 0, *, dither_enable: ArrayLike = True
) -> NDArray[np.complex128]:
    """The float model of `front_end`, with the exact gain, the float taps and no rounding.

    `x` is a complex baseband signal of shape (T, *array shape), whose full scale is ±1. The result
    is an input for `modulate_float`.
    """
    values = finite_complex(x)
    check_shape(values.shape, design.array.shape)
    enable = _checked_enable(dither_enable, len(values), start)
    front = FloatFront(design, start)
    rails = np.array(values, order="C").view(np.float64).reshape(-1, design.array.antennas, 2)
    for part in _parts(design, len(values)):
        tile = np.ascontiguousarray(rails[part].swapaxes(0, 1))
        front.apply(tile, front.full_scale, enable[part])
        rails[part] = tile.swapaxes(0, 1)
    return rails.view(np.complex128).reshape(values.shape)


def to_baseband(design: Design, x: ArrayLike) -> NDArray[np.complex128]:
    """The baseband signal that the front end's gain takes to `x`, which is in the levels' units."""
    front = design.require_front()
    if design.fixed:
        return finite_complex(x) / (design.front_formats.real_gain * 2 ** (front.input_bits - 1))
    return finite_complex(x) / FloatFront(design, 0).full_scale


def modulate_levels(design: Design, x: ArrayLike) -> Modulated:
    """All that the design has, front end and words included, on a signal in the levels' units."""
    if design.fixed is None:
        return modulate_float(
            design, front_end_float(design, to_baseband(design, x)) if design.front else x
        )
    if design.front is None:
        return modulate_fixed(design, to_words(design, x).raw)
    baseband = round_to_words(to_baseband(design, x), design.port_word)
    return modulate_fixed(design, front_end(design, baseband.raw).raw)


class FloatFront:
    """The float front end on tiles. `full_scale` is the level of the largest baseband word."""

    def __init__(self, design: Design, start: int) -> None:
        from .compiled.dither import ShapedDither

        front = design.require_front()
        design = design.replace(fixed=None) if design.fixed else design
        self._dither, self._reach = ShapedDither(design, start), input_reach(design.levels)
        self.full_scale = (design.full_load_rms or 0) * 10 ** (-front.input_rms_dbfs / 20)

    def apply(
        self, tile: NDArray[np.float64], scale: float, enable: NDArray[np.bool_] | None = None
    ) -> None:
        """Replace the next vectors, which `scale` brings to the levels' units, with the output."""
        np.clip(np.multiply(tile, scale, out=tile), -self.full_scale, self.full_scale, out=tile)
        self._dither.add_to(tile, enable)
        np.clip(tile, -self._reach, self._reach, out=tile)


class FixedFront:
    """The bit-accurate front end on tiles.

    Its sums are exact in doubles up to 53 bits. Beyond that it runs the reference model.
    """

    def __init__(self, design: Design) -> None:
        from .compiled.dither import ShapedDither

        formats = design.front_formats
        self._design, self._gain, self._next = design, formats.real_gain, 0
        self._lsbs = 2.0 ** design.require_fixed().data_frac
        self._exact = max(formats.accumulator.bits, design.formats.input.bits) <= _EXACT_BITS
        self._dither = ShapedDither(design.quantized)

    def seek(self, vector: int) -> None:
        """Go on from the vector with this number since the reset."""
        self._next = vector
        self._dither.seek(vector)

    def rounded(self, words: NDArray[Any], enable: NDArray[np.bool_] | None = None) -> NDArray[Any]:
        """The next vectors, of shape (antennas, vectors, 2), rounded but not yet saturated."""
        first, self._next = self._next, self._next + words.shape[1]
        if self._exact:
            total = np.multiply(words, self._gain, order="C")
            self._dither.add_to(total, enable)
            return np.rint(np.multiply(total, self._lsbs, out=total), out=total)
        result = np.empty(words.shape, dtype=object)
        for lane in range(words.shape[1]):
            dithered = enable is None or bool(enable[lane])
            sums = front_sums(self._design, words[:, lane].tolist(), first + lane, dithered)
            result[:, lane] = [[front_word(self._design, total) for total in pair] for pair in sums]
        return result


def _parts(design: Design, vectors: int) -> list[slice]:
    step = max(_SAMPLES_AT_ONCE // design.array.antennas, 16)
    return [slice(first, first + step) for first in range(0, vectors, step)]


def _checked_enable(flags: ArrayLike, vectors: int, start: int) -> NDArray[np.bool_]:
    if not isinstance(start, int | np.integer) or start < 0:
        raise InputError(f"start: must be an integer from 0, not {start!r}")
    enable = np.asarray(flags)
    if enable.shape not in ((), (vectors,)) or not np.isin(enable, (0, 1)).all():
        raise InputError(f"dither_enable: must be 0 or 1, once or for each of {vectors} vectors")
    return np.broadcast_to(enable.astype(np.bool_), (vectors,))
