"""The compiled modulator loops.

They work on tiles of shape (antennas, LANES, 2): each antenna's I and Q in `LANES` vectors, which
run side by side. Designs arrive as data, so a kernel is compiled once for each number type and
then cached on disk.
"""

from typing import Any

import numba
import numpy as np
from numba.extending import overload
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
    load_lanes,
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


def _tap_sum(add_term: Any) -> Any:
    @_inline
    def feed_back(acc: Any, history: Numbers, n: int, column: int, feedback: Any) -> Any:
        """Add every term that reaches antenna `n`, for the numbers from `column` on in its row."""
        places, slots, terms, weights = feedback
        row_start, mask = 2 * n * WIDTH + column, slots * 2 * WIDTH - 1
        if places[2, n]:
            for t in range(terms.shape[1]):
                acc = add_term(acc, history, (row_start + terms[1, t]) & mask, weights, t)
        else:
            for t in range(terms.shape[1]):
                if terms[0, t] <= places[1, n] and terms[2, t] <= places[0, n]:
                    acc = add_term(acc, history, (row_start + terms[1, t]) & mask, weights, t)
        return acc

    return feed_back


@_inline
def _add_part(acc: Any, history: Numbers, index: int, weights: Numbers, term: int) -> Any:
    """A term is a tap's real part times a past error, or its imaginary part times j times that."""
    return acc + load(history, index) * weights[term]


@_inline
def _add_part_of_chunk(acc: Any, history: Numbers, index: int, weights: Numbers, term: int) -> Any:
    return acc + load_chunk(history, index) * weights[term]


@_inline
def _add_packed_tap(acc: Any, history: Numbers, index: int, weights: Numbers, term: int) -> Any:
    """A term is a whole tap, with a packed weight for each rail.

    `acc` is two partial sums of I and Q. If there are registers for both they take turns, so that
    a term need not wait for the one before.
    """
    (i, q), other = acc
    residues = load_lanes(history, index)
    i = i + simd.pair_products(residues, weights[2 * term])
    q = q + simd.pair_products(residues, weights[2 * term + 1])
    return (other, (i, q)) if simd.HAS_AVX512 else ((i, q), other)


_feed_back, _feed_back_chunk = _tap_sum(_add_part), _tap_sum(_add_part_of_chunk)
_feed_back_packed = _tap_sum(_add_packed_tap)


@_inline
def _remember(error: Any, history: Numbers, n: int, column: int, slots: int) -> None:
    """The history is a ring that holds the error, and j times it, of the last `slots` antennas."""
    index = 2 * (n & (slots - 1)) * WIDTH + column
    store(history, index, error)
    store(history, index + WIDTH, times_j(error))


@_inline
def _quantize(biased: Any, constants: Any) -> Any:
    """The code with its overload bit, and the residue, for the accumulator plus M.

    Clamping the sum to the levels' range clamps the code, and the residue from below.
    """
    _, frac, dropped_bits, levels, rounding_bias, parity, highest_residue = constants
    one, span = 1 << frac, 2 * levels << frac
    clamped = minimum(maximum(biased, 0), span - 1)
    error = (clamped & (2 * one - 1)) - one
    rounded = (error + rounding_bias + ((error >> dropped_bits) & parity)) >> dropped_bits
    code = (clamped >> (frac + 1)) + simd.outside(biased, span) * OVERLOAD_BIT
    return code, minimum(rounded, highest_residue)


