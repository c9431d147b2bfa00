"""The compiled modulator loops.

They work on tiles of shape (antennas, LANES, 2): each antenna's I and Q in `LANES` vectors, which
run side by side. Designs arrive as data, so a kernel is compiled once for each number type and
then cached on disk.
"""

import operator
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from . import simd
from .simd import (
    BLOCK,
    CHUNK,
    LANES,
    WIDTH,
    compiled,
    compiled_without_allocation,
    fabs,
    floor,
    load,
    load_chunk,
    maximum,
    minimum,
    multiply_add,
    store,
    times_j,
)

Numbers = NDArray[Any]

OVERLOAD_BIT = 256

_inline = numba.njit(inline="always")


@_inline
def aligned_zeros(size: int, like: Numbers) -> Numbers:
    """Zeros of the type of `like`, which start on a cache line."""
    spare = np.zeros(size + 64, dtype=like.dtype)
    start = (-np.int64(spare.ctypes.data) & 63) // like.itemsize
    return spare[start : start + size]


def _ring_walk(product: Any, load: Any) -> Any:
    @_inline
    def feed_back(acc: Any, history: Numbers, n: int, at: int, feedback: Any) -> Any:
        """acc + Σ g[l] q[n-l], for the numbers from `at` on in the row of antenna `n`."""
        places, slots, terms, weights = feedback
        row, column, ring = places[0, n], places[1, n], slots * 2 * WIDTH - 1
        here = 2 * n * WIDTH + at
        if places[2, n]:
            for t in range(len(weights)):
                acc = acc + product(load(history, (here + terms[1, t]) & ring), weights[t])
        else:
            for t in range(len(weights)):
                if terms[0, t] <= column and terms[2, t] <= row:
                    acc = acc + product(load(history, (here + terms[1, t]) & ring), weights[t])
        return acc

    return feed_back


# The history holds q, which is minus the residue, so that a multiply-add does each term.
# A term is a tap's real part times q, or its imaginary part times j·q.
_feed_back, _feed_back_chunk = _ring_walk(operator.mul, load), _ring_walk(operator.mul, load_chunk)
# A word holds both q and j·q, and a weight both parts of a tap.
_feed_back_pairs = _ring_walk(simd.pair_products, load)


@_inline
def _remember(q: Any, history: Numbers, n: int, at: int, slots: int) -> None:
    """The history is a ring that holds q and j·q for the last `slots` antennas."""
    place = 2 * (n & (slots - 1)) * WIDTH + at
    store(history, place, q)
    store(history, place + WIDTH, times_j(q))


@compiled
def fixed_loop(words: Numbers, feedback: Any, constants: Any, codes: Numbers) -> None:
    """Modulate a tile of words into `codes`, adding `OVERLOAD_BIT` on each overloaded rail."""
    history = aligned_zeros(2 * feedback[1] * WIDTH, words)
    _fixed_steps(words, history, feedback, constants, codes)


@compiled_without_allocation
def _fixed_steps(
    words: Numbers, history: Numbers, feedback: Any, constants: Any, codes: Numbers
) -> None:
    up, frac, drop, levels, bias, parity, low, high, half = constants
    one, full = 1 << frac, levels << frac
    for n in range(len(words)):
        x = load(words, n * WIDTH) << up
        if half:
            acc = _feed_back_pairs(x, history, n, 0, feedback)
        else:
            acc = _feed_back(x, history, n, 0, feedback)
        lifted = acc + full
        code = minimum(maximum(lifted >> (frac + 1), 0), levels - 1)
        error = lifted - (code << (frac + 1)) - one
        rounded = (error + bias + ((error >> drop) & parity)) >> drop
        q = minimum(maximum(rounded, low), high) * -1
        if half:
            pairs = (q & 0xFFFF) + (times_j(q) << 16)
            store(history, 2 * (n & (feedback[1] - 1)) * WIDTH, pairs)
        else:
            _remember(q, history, n, 0, feedback[1])
        store(codes, n * WIDTH, code + (maximum(acc, acc * -1) > full) * OVERLOAD_BIT)


