"""The front end's steps on tiles: shaped dither, rounding and saturation."""

from functools import cache
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from sdchain.modulator import prbs
from sdchain.records.array import as_planar
from sdchain.records.design import Design
from sdchain.records.front import PRBS_BITS, PRBS_TAP

from .simd import LANES, WIDTH, compiled, load, maximum, minimum, multiply_add, rint, store, times_j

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


@numba.njit(inline="always")
def _advanced(window: int, bits: int) -> int:
    fresh = (window ^ (window >> PRBS_TAP)) & ((1 << bits) - 1)
    return (window >> bits) | (fresh << (PRBS_BITS - bits))


@compiled
def add_dither(x: Numbers, window: int, steps: Numbers, generator: Any, shaping: Any) -> int:
    """Add the shaped dither (1 + G)d to a tile. Returns the PRBS window for the next tile.

    `steps` holds half the dither's step for each rail of each vector, or 0 where it is disabled.
    """
    masks, bits, columns, other_columns = generator
    (height, width), delays, taps, slots = shaping
    windows, top = np.empty(LANES, np.int64), (1 << bits) - 1
    for lane in range(LANES):
        windows[lane], window = window, _jump(window, masks)
    history, draws = np.empty(slots * WIDTH), np.empty(WIDTH, np.int32)
    for row in range(len(x) // columns):
        for _ in range(other_columns if row else 0):
            for lane in range(LANES):
                windows[lane] = _advanced(windows[lane], 2 * bits)
        row_in_block, column_in_block = row % height, 0
        for n in range(row * columns, (row + 1) * columns):
            for lane in range(LANES):
                bits_ahead = windows[lane]
                draws[2 * lane], draws[2 * lane + 1] = bits_ahead & top, bits_ahead >> bits & top
                windows[lane] = _advanced(bits_ahead, 2 * bits)
            slot = (n & (slots - 1)) * WIDTH
            store(history, slot, load(draws, 0) * 2 - top)
            store(history, slot, load(history, slot) * load(steps, 0))
            total = load(x, n * WIDTH) + load(history, slot)
            for tap in range(len(taps)):
                up, left = delays[tap, 0], delays[tap, 1]
                if up <= row_in_block and left <= column_in_block:
                    earlier = load(history, ((n - up * columns - left) & (slots - 1)) * WIDTH)
                    total = multiply_add(earlier, taps[tap].real, total)
                    total = multiply_add(times_j(earlier), taps[tap].imag, total)
            store(x, n * WIDTH, total)
            column_in_block = 0 if column_in_block == width - 1 else column_in_block + 1
    return window


@compiled
def clip_tile(x: Numbers, scale: float, limit: float) -> None:
    """Replace `x` with `scale · x`, held to ±`limit`."""
    for start in range(0, x.size, WIDTH):
        store(x, start, minimum(maximum(load(x, start) * scale, -limit), limit))


@compiled
def round_tile(x: Numbers, scale: float, low: float, high: float, words: Numbers) -> None:
    """Round `scale · x` half to even into `words`, from `low` to `high`."""
    for start in range(0, x.size, WIDTH):
        store(words, start, minimum(maximum(rint(load(x, start) * scale), low), high))


@compiled
def fixed_front(baseband: Numbers, window: int, front: Any, words: Numbers) -> int:
    """Turn a tile of baseband words, which is overwritten, into the loop's `words`.

    Returns the dither's window for the next tile.
    """
    gain, (steps, generator, shaping), (lsbs_per_level, low, high) = front
    clip_tile(baseband, gain, np.inf)
    if steps[0]:
        window = add_dither(baseband, window, steps, generator, shaping)
    round_tile(baseband, lsbs_per_level, low, high, words)
    return window


class ShapedDither:
    """Adds a design's dither, shaped by its floating-point taps, to one vector after another."""

    def __init__(self, design: Design, start: int = 0) -> None:
        front, (rows, columns, _) = design.require_front(), prbs.whole_array(design)
        self._origin = prbs.window_at(design, 0)
        self._steps = np.full(WIDTH, front.dither / 2**front.dither_bits)
        self._vector_bits = rows * columns * 2 * front.dither_bits
        masks = np.array(prbs.jump_masks(self._vector_bits))
        own_columns = design.array.grid[1]
        self._generator = masks, front.dither_bits, own_columns, columns - own_columns
        delays = np.array([as_planar(tap.delay) for tap in design.taps], np.int64).reshape(-1, 2)
        reach = min(int((delays @ (own_columns, 1)).max(initial=0)), design.array.antennas)
        taps = np.array([tap.value for tap in design.taps], np.complex128)
        self._shaping = as_planar(design.loop_shape, fill=1), delays, taps, 1 << reach.bit_length()
        self.seek(start)

    @property
    def arguments(self) -> tuple[Any, Any, Any]:
        """The arguments `steps`, `generator` and `shaping` of `add_dither`."""
        return self._steps, self._generator, self._shaping

    def seek(self, vector: int) -> None:
        """Continue from vector number `vector`, counted from the reset."""
        self.window = _jump_by(
            self._origin, int(vector) * self._vector_bits % prbs.PERIOD, _power_masks()
        )

    def add_to(self, tile: NDArray[np.float64], enable: NDArray[np.bool_] | None = None) -> None:
        """Dither the next `LANES` vectors, or those of them that are enabled."""
        if self._steps[0]:
            steps = self._steps if enable is None else self._steps * enable.repeat(2)
            self.window = add_dither(tile, self.window, steps, self._generator, self._shaping)
