"""The compiled modulator loops.

A tile of vectors runs side by side, one in each SIMD lane. Designs arrive as data, so a kernel is
compiled once for each integer type and cached on disk. Every helper lives in this file, because
numba's cache does not notice edits elsewhere.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[Any]


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(function, nogil=True, cache=True, error_model="numpy")
    except RuntimeError:  # numba found no writable folder for its cache
        return numba.njit(function, nogil=True, error_model="numpy")


_inline = numba.njit(inline="always")


@_inline
def _gather(terms: Numbers, antenna: int, columns: int, slots: int, rows: Numbers) -> None:
    """Find each term's row of the history ring; sources outside the array get the zero row."""
    row, column = divmod(antenna, columns)
    for t in range(len(terms)):
        if terms[t, 0] <= row and terms[t, 1] <= column:
            slot = (antenna - terms[t, 0] * columns - terms[t, 1]) & (slots - 1)
            rows[t] = 3 * slot + terms[t, 2]
        else:
            rows[t] = 3 * slots


@_inline
def _feed_back(acc: Numbers, history: Numbers, rows: Numbers, weights: Numbers, lanes: int) -> None:
    """acc -= Σ weight · history, four terms to a pass so that acc stays in registers."""
    word = acc.dtype.type
    width = np.uint64(2 * lanes)
    for t in range(0, len(weights), 4):
        w0, w1, w2, w3 = weights[t], weights[t + 1], weights[t + 2], weights[t + 3]
        a, b = np.uint64(rows[t] * lanes), np.uint64(rows[t + 1] * lanes)
        c, d = np.uint64(rows[t + 2] * lanes), np.uint64(rows[t + 3] * lanes)
        for v in range(width):
            acc[v] = word(
                acc[v]
                - w0 * history[a + v]
                - w1 * history[b + v]
                - w2 * history[c + v]
                - w3 * history[d + v]
            )


@_inline
def _mirror(history: Numbers, slot: int, lanes: int) -> None:
    """A slot holds -Q, I, Q: read from I it is the residue r, and from -Q it is j·r."""
    target, source = np.uint64(3 * slot * lanes), np.uint64((3 * slot + 2) * lanes)
    for v in range(np.uint64(lanes)):
        history[target + v] = -history[source + v]


@_compiled
def fixed_loop(
    words: Numbers,
    columns: int,
    slots: int,
    terms: Numbers,
    weights: Numbers,
    constants: Numbers,
    codes: Numbers,
) -> None:
    """Modulate `words[antenna, rail × lane]` into `codes`, with bit 8 set on overload.

    numba widens all integer arithmetic to 64 bits. Casting each result back to `word` lets LLVM
    keep the narrow type, and with it the lane count.
    """
    word = weights.dtype.type
    lanes = words.shape[1] // 2
    history = np.zeros((3 * slots + 2) * lanes, dtype=weights.dtype)
    acc = np.empty(2 * lanes, dtype=weights.dtype)
    rows = np.empty(len(terms), dtype=np.int64)
    # Masking the shift counts proves to LLVM that they fit the narrow type.
    mask = 8 * weights.itemsize - 1
    up, frac, drop = constants[0] & mask, constants[1] & mask, constants[2] & mask
    step = word(constants[1] + 1) & mask
    full, top, one = constants[3], constants[4], word(1 << frac)
    bias, parity, low, high = constants[5], constants[6], constants[7], constants[8]
    for n in range(len(words)):
        for v in range(2 * lanes):
            acc[v] = word(word(words[n, v]) << up)
        _gather(terms, n, columns, slots, rows)
        _feed_back(acc, history, rows, weights, lanes)
        slot = n & (slots - 1)
        start = np.uint64((3 * slot + 1) * lanes)
        for u in range(np.uint64(2 * lanes)):
            value = acc[u]
            lifted = word(value + full)
            code = min(max(word(lifted >> step), word(0)), top)
            error = word(lifted - word(code << step) - one)
            rounded = word(word(error + bias + (word(error >> drop) & parity)) >> drop)
            history[start + u] = min(max(rounded, low), high)
            overload = (value > full) | (lifted < word(0))
            codes[n, u] = code | (256 if overload else 0)
        _mirror(history, slot, lanes)


@_compiled
def float_loop(
    x: Numbers,
    scale: float,
    levels: int,
    columns: int,
    slots: int,
    terms: Numbers,
    weights: Numbers,
    overload: Numbers,
) -> None:
    """Replace `x[antenna, rail × lane]` with the levels for `scale · x`, and flag overloads."""
    lanes = x.shape[1] // 2
    history = np.zeros((3 * slots + 2) * lanes)
    acc = np.empty(2 * lanes)
    rows = np.empty(len(terms), dtype=np.int64)
    full, top = float(levels), float(levels - 1)
    odd = float(levels % 2)
    for n in range(len(x)):
        for v in range(2 * lanes):
            acc[v] = x[n, v] * scale
        _gather(terms, n, columns, slots, rows)
        _feed_back(acc, history, rows, weights, lanes)
        slot = n & (slots - 1)
        start = np.uint64((3 * slot + 1) * lanes)
        for u in range(np.uint64(2 * lanes)):
            value = acc[u]
            # Flooring first keeps a value just below a threshold from being rounded onto it.
            level = 2.0 * np.floor((np.floor(value) + odd) * 0.5) + (1.0 - odd)
            level = level if level < top else top
            level = level if level > -top else -top
            history[start + u] = value - level
            x[n, u] = level
            overload[n, u] = not abs(value) <= full
        _mirror(history, slot, lanes)


@_compiled
def to_lanes(samples: Numbers, tile: Numbers) -> None:
    """Transpose `samples[vector, antenna, rail]` into `tile[antenna, rail × lane]`."""
    lanes = tile.shape[1] // 2
    for first in range(0, len(tile), 16):
        for v in range(len(samples)):
            for n in range(np.uint64(first), np.uint64(min(first + 16, len(tile)))):
                tile[n, v] = samples[v, n, 0]
                tile[n, np.uint64(lanes + v)] = samples[v, n, 1]


@_compiled
def from_lanes(tile: Numbers, codes: Numbers, overload: Numbers) -> None:
    """Transpose a tile of flagged codes into `codes[vector, antenna, rail]` and `overload`."""
    lanes = tile.shape[1] // 2
    for first in range(0, len(tile), 16):
        for v in range(len(codes)):
            for n in range(np.uint64(first), np.uint64(min(first + 16, len(tile)))):
                i, q = tile[n, v], tile[n, np.uint64(lanes + v)]
                codes[v, n, 0], codes[v, n, 1] = i & 255, q & 255
                overload[v, n] = (i | q) > 255


@_compiled
def round_tile(x: Numbers, scale: float, limit: float, words: Numbers) -> None:
    """Round `scale · x` half to even into `words`, within ±`limit`."""
    for n in range(len(x)):
        for v in range(x.shape[1]):
            value = np.rint(x[n, v] * scale)
            value = value if value < limit else limit
            words[n, v] = value if value > -limit else -limit


@_compiled
def codes_to_levels(codes: Numbers, top: int, x: Numbers) -> None:
    """Write the level 2k - (M-1) of each flagged code into `x`."""
    for n in range(len(x)):
        for v in range(x.shape[1]):
            x[n, v] = np.int32(2 * (codes[n, v] & 255) - top)