@compiled
def float_loop(x: Numbers, scale: float, feedback: Any, limits: Any, codes: Any) -> None:
    """Replace a tile with the levels for `scale · x`, and fill `codes` unless it is None.

    A `reach` other than 0 saturates the input there, and clamps the residue.
    """
    _float_steps(x, aligned_zeros(2 * feedback[1] * WIDTH, x), scale, feedback, limits, codes)


@compiled_without_allocation
def _float_steps(
    x: Numbers, history: Numbers, scale: float, feedback: Any, limits: Any, codes: Any
) -> None:
    levels, reach = limits
    top, odd = levels - 1, levels % 2
    for n in range(len(x)):
        for at in range(0, WIDTH, CHUNK):
            place = n * WIDTH + at
            acc = load_chunk(x, place) * scale
            if reach:
                acc = minimum(maximum(acc, -reach), reach)
            acc = _feed_back_chunk(acc, history, n, at, feedback)
            # Flooring first keeps a value just below a threshold from being rounded onto it.
            level = multiply_add(floor(multiply_add(floor(acc), 0.5, odd / 2)), 2, 1 - odd)
            level = minimum(maximum(level, -top), top)
            store(x, place, level)
            if codes is not None:
                store(codes, place, (level + top) * 0.5 + (fabs(acc) > levels) * OVERLOAD_BIT)
            q = level - acc
            if reach:
                q = minimum(maximum(q, -1), 1)
            _remember(q, history, n, at, feedback[1])


@compiled_without_allocation
def transpose(source: Numbers, target: Numbers) -> None:
    """target[b, a] = source[a, b] wherever both exist, for contiguous arrays of (I, Q) pairs."""
    rows, columns = min(len(source), target.shape[1]), min(source.shape[1], len(target))
    stride, pitch = 2 * source.shape[1], 2 * target.shape[1]
    whole_rows, whole_columns = rows - rows % BLOCK, columns - columns % BLOCK
    # A band of rows fills whole cache lines of the target before they are evicted.
    height = max(BLOCK, 32 // target.itemsize)
    for band in range(0, whole_rows, height):
        for b in range(0, whole_columns, BLOCK):
            for a in range(band, min(band + height, whole_rows), BLOCK):
                start, place = a * stride + 2 * b, b * pitch + 2 * a
                simd.transpose_block(source, start, stride, target, place, pitch)
    for a in range(rows):
        for b in range(whole_columns if a < whole_rows else 0, columns):
            target[b, a, 0], target[b, a, 1] = source[a, b, 0], source[a, b, 1]


@_inline
def _split_overload(codes: Numbers, overload: Numbers) -> None:
    """Move the overload bits out of the int16 codes, taking each pair as one int32."""
    pairs, flags = codes.ravel().view(np.int32), overload.ravel()
    bits = OVERLOAD_BIT << 16 | OVERLOAD_BIT
    for n in range(len(pairs)):
        flags[n] = pairs[n] & bits != 0
        pairs[n] &= ~bits


@_inline
def _magnitudes(words: Numbers) -> int:
    """The OR of the words' magnitudes, which has the bits of the widest less its sign."""
    bits = 0
    for n in range(len(words)):
        bits |= words[n] ^ (words[n] >> 63)
    return bits


@compiled
def run_tiles(
    samples: Numbers, feedback: Any, constants: Any, limits: Any, codes: Numbers, overload: Numbers
) -> int:
    """Modulate whole vectors: in fixed point for `constants`, or float for `limits`.

    The other of the two is None. Returns the OR of the input words' magnitudes, so that checking
    them needs no second fetch from memory.
    """
    size, seen = samples.shape[1] * WIDTH, 0
    tile = aligned_zeros(size, feedback[3]).reshape(-1, LANES, 2)
    flagged = aligned_zeros(size, codes).reshape(-1, LANES, 2)
    for first in range(0, len(samples), LANES):
        last = first + LANES
        if constants is not None:
            seen |= _magnitudes(samples[first:last].ravel())
        transpose(samples[first:last], tile)
        if constants is not None:
            fixed_loop(tile, feedback, constants, flagged)
        if limits is not None:
            float_loop(tile, 1.0, feedback, limits, flagged)
        transpose(flagged, codes[first:last])
        _split_overload(codes[first:last], overload[first:last])
    return seen
