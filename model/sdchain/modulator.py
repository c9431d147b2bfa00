"""The float and fixed-point modulators, over many vectors at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from fxpmath import Fxp
from numpy.typing import ArrayLike, NDArray

from .design import Design
from .errors import InputError
from .formats import Word
from .words import as_fxp, checked_words, finite_complex

_LANES = 64


@dataclass(frozen=True, eq=False)
class Modulated:
    """DAC codes of shape (T, *array shape, 2), I then Q, and an overload flag for each sample."""

    codes: NDArray[np.int16]
    overload: NDArray[np.bool_]
    levels: int

    @property
    def values(self) -> NDArray[np.complex128]:
        """The complex signal that the codes stand for, 2k - (M-1) on each rail."""
        return (2.0 * self.codes - (self.levels - 1)).view(np.complex128)[..., 0]

    @property
    def fxp(self) -> Fxp:
        """The same levels as an `Fxp`, I then Q on the last axis."""
        top = self.levels - 1
        return as_fxp(2 * self.codes.astype(np.int64) - top, Word.holding(-top, top, 0))


def modulate_fixed(design: Design, raw: ArrayLike | Fxp) -> Modulated:
    """Run the bit-accurate modulator on input words of shape (T, *array shape, 2), I then Q.

    `raw` holds integers, or is an `Fxp` with the design's `data_frac`. Each of the T vectors
    starts from zero state. A word outside the input format is refused.
    """
    from .loops import FixedLoop

    words = checked_words(raw, design.formats.input)
    _check_shape(words.shape, (*design.array.shape, 2))
    loop = FixedLoop(design)
    return _run_tiles(design, words, loop.dtype, loop.run)


def modulate_float(design: Design, x: ArrayLike) -> Modulated:
    """Run the paper's float64 modulator on a complex signal of shape (T, *array shape).

    The quantizer error is not clipped, so the loop may diverge beyond `design.amplitude`.
    """
    from .loops import OVERLOAD_BIT, FloatLoop

    values = finite_complex(x)
    _check_shape(values.shape, design.array.shape)
    loop = FloatLoop(design)

    def run(tile: NDArray[np.float64]) -> NDArray[np.uint16]:
        overload = loop.run(tile)
        codes = ((tile + (design.levels - 1)) / 2).astype(np.uint16)
        return codes | overload * np.uint16(OVERLOAD_BIT)

    return _run_tiles(design, np.ascontiguousarray(values).view(np.float64), np.float64, run)


def _check_shape(shape: tuple[int, ...], vector: tuple[int, ...]) -> None:
    if shape[1:] != vector:
        raise InputError(
            f"the signal must have shape (T, {', '.join(map(str, vector))}), not {shape}"
        )


def _run_tiles(
    design: Design,
    samples: NDArray[Any],
    dtype: type,
    run: Callable[[NDArray[Any]], NDArray[np.uint16]],
) -> Modulated:
    from . import kernels

    vectors, antennas = len(samples), design.array.antennas
    samples = np.ascontiguousarray(samples).reshape(vectors, antennas, 2)
    codes = np.empty(samples.shape, dtype=np.int16)
    overload = np.empty((vectors, antennas), dtype=np.bool_)
    for first in range(0, vectors, _LANES):
        part = slice(first, first + _LANES)
        tile: NDArray[Any] = np.empty((antennas, 2 * len(samples[part])), dtype=dtype)
        kernels.to_lanes(samples[part], tile)
        kernels.from_lanes(run(tile), codes[part], overload[part])
    shape = (vectors, *design.array.shape)
    return Modulated(codes.reshape(*shape, 2), overload.reshape(shape), design.levels)
