"""A design laid out as the plain arrays and constants that the compiled kernels take."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.reference import trace
from sdchain.modulator.words import check_range
from sdchain.records.array import Array, as_planar
from sdchain.records.design import Design, FixedTap, Tap
from sdchain.records.formats import Formats, input_full_scale

from . import kernels
from .simd import LANES, WIDTH

Codes = NDArray[np.int16]
Flags = NDArray[np.bool_]


def new_tile(array: Array, dtype: type) -> NDArray[Any]:
    """Zeros of shape (antennas, LANES, 2), aligned to a cache line."""
    tile = _aligned((array.antennas, LANES, 2), dtype)
    tile[:] = 0
    return tile


def _aligned(shape: tuple[int, ...], dtype: type) -> NDArray[Any]:
    """An empty array that starts on a cache line, so that a row's stores fill whole lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    spare = np.empty(size + 64, np.uint8)
    start = -spare.ctypes.data % 64
    return spare[start : start + size].view(dtype).reshape(shape)


@lru_cache(maxsize=16)
def _places(
    grid: tuple[int, int], block: tuple[int, int], reach: tuple[int, int]
) -> NDArray[np.int32]:
    """Each antenna's row and column within its subarray, and whether every tap reaches it."""
    places = np.indices(grid).reshape(2, -1) % np.reshape(block, (2, 1))
    return np.array([*places, (places >= np.reshape(reach, (2, 1))).all(axis=0)], np.int32)


def _feedback(
    design: Design, taps: Iterable[Tap | FixedTap], scale: int, dtype: type, *, packed: bool = False
) -> tuple[NDArray[np.int32], int, NDArray[np.int64], NDArray[Any]]:
    """Places, ring length, and a term and a weight for each non-zero part of each tap.

    A term holds its delay along a row, its offset in the ring, and its delay in rows. The nearest
    tap comes last, since it alone must wait for the previous antenna. If they are `packed`, a term
    is a whole tap, with one weight for each rail: its factors for I and Q, in 16 bits each.
    """
    grid, block = design.array.grid, as_planar(design.loop_shape, fill=1)
    terms, weights, reach = [], [], 0
    for tap in sorted(taps, key=lambda tap: tap.delay, reverse=True):
        down, across = as_planar(tap.delay)
        re, im, lag = tap.re * scale, tap.im * scale, down * grid[1] + across
        if down >= block[0] or across >= block[1] or not (re or im):
            continue
        reach = max(reach, lag)
        if packed:
            terms.append((across, -2 * lag * WIDTH, down))
            weights += [low % (1 << 16) + high * (1 << 16) for low, high in ((re, -im), (im, re))]
            continue
        for imaginary, part in enumerate((re, im)):
            if part:
                terms.append((across, (imaginary - 2 * lag) * WIDTH, down))
                weights.append(part)
    table = np.array(terms, dtype=np.int64).reshape(-1, 3).T.copy()
    slots = 1 << max(reach - 1, 0).bit_length()
    farthest = int(table[2].max(initial=0)), int(table[0].max(initial=0))
    return _places(grid, block, farthest), slots, table, np.array(weights, dtype=dtype)


def _outputs(samples: NDArray[Any]) -> tuple[Codes, Flags]:
    return _aligned(samples.shape, np.int16), _aligned(samples.shape[:2], np.bool_)


class FloatLoop:
    """The float64 modulator of one design."""

    def __init__(self, design: Design) -> None:
        self._array = design.array
        self._limits = design.levels, input_full_scale(design.levels) if design.tuned else 0
        self._feedback = _feedback(design, design.taps, 1, np.float64)

    def run_vectors(self, samples: NDArray[np.float64]) -> tuple[Codes, Flags]:
        """Codes and overload flags for samples of shape (vectors, antennas, 2)."""
        codes, overload = _outputs(samples)
        tile = new_tile(self._array, np.float64)
        kernels.run_tiles(samples, tile, self._feedback, None, self._limits, codes, overload)
        return codes, overload

    @property
    def arguments(self) -> tuple[Any, tuple[int, int]]:
        """The feedback and the limits, as `kernels.float_loop` takes them."""
        return self._feedback, self._limits


def integer_type(design: Design, formats: Formats) -> type | None:
    """The narrowest machine integer in which no step can wrap, or None beyond 64 bits.

    No value formed is larger than the largest |acc| + M.
    """
    fixed, frac = design.require_fixed(), formats.accumulator.frac
    largest = (
        (-formats.input.min << (frac - fixed.data_frac))
        + (fixed.tap_norm << (frac - fixed.coef_frac))
        + (design.levels << frac)
    )
    return next((t for t in (np.int16, np.int32, np.int64) if largest <= np.iinfo(t).max), None)


class FixedLoop:
    """The bit-accurate modulator of one design. Beyond 64 bits it runs the reference model."""

    def __init__(self, design: Design) -> None:
        fixed, formats = design.require_fixed(), design.formats
        dtype = integer_type(design, formats)
        self._design, self.input = design, formats.input
        frac = formats.accumulator.frac
        input_shift, dropped_bits = frac - fixed.data_frac, frac - fixed.error_frac
        tap_shift = dropped_bits - fixed.coef_frac
        # Half to even adds just under a half, and the lowest bit that is kept.
        parity = int(fixed.rounding == "half_even" and dropped_bits > 0)
        bias = 0 if fixed.rounding == "floor" else ((1 << dropped_bits) >> 1) - parity
        rounding = (bias, parity, formats.residue.max)
        self._constants = (input_shift, frac, dropped_bits, design.levels, *rounding)
        # Where 16 bits hold the words and ± each tap, one instruction gives a rail's product.
        widest = max(formats.input.bits, formats.residue.bits, formats.tap.bits + tap_shift + 1)
        packed = dtype == np.int32 and widest <= 16
        self.dtype = np.int16 if packed else dtype or np.int64
        # The feedback is subtracted, so the weights are the taps negated.
        scale = -1 << tap_shift
        self._feedback = dtype and _feedback(design, fixed.taps, scale, dtype, packed=packed)

    @property
    def arguments(self) -> tuple[Any, Any] | None:
        """The feedback and the constants of `kernels.fixed_loop`, or None beyond 64 bits."""
        return (self._feedback, self._constants) if self._feedback else None

    def run(self, tile: NDArray[Any], codes: Codes) -> None:
        """Fill `codes` for a tile of words of type `dtype`; bits above the eighth are flags."""
        if self._feedback:
            kernels.fixed_loop(tile, self._feedback, self._constants, codes)
        else:
            codes[:] = self.run_vectors(tile.swapaxes(0, 1))[0].swapaxes(0, 1)

    def run_vectors(self, words: NDArray[np.signedinteger]) -> tuple[Codes, Flags]:
        """Codes and flags for words of shape (vectors, ..., 2), which must fit the input format."""
        samples = np.ascontiguousarray(words).reshape(len(words), self._design.array.antennas, 2)
        codes, overload = _outputs(samples)
        if not self._feedback:
            check_range(words, self.input)
            for n, vector in enumerate(samples.tolist()):
                steps = list(trace(self._design, vector))
                codes[n], overload[n] = [s.code for s in steps], [s.overload for s in steps]
            return codes, overload
        tile, loop = new_tile(self._design.array, self.dtype), (self._feedback, self._constants)
        widest = kernels.run_tiles(samples, tile, *loop, None, codes, overload)
        if widest > self.input.max:
            check_range(words, self.input)
        return codes, overload
