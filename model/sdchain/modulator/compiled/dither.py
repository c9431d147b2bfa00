"""Shaped dither for many vectors at once, in the layout of the loops' tiles."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator import prbs
from sdchain.records.array import as_planar
from sdchain.records.design import Design
from sdchain.records.front import PRBS_BITS, PRBS_TAP

from .simd import compiled

Numbers = NDArray[Any]


@compiled
def _jump(window: int, masks: Numbers) -> int:
    result = 0
    for bit in range(len(masks)):
        parity = window & masks[bit]
        for shift in (32, 16, 8, 4, 2, 1):
            parity ^= parity >> shift
        result |= (parity & 1) << bit
    return result


@compiled
def _jump_by(window: int, bits: int, powers: Numbers) -> int:
    """The window `bits` further on, given the masks of a jump by each power of two."""
    for power in range(len(powers)):
        if bits >> power & 1:
            window = _jump(window, powers[power])
    return window


@cache
def _power_masks() -> Numbers:
    return np.array([prbs.jump_masks(1 << power) for power in range(PRBS_BITS)])


@compiled
def _advance(windows: Numbers, bits: int) -> None:
    for lane in range(len(windows)):
        window = windows[lane]
        fresh = (window ^ (window >> PRBS_TAP)) & ((1 << bits) - 1)
        windows[lane] = (window >> bits) | (fresh << (PRBS_BITS - bits))


@compiled
def _add_dither(x: Numbers, window: int, steps: Numbers, generator: Any, shaping: Any) -> int:
    """Add (1 + G)d to each lane of `x`. Returns the window of the vector after the last lane."""
    masks, bits, columns, skipped = generator
    (height, width), delays, taps, slots = shaping
    lanes, top = x.shape[1], (1 << bits) - 1
    windows = np.empty(lanes, np.int64)
    for lane in range(lanes):
        windows[lane], window = window, _jump(window, masks)
    past_i, past_q = np.empty((slots, lanes)), np.empty((slots, lanes))
    sum_i, sum_q = np.empty(lanes), np.empty(lanes)
    for n in range(len(x)):
        row, column = divmod(n, columns)
        if row and not column:
            for _ in range(skipped):
                _advance(windows, 2 * bits)
        d_i, d_q = past_i[n % slots], past_q[n % slots]
        for lane in range(lanes):
            sum_i[lane] = d_i[lane] = np.int32(2 * (windows[lane] & top) - top) * steps[lane]
        for lane in range(lanes):
            sum_q[lane] = d_q[lane] = (
                np.int32(2 * (windows[lane] >> bits & top) - top) * steps[lane]
            )
        _advance(windows, 2 * bits)
        for tap in range(len(taps)):
            up, left = delays[tap, 0], delays[tap, 1]
            if up <= row % height and left <= column % width:
                slot, re, im = (n - up * columns - left) % slots, taps[tap].real, taps[tap].imag
                d_i, d_q = past_i[slot], past_q[slot]
                for lane in range(lanes):
                    sum_i[lane] += re * d_i[lane] - im * d_q[lane]
                    sum_q[lane] += re * d_q[lane] + im * d_i[lane]
        rails = x[n].reshape(-1)
        for lane in range(lanes):
            rails[2 * lane] += sum_i[lane]
            rails[2 * lane + 1] += sum_q[lane]
    return window


class ShapedDither:
    """Adds a design's dither, shaped by its floating-point taps, to one vector after another."""

    def __init__(self, design: Design, start: int = 0) -> None:
        front, (rows, columns, _) = design.require_front(), prbs.whole_array(design)
        self._origin, self._step = prbs.window_at(design, 0), front.dither / 2**front.dither_bits
        self._vector_bits = rows * columns * 2 * front.dither_bits
        masks = np.array(prbs.jump_masks(self._vector_bits))
        own_columns = design.array.grid[1]
        self._generator = masks, front.dither_bits, own_columns, columns - own_columns
        delays = np.array([as_planar(tap.delay) for tap in design.taps], np.int64).reshape(-1, 2)
        reach = min(int((delays @ (own_columns, 1)).max(initial=0)), design.array.antennas)
        taps = np.array([tap.value for tap in design.taps], np.complex128)
        self._shaping = as_planar(design.loop_shape, fill=1), delays, taps, reach + 1
        self.seek(start)

    def seek(self, vector: int) -> None:
        """Go on from the vector with this number since the reset."""
        self._window = _jump_by(
            self._origin, int(vector) * self._vector_bits % prbs.PERIOD, _power_masks()
        )

    def add_to(self, x: NDArray[np.float64], enable: NDArray[np.bool_] | None = None) -> None:
        """Dither the next vectors, of shape (antennas, vectors, 2), or those that are enabled."""
        if self._step:
            steps = np.full(x.shape[1], self._step) if enable is None else enable * self._step
            self._window = _add_dither(x, self._window, steps, self._generator, self._shaping)