@_inline
def _prefetch_row(numbers: Numbers, n: int) -> None:
    if n * WIDTH < len(numbers):
        for index in range(0, WIDTH, 64 // numbers.itemsize):
            simd.prefetch(numbers, n * WIDTH + index)


@compiled_without_allocation
def _prefetch_rows(upcoming: Any, n: int) -> None:
    if upcoming is not None:
        _prefetch_row(upcoming[0], n)
        _prefetch_row(upcoming[1], n)


@compiled
def fixed_loop(
    words: Numbers, feedback: Any, constants: Any, codes: Numbers, upcoming: Any = None
) -> None:
    """Modulate a tile of words into `codes`, adding `OVERLOAD_BIT` on each overloaded rail.

    `upcoming` may be two flat arrays, of up to a tile each, that the caller will use next. They are
    fetched into the cache meanwhile, since the loop itself leaves the memory idle.
    """
    history = aligned_zeros(2 * feedback[1] * WIDTH, feedback[3])
    _steps(words, history, codes, (feedback, constants, upcoming))


@compiled_without_allocation
def _plain_steps(
    words: Numbers, history: Numbers, codes: Numbers, feedback: Any, constants: Any, upcoming: Any
) -> None:
    input_shift, bias = constants[0], constants[3] << constants[1]
    for n in range(len(words)):
        _prefetch_rows(upcoming, n)
        x = (load(words, n * WIDTH) << input_shift) + bias
        code, residue = _quantize(_feed_back(x, history, n, 0, feedback), constants)
        _remember(residue, history, n, 0, feedback[1])
        store(codes, n * WIDTH, code)


@compiled_without_allocation
def _packed_steps(
    words: Numbers, history: Numbers, codes: Numbers, feedback: Any, constants: Any, upcoming: Any
) -> None:
    """Each array has I and Q in the halves of one int32, which a multiply-add takes at once."""
    input_shift, bias = constants[0], constants[3] << constants[1]
    for n in range(len(words)):
        _prefetch_rows(upcoming, n)
        x = load_lanes(words, n * LANES)
        rails = ((x << 16 >> 16) << input_shift) + bias, ((x >> 16) << input_shift) + bias
        first, second = _feed_back_packed((rails, (x & 0, x & 0)), history, n, 0, feedback)
        code_i, residue_i = _quantize(first[0] + second[0], constants)
        code_q, residue_q = _quantize(first[1] + second[1], constants)
        slot = 2 * (n & (feedback[1] - 1)) * WIDTH
        store(history, slot, (residue_i & 0xFFFF) + (residue_q << 16))
        store(codes, n * LANES, code_i + (code_q << 16))


def _steps(words: Numbers, history: Numbers, codes: Numbers, loop: Any) -> None:
    """Run `_packed_steps` if the words are narrower than the sums, and else `_plain_steps`."""
    raise NotImplementedError("only compiled kernels can call this")


@overload(_steps)
def _choose_steps(words: Any, history: Any, codes: Any, loop: Any) -> Any:
    def plain(words: Any, history: Any, codes: Any, loop: Any) -> None:
        _plain_steps(words, history, codes, *loop)

    def packed(words: Any, history: Any, codes: Any, loop: Any) -> None:
        _packed_steps(words.view(np.int32), history, codes.view(np.int32), *loop)

    return plain if words.dtype == history.dtype else packed


@compiled
def float_loop(x: Numbers, scale: float, feedback: Any, limits: Any, codes: Any) -> None:
    """Replace a tile with the levels for `scale · x`, and fill `codes` unless it is None.

    `limits` is M and the input's limit. A limit other than 0 saturates the input there, and clamps
    the error.
    """
    _float_steps(x, aligned_zeros(2 * feedback[1] * WIDTH, x), scale, feedback, limits, codes)


@compiled_without_allocation
def _float_steps(
    x: Numbers, history: Numbers, scale: float, feedback: Any, limits: Any, codes: Any
) -> None:
    levels, input_limit = limits
    top, odd = levels - 1, levels % 2
    for n in range(len(x)):
        for column in range(0, WIDTH, CHUNK):
            index = n * WIDTH + column
            acc = load_chunk(x, index) * scale
            if input_limit:
                acc = minimum(maximum(acc, -input_limit), input_limit)
            acc = _feed_back_chunk(acc, history, n, column, feedback)
            # Flooring first keeps a value just below a threshold from being rounded onto it.
            level = multiply_add(floor(multiply_add(floor(acc), 0.5, odd / 2)), 2, 1 - odd)
            level = minimum(maximum(level, -top), top)
            store(x, index, level)
            if codes is not None:
                store(codes, index, (level + top) * 0.5 + (fabs(acc) > levels) * OVERLOAD_BIT)
            q = level - acc
            if input_limit:
                q = minimum(maximum(q, -1), 1)
            _remember(q, history, n, column, feedback[1])


@compiled_without_allocation
def transpose(source: Numbers, target: Numbers) -> None:
    """target[b, a] = source[a, b] wherever both exist, for contiguous arrays of (I, Q) pairs."""
    rows, columns = min(len(source), target.shape[1]), min(source.shape[1], len(target))
    stride, pitch = 2 * source.shape[1], 2 * target.shape[1]
    whole_rows, whole_columns = rows - rows % BLOCK, columns - columns % BLOCK
    # A band of rows fills whole cache lines of the target before they are evicted. If the target's
    # rows are the long ones, few are written at a time, since they compete for the same cache sets.
    height = max(BLOCK, 32 // target.itemsize) if rows <= columns else rows
    for band in range(0, whole_rows, height):
        for b in range(0, whole_columns, BLOCK):
            for a in range(band, min(band + height, whole_rows), BLOCK):
                start, place = a * stride + 2 * b, b * pitch + 2 * a
                simd.transpose_block(source, start, stride, target, place, pitch)
    for a in range(rows):
        for b in range(whole_columns if a < whole_rows else 0, columns):
            target[b, a, 0], target[b, a, 1] = source[a, b, 0], source[a, b, 1]


@compiled_without_allocation
def _split_overload(pairs: Numbers, flags: Numbers) -> None:
    """Move the overload bits out of the codes. Each of `pairs` is I's and Q's code as one int32."""
    bits, whole = OVERLOAD_BIT << 16 | OVERLOAD_BIT, len(pairs) - len(pairs) % WIDTH
    for n in range(0, whole, WIDTH):
        flagged = load(pairs, n)
        store(flags, n, (flagged & bits) > 0)
        store(pairs, n, flagged & ~bits)
    for n in range(whole, len(pairs)):
        flags[n] = pairs[n] & bits != 0
        pairs[n] &= ~bits


@compiled_without_allocation
def _magnitudes(words: Numbers, found: Numbers) -> None:
    """OR the words' magnitudes into the `WIDTH` numbers of `found`, to find the widest word."""
    bits, whole = load(found, 0), len(words) - len(words) % WIDTH
    for n in range(0, whole, WIDTH):
        value = load(words, n)
        bits = bits | (value ^ (value >> (8 * words.itemsize - 1)))
    store(found, 0, bits)
    for n in range(whole, len(words)):
        found[0] |= words[n] ^ (words[n] >> 63)


@compiled
def run_tiles(
    samples: Numbers,
    tile: Numbers,
    feedback: Any,
    constants: Any,
    limits: Any,
    codes: Numbers,
    overload: Numbers,
) -> int:
    """Modulate whole vectors through `tile`: in fixed point for `constants`, or float for `limits`.

    The other of the two is None. Returns a number with the bits of the widest input word, so that
    checking the words needs no second fetch from memory.
    """
    flagged = aligned_zeros(tile.size, codes).reshape(-1, LANES, 2)
    magnitudes = aligned_zeros(WIDTH, samples)
    for first in range(0, len(samples), LANES):
        last = first + LANES
        if constants is not None:
            _magnitudes(samples[first:last].ravel(), magnitudes)
        transpose(samples[first:last], tile)
        if constants is not None:
            upcoming = samples[last : last + LANES].ravel(), codes[first:last].ravel()
            fixed_loop(tile, feedback, constants, flagged, upcoming)
        if limits is not None:
            float_loop(tile, 1.0, feedback, limits, flagged)
        transpose(flagged, codes[first:last])
        _split_overload(codes[first:last].ravel().view(np.int32), overload[first:last].ravel())
    return int(magnitudes.max())
