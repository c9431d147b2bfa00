"""Compiled kernels for the precoder and the channel, on the same tiles as the modulator.

A tile holds the samples of every antenna at `LANES` sample times. A `source` is the precoder's
matrix, its phases and its streams: see `PrecodedBlock`. A `sink` holds the DACs' level errors, the
channel's basis and the output arrays: see `Sink`. The matrix and the basis are in the form that
`fold` returns, and the output arrays are padded to whole tiles.
"""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.compiled.front_kernels import fixed_front, round_tile
from sdchain.modulator.compiled.kernels import aligned_zeros, fixed_loop, float_loop
from sdchain.modulator.compiled.simd import (
    LANES,
    STRIP,
    WIDTH,
    compiled,
    compiled_without_allocation,
    fabs,
    load,
    load_strip,
    maximum,
    multiply_add,
    store,
    times_j,
)

Numbers = NDArray[Any]

_CACHED_ROWS = 32  # of a tile, which stay in the first-level cache
_MIRROR_TOLERANCE = 1e-11  # of a row's rms; the rounding of long steering vectors is near 1e-13
_inline = numba.njit(inline="always")


@_inline
def _add_product(total: Any, gain: complex, value: Any, rotated: Any) -> Any:
    return multiply_add(rotated, gain.imag, multiply_add(value, gain.real, total))


