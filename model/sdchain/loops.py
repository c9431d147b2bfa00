"""A design laid out as the plain arrays and constants that the compiled kernels take."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import kernels
from .array import Array, as_planar
from .design import Design, FixedTap, Tap
from .reference import trace
from .simd import LANES

Codes = NDArray[np.int16]


def new_tile(array: Array, dtype: type) -> NDArray[Any]:
    """Zeros of shape (antennas, LANES, 2), aligned to a cache line."""
    size = array.antennas * LANES * 2 * np.dtype(dtype).itemsize
    spare = np.zeros(size + 64, dtype=np.uint8)
    start = -spare.ctypes.data % 64
    return spare[start : start + size].view(dtype).reshape(array.antennas, LANES, 2)


def _feedback(
    array: Array, taps: Iterable[Tap | FixedTap], scale: int, dtype: type
) -> tuple[int, int, NDArray[np.int64], NDArray[Any]]:
    """Row length, ring length, and a term and a weight for each non-zero part of each tap.

    A term holds its delay along a row, and its offset in the ring. The nearest tap comes
    last, since it alone must wait for the previous antenna.
    """
    rows, columns = array.grid
    terms, weights, reach = [], [], 0
    for tap in sorted(taps, key=lambda tap: tap.delay, reverse=True):
        down, across = as_planar(tap.delay)
        for imaginary, part in enumerate((tap.re, tap.im)):
            if part and down < rows and across < columns:
                lag = down * columns + across
                terms.append((across, imaginary - 2 * lag))
                weights.append(part * scale)
                reach = max(reach, lag)
    table = np.array(terms, dtype=np.int64).reshape(-1, 2).T.copy()
    return columns, 1 << max(reach - 1, 0).bit_length(), table, np.array(weights, dtype=dtype)


class FloatLoop:
    """The float64 modulator of one design."""

    dtype: type = np.float64

    def __init__(self, design: Design) -> None:
        self._levels = design.levels
        self._feedback = _feedback(design.array, design.taps, 1, self.dtype)

    def run(self, tile: NDArray[np.float64], codes: Codes) -> None:
        """Fill `codes`, with `OVERLOAD_BIT` added where due. The tile is overwritten."""
        kernels.float_loop(tile, 1.0, self._feedback, self._levels, codes)

    def quantize(self, tile: NDArray[np.float64], scale: float) -> None:
        """Replace `tile` with the output levels for `scale · tile`."""
        kernels.float_loop(tile, scale, self._feedback, self._levels, None)


def integer_type(design: Design) -> type | None:
    """The narrowest machine integer in which no step can wrap, or None beyond 64 bits.

    No value formed is larger than the largest |acc| + M.
    """
    fixed, formats = design.require_fixed(), design.formats
    frac = formats.accumulator.frac
    largest = (
        (-formats.input.min << (frac - fixed.data_frac))
        + (fixed.tap_norm << (frac - fixed.coef_frac))
        + (design.levels << frac)
    )
    return next((t for t in (np.int16, np.int32, np.int64) if largest <= np.iinfo(t).max), None)


class FixedLoop:
    """The bit-accurate modulator of one design. Beyond 64 bits it runs the reference model."""

    def __init__(self, design: Design) -> None:
        fixed, formats, dtype = design.require_fixed(), design.formats, integer_type(design)
        self._design = design
        self.dtype = dtype or np.int64
        frac = formats.accumulator.frac
        up, drop = frac - fixed.data_frac, frac - fixed.error_frac
        # Half to even adds just under a half, and the lowest bit that is kept.
        parity = int(fixed.rounding == "half_even" and drop > 0)
        bias = 0 if fixed.rounding == "floor" else ((1 << drop) >> 1) - parity
        residue = formats.residue
        self._constants = (up, frac, drop, design.levels, bias, parity, residue.min, residue.max)
        scale = 1 << (drop - fixed.coef_frac)
        self._feedback = _feedback(design.array, fixed.taps, scale, dtype) if dtype else None

    def run(self, tile: NDArray[Any], codes: Codes) -> None:
        """Fill `codes` for a tile of words of type `dtype`, with `OVERLOAD_BIT` added where due."""
        if self._feedback:
            kernels.fixed_loop(tile, self._feedback, self._constants, codes)
            return
        for lane in range(LANES):
            if lane and np.array_equal(tile[:, lane], tile[:, lane - 1]):  # as padding is
                codes[:, lane] = codes[:, lane - 1]
                continue
            steps = trace(self._design, tile[:, lane].tolist())
            codes[:, lane] = [
                [code + kernels.OVERLOAD_BIT * step.overload for code in step.code]
                for step in steps
            ]


def run_vectors(
    loop: FloatLoop | FixedLoop,
    array: Array,
    samples: NDArray[Any],
    check: Callable[[NDArray[Any]], None] | None = None,
) -> tuple[Codes, NDArray[np.bool_]]:
    """Codes and overload flags for samples of shape (vectors, antennas, 2).

    `check` sees each tile's samples just before they are used, so that they are fetched only once.
    """
    samples = np.ascontiguousarray(samples)
    codes = np.empty(samples.shape, dtype=np.int16)
    overload = np.empty(samples.shape[:2], dtype=np.bool_)
    tile, flagged = new_tile(array, loop.dtype), new_tile(array, np.int16)
    for first in range(0, len(samples), LANES):
        part = slice(first, first + LANES)
        if check:
            check(samples[part])
        kernels.transpose(samples[part], tile)
        loop.run(tile, flagged)
        kernels.transpose(flagged, codes[part])
        kernels.split_overload(codes[part].view(np.int32).ravel(), overload[part].ravel())
    return codes, overload
