"""The front end: gain, shaped dither, rounding and saturation, over many vectors at once."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from fxpmath import Fxp
from numpy.typing import ArrayLike, NDArray

from sdchain.records.design import Design
from sdchain.records.formats import input_full_scale
from sdchain.system.errors import InputError

from .models import Modulated, check_shape, modulate_fixed, modulate_float
from .reference import drop_bits, front_sums
from .words import InputWords, checked_words, finite_complex, round_to_words, to_words

Flags = NDArray[np.bool_]

_EXACT_BITS = 53  # of a double


def front_end(
    design: Design, raw: ArrayLike | Fxp, start: int = 0, *, dither_enable: ArrayLike = True
) -> InputWords:
    """Turn baseband words of shape (T, *array shape, 2) into the loop's words, bit for bit.

    `start` is the number of the first vector since the reset, which selects the dither.
    `dither_enable` is one flag, or one for each vector. The result is that of `to_words`.
    """
    words = checked_words(raw, design.front_formats.input)
    check_shape(words.shape, (*design.array.shape, 2))
    enable = checked_enable(dither_enable, len(words), start)
    word, rounded = design.formats.input, unsaturated_words(design, words, start, enable)
    saturated = int(np.count_nonzero((rounded < word.min) | (rounded > word.max)))
    return InputWords(np.clip(rounded, word.min, word.max).astype(np.int64), word, saturated)


def exact_sums(design: Design, words: NDArray[Any], start: int, enable: Flags) -> NDArray[Any]:
    """The front end's raw sums: doubles if they fit in 53 bits, and otherwise Python integers."""
    formats = design.front_formats
    if not _fits_doubles(design):
        vectors = enumerate(words.reshape(len(words), -1, 2).tolist())
        sums = [list(front_sums(design, it, start + n, bool(enable[n]))) for n, it in vectors]
        return np.array(sums, dtype=object).reshape(words.shape)
    from .compiled.front_kernels import ShapedDither

    dither = ShapedDither(design.quantized, start)
    sums_in_levels = _tile_by_tile(dither.add_to, words * formats.real_gain, enable)
    return np.ldexp(sums_in_levels, formats.accumulator.frac)


def unsaturated_words(
    design: Design, words: NDArray[Any], start: int, enable: Flags
) -> NDArray[Any]:
    """The front end's sums, rounded half to even to the loop's input but not yet saturated."""
    sums = exact_sums(design, words, start, enable)
    dropped = design.front_formats.accumulator.frac - design.formats.input.frac
    if sums.dtype == object:
        return np.frompyfunc(lambda total: drop_bits(total, dropped, "half_even"), 1, 1)(sums)
    return np.rint(np.ldexp(sums, -dropped))


def front_end_float(
    design: Design, x: ArrayLike, start: int = 0, *, dither_enable: ArrayLike = True
) -> NDArray[np.complex128]:
    """The float model of `front_end`, with the exact gain, the float taps and no rounding.

    `x` is a complex baseband signal of shape (T, *array shape), whose full scale is ±1. The result
    is an input for `modulate_float`.
    """
    values = finite_complex(x)
    check_shape(values.shape, design.array.shape)
    enable = checked_enable(dither_enable, len(values), start)
    front = FloatFront(design, start)
    rails = np.stack([values.real, values.imag], axis=-1)
    result = _tile_by_tile(lambda tile, on: front.apply(tile, front.full_scale, on), rails, enable)
    return result[..., 0] + 1j * result[..., 1]


def to_baseband(design: Design, x: ArrayLike) -> NDArray[np.complex128]:
    """Divide `x`, in units of DAC levels, by the front end's gain to get the baseband signal."""
    front = design.require_front()
    if design.fixed:
        return finite_complex(x) / (design.front_formats.real_gain * 2 ** (front.input_bits - 1))
    return finite_complex(x) / FloatFront(design, 0).full_scale


def modulate_levels(design: Design, x: ArrayLike) -> Modulated:
    """Modulate `x`, in units of DAC levels, with the design's front end and words, if any."""
    if design.fixed is None:
        return modulate_float(
            design, front_end_float(design, to_baseband(design, x)) if design.front else x
        )
    if design.front is None:
        return modulate_fixed(design, to_words(design, x).raw)
    baseband = round_to_words(to_baseband(design, x), design.port_word)
    return modulate_fixed(design, front_end(design, baseband.raw).raw)