@compiled
def fold(rows: Numbers) -> tuple[Numbers, Numbers]:
    """Halve rows that are conjugate-symmetric up to a phase, which halves the work of a product.

    Returns the first half of each row with its phase removed, and the phases. If any row lacks the
    symmetry, it returns the rows unchanged, and no phases. A plane wave is conjugate-symmetric
    about the array's centre, and so are the beams that separate plane waves.
    """
    count, last = len(rows), rows.shape[1] - 1
    halves, phases = np.empty((count, last // 2 + 1), rows.dtype), np.empty(count, rows.dtype)
    for k in range(count):
        row, square = rows[k], 0j
        for n in range(last + 1):
            square += row[n] * row[last - n]
        if square == 0:
            return rows, phases[:0]
        phases[k] = np.sqrt(square / abs(square))
        undo, slack = phases[k].conjugate(), _MIRROR_TOLERANCE**2 * abs(square) / len(row)
        for n in range(halves.shape[1]):
            near, far = row[n] * undo, (row[last - n] * undo).conjugate()
            if not (near - far).real ** 2 + (near - far).imag ** 2 <= slack:
                return rows, phases[:0]
            halves[k, n] = (near + far) * 0.5
    return halves, phases


def _product(operands: Any, cached_rows: int) -> Any:
    @_inline
    def product(matrix: Numbers, x: Numbers, y: Numbers) -> None:
        """y = `matrix` x for tiles, in strips of four rows whose sums stay in registers."""
        last, inner = len(matrix) - 1, matrix.shape[1]
        for first in range(0, inner, cached_rows):
            for a in range(0, last + 1, 4):
                b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
                for at in range(0, WIDTH, STRIP):
                    p = q = r = s = load_strip(x, at) * 0
                    if first:
                        p, q = load_strip(y, a * WIDTH + at), load_strip(y, b * WIDTH + at)
                        r, s = load_strip(y, c * WIDTH + at), load_strip(y, d * WIDTH + at)
                    for k in range(first, min(first + cached_rows, inner)):
                        (value, rotated), column = operands(x, k, at), np.uint64(k)
                        p = _add_product(p, matrix[a, column], value, rotated)
                        q = _add_product(q, matrix[b, column], value, rotated)
                        r = _add_product(r, matrix[c, column], value, rotated)
                        s = _add_product(s, matrix[d, column], value, rotated)
                    store(y, a * WIDTH + at, p)
                    store(y, b * WIDTH + at, q)
                    store(y, c * WIDTH + at, r)
                    store(y, d * WIDTH + at, s)

    return product


@_inline
def _one_row(x: Numbers, k: int, at: int) -> Any:
    value = load_strip(x, k * WIDTH + at)
    return value, times_j(value)


@_inline
def _mirrored_rows(x: Numbers, k: int, at: int) -> Any:
    near, far = load_strip(x, k * WIDTH + at), load_strip(x, (len(x) - 1 - k) * WIDTH + at)
    return near + far, times_j(near - far)


_whole_product = _product(_one_row, _CACHED_ROWS)
_folded_product = _product(_mirrored_rows, _CACHED_ROWS // 2)


@compiled_without_allocation
def product(matrix: Numbers, x: Numbers, y: Numbers) -> None:
    """y = `matrix` x for tiles."""
    _whole_product(matrix, x, y)


@compiled_without_allocation
def _antennas_to_streams(halves: Numbers, x: Numbers, y: Numbers) -> None:
    """`product` for rows halved by `fold`.

    A middle antenna is its own mirror image and would count twice, so it is halved during the
    product.
    """
    middle = len(x) // 2 * WIDTH
    if len(x) % 2:
        store(x, middle, load(x, middle) * 0.5)
    _folded_product(halves, x, y)
    if len(x) % 2:
        store(x, middle, load(x, middle) * 2)


@compiled_without_allocation
def _streams_to_antennas(halves: Numbers, x: Numbers, y: Numbers) -> None:
    """`product` for columns halved by `fold`. Mirrored antennas share their multiplications."""
    for a in range(0, len(halves), 2):
        b = min(a + 1, len(halves) - 1)
        for at in range(0, WIDTH, STRIP):
            p = q = r = s = load_strip(x, at) * 0
            for k in range(len(x)):
                value, column = load_strip(x, k * WIDTH + at), np.uint64(k)
                p = multiply_add(value, halves[a, column].real, p)
                q = multiply_add(value, halves[a, column].imag, q)
                r = multiply_add(value, halves[b, column].real, r)
                s = multiply_add(value, halves[b, column].imag, s)
            q, s = times_j(q), times_j(s)
            store(y, a * WIDTH + at, p + q)
            store(y, b * WIDTH + at, r + s)
            store(y, (len(y) - 1 - a) * WIDTH + at, p - q)
            store(y, (len(y) - 1 - b) * WIDTH + at, r - s)


@compiled_without_allocation
def _rotate(x: Numbers, phases: Numbers) -> None:
    for row, phase in enumerate(phases):
        for at in range(row * WIDTH, (row + 1) * WIDTH, STRIP):
            value = load_strip(x, at)
            store(x, at, multiply_add(times_j(value), phase.imag, value * phase.real))


@compiled
def precode(source: Any, times: Numbers, x: Numbers) -> None:
    """Fill a tile with the antennas' samples at these `times`, and then with zeros.

    A matrix without columns stands for the identity.
    """
    matrix, phases, streams = source
    has_matrix = matrix.shape[1] > 0
    if has_matrix:
        tile = aligned_zeros(len(streams) * WIDTH, x).reshape(-1, LANES, 2)
    else:
        tile = x
        tile[:, len(times) :] = 0
    for row in range(len(streams)):
        for lane in range(len(times)):
            value = streams[row, np.uint64(times[lane])]
            tile[row, lane, 0], tile[row, lane, 1] = value.real, value.imag
    if len(phases):
        _rotate(tile, phases)
        _streams_to_antennas(matrix, tile, x)
    elif has_matrix:
        product(matrix, tile, x)


@compiled
def receive(sink: Any, first: int, x: Numbers) -> None:
    """Add the DAC errors to a tile of levels, apply the basis, and store the result in `sink`.

    `first` is the tile's first sample time. A basis without rows stands for the identity.
    """
    level_errors, basis, phases, streams, recorded_antennas, transmitted = sink
    top = level_errors.shape[2] - 1
    for n in range(len(level_errors)):
        for lane in range(LANES):
            for rail in range(2):
                code = min(max(int(x[n, lane, rail] + top) >> 1, 0), top)
                x[n, lane, rail] += level_errors[n, rail, code]
    projected = aligned_zeros(len(basis) * WIDTH, x).reshape(-1, LANES, 2) if len(basis) else x
    if len(phases):
        _antennas_to_streams(basis, x, projected)
        _rotate(projected, phases)
    else:
        product(basis, x, projected)
    for row in range(len(streams)):
        store(streams[row], 2 * first, load(projected, row * WIDTH))
    for row, antenna in enumerate(recorded_antennas):
        store(transmitted[row], 2 * first, load(x, antenna * WIDTH))


@_inline
def _magnitude(value: complex) -> float:
    return np.sqrt(value.real**2 + value.imag**2)


@compiled
def peak(source: Any, x: Numbers) -> float:
    """The largest |I| or |Q| of the antennas' samples.

    Sample times are tried in falling order of a triangle-inequality bound, and those whose bound is
    below the peak so far are never precoded.
    """
    matrix, _, streams = source
    bounds = np.full(streams.shape[1], 0 if matrix.shape[1] else np.inf)
    for k in range(matrix.shape[1]):
        reach = 0.0
        for gain in matrix[:, k]:
            reach = max(reach, gain.real**2 + gain.imag**2)
        reach = np.sqrt(reach) * (1 + 1e-9)
        for time in range(len(bounds)):
            bounds[time] += reach * _magnitude(streams[k, time])
    order, lanes = np.argsort(-bounds, kind="mergesort"), np.zeros(STRIP)
    for first in range(0, len(order), LANES):
        if bounds[order[first]] < lanes.max():
            break
        precode(source, order[first : first + LANES], x)
        largest = load_strip(lanes, 0)
        for start in range(0, x.size, STRIP):
            largest = maximum(largest, fabs(load_strip(x, start)))
        store(lanes, 0, largest)
    return lanes.max()


@compiled
def float_link(source: Any, scale: float, loop: Any, sink: Any, x: Numbers) -> None:
    """Run a whole block through the precoder, the float loop and the channel, without the GIL."""
    feedback, limits = loop
    times = np.arange(source[2].shape[1])
    for first in range(0, len(times), LANES):
        precode(source, times[first : first + LANES], x)
        float_loop(x, scale, feedback, limits, None)
        receive(sink, first, x)


@compiled
def fixed_link(
    source: Any, scaling: Any, front: Any, window: int, loop: Any, sink: Any, tiles: Any
) -> None:
    """Like `float_link`, with the bit-accurate loop, and the `front` end unless that is None.

    `scaling` is the factor to the core's input words, and their limits. `window` is the state of
    the dither's generator.
    """
    (scale, low, high), (feedback, constants), (x, words, codes) = scaling, loop, tiles
    times, levels = np.arange(source[2].shape[1]), constants[3]
    for first in range(0, len(times), LANES):
        precode(source, times[first : first + LANES], x)
        if front is None:
            round_tile(x, scale, low, high, words)
        else:
            round_tile(x, scale, low, high, x)
            window = fixed_front(x, window, front, words)
        fixed_loop(words, feedback, constants, codes)
        codes_to_levels(codes, levels - 1, x)
        receive(sink, first, x)


@compiled_without_allocation
def codes_to_levels(codes: Numbers, top: int, x: Numbers) -> None:
    """Write the level 2k - (M-1) of each code into `x`."""
    for start in range(0, x.size, WIDTH):
        store(x, start, (load(codes, start) & 255) * 2 - top)