class FloatFront:
    """The float front end, applied to one tile of vectors at a time.

    `full_scale` is the value of a full-scale baseband word, in units of DAC levels.
    """

    def __init__(self, design: Design, start: int) -> None:
        from .compiled.front_kernels import ShapedDither

        front = design.require_front()
        design = design.replace(fixed=None) if design.fixed else design
        self._dither, self._reach = (
            ShapedDither(design, start),
            float(input_full_scale(design.levels)),
        )
        self.full_scale = (design.full_load_rms or 0) * 10 ** (-front.input_rms_dbfs / 20)

    def apply(
        self, tile: NDArray[np.float64], scale: float, enable: NDArray[np.bool_] | None = None
    ) -> None:
        """Process the next tile in place. `scale` converts its samples to units of DAC levels."""
        from .compiled.front_kernels import clip_tile

        clip_tile(tile, scale, self.full_scale)
        self._dither.add_to(tile, enable)
        clip_tile(tile, 1.0, self._reach)


class FixedFront:
    """The bit-accurate front end on one tile after another, with the dither enabled.

    `arguments` are those of the kernel `fixed_front`, or None if a double cannot hold the sum.
    """

    def __init__(self, design: Design) -> None:
        from .compiled.front_kernels import ShapedDither

        self._design, self._next, word = design, 0, design.formats.input
        self.dither, self.arguments = ShapedDither(design.quantized), None
        if _fits_doubles(design):
            rounding = 2.0**word.frac, float(word.min), float(word.max)
            self.arguments = design.front_formats.real_gain, self.dither.arguments, rounding

    def seek(self, vector: int) -> None:
        """Continue from vector number `vector`, counted from the reset."""
        self._next = vector
        self.dither.seek(vector)

    def apply(self, baseband: NDArray[np.float64], words: NDArray[Any]) -> None:
        """Fill `words` with the loop's input for a tile of baseband words, which is overwritten."""
        from .compiled.front_kernels import fixed_front

        first, self._next = self._next, self._next + baseband.shape[1]
        if self.arguments:
            self.dither.window = fixed_front(baseband, self.dither.window, self.arguments, words)
        else:
            vectors = baseband.swapaxes(0, 1).reshape(-1, *self._design.array.shape, 2)
            result = front_end(self._design, vectors.astype(np.int64), first).raw
            words[:] = result.reshape(len(vectors), -1, 2).swapaxes(0, 1)


def _fits_doubles(design: Design) -> bool:
    return max(design.front_formats.accumulator.bits, design.formats.input.bits) <= _EXACT_BITS


def _tile_by_tile(
    step: Callable[[NDArray[np.float64], Flags], None], rails: NDArray[np.float64], enable: Flags
) -> NDArray[np.float64]:
    """Apply `step` in place to each tile of vectors of shape (T, ..., 2), and return the result."""
    from .compiled.simd import LANES

    count, antennas = len(rails), math.prod(rails.shape[1:-1])
    padded = np.pad(rails.reshape(count, antennas, 2), ((0, -count % LANES), (0, 0), (0, 0)))
    tiles = np.ascontiguousarray(padded.reshape(-1, LANES, antennas, 2).swapaxes(1, 2))
    for tile, flags in zip(
        tiles, np.pad(enable, (0, -count % LANES)).reshape(-1, LANES), strict=True
    ):
        step(tile, flags)
    return tiles.swapaxes(1, 2).reshape(-1, antennas, 2)[:count].reshape(rails.shape)


def checked_enable(flags: ArrayLike, vectors: int, start: int = 0) -> Flags:
    """Validate `dither_enable` and `start`, and return one flag for each vector."""
    if not isinstance(start, int | np.integer) or start < 0:
        raise InputError(f"start: must be an integer from 0, not {start!r}")
    enable = np.asarray(flags)
    if enable.shape not in ((), (vectors,)) or not np.isin(enable, (0, 1)).all():
        raise InputError(f"dither_enable: must be 0 or 1, once or for each of {vectors} vectors")
    return np.broadcast_to(enable.astype(np.bool_), (vectors,))
