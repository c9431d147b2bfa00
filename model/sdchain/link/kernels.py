"""The compiled steps on either side of the modulator, over the same tiles as its loops."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.compiled.kernels import float_loop
from sdchain.modulator.compiled.simd import (
    WIDTH,
    compiled,
    fabs,
    load,
    maximum,
    minimum,
    multiply_add,
    rint,
    store,
    times_j,
)

Numbers = NDArray[Any]


@compiled
def precode(matrix: Numbers, symbols: Numbers, x: Numbers) -> float:
    """x = Ps, returning its largest |I| or |Q|.

    `matrix` is P viewed as reals, and `symbols` holds the rows s and j·s for each user.
    """
    zero = load(symbols, 0) * 0
    largest = zero
    for n in range(len(matrix)):
        total = zero
        for k in range(matrix.shape[1]):
            total = multiply_add(load(symbols, k * WIDTH), matrix[n, k], total)
        store(x, n * WIDTH, total)
        largest = maximum(largest, fabs(total))
    lanes = np.empty(WIDTH)
    store(lanes, 0, largest)
    return lanes.max()


@compiled
def receive(channel: Numbers, x: Numbers, y: Numbers) -> None:
    """y += Hx, a few antennas at a time so that they stay in the first-level cache."""
    zero = load(x, 0) * 0
    for first in range(0, len(x), 32):
        for k in range(len(channel)):
            real, imaginary = load(y, k * WIDTH), zero
            for n in range(first, min(first + 32, len(x))):
                sample, gain = load(x, n * WIDTH), channel[k, np.uint64(n)]
                real = multiply_add(sample, gain.real, real)
                imaginary = multiply_add(sample, gain.imag, imaginary)
            store(y, k * WIDTH, real + times_j(imaginary))


@compiled
def peak(matrix: Numbers, symbols: Numbers, bounds: Numbers, x: Numbers) -> float:
    """The largest |I| or |Q| over tiles of symbols, given a falling upper bound for each tile."""
    largest = 0.0
    for index in range(len(symbols)):
        if bounds[index] >= largest:
            largest = max(largest, precode(matrix, symbols[index], x))
    return largest


@compiled
def float_link(
    matrix: Numbers,
    symbols: Numbers,
    scale: float,
    loop: Any,
    channel: Numbers,
    x: Numbers,
    y: Numbers,
) -> None:
    """Every tile from the precoder to the users, in one call that needs no GIL."""
    feedback, limits = loop
    for index in range(len(symbols)):
        precode(matrix, symbols[index], x)
        float_loop(x, scale, feedback, limits, None)
        receive(channel, x, y[index])


@compiled
def round_tile(x: Numbers, scale: float, low: float, high: float, words: Numbers) -> None:
    """Round `scale · x` half to even into `words`, from `low` to `high`."""
    for start in range(0, x.size, WIDTH):
        store(words, start, minimum(maximum(rint(load(x, start) * scale), low), high))


@compiled
def codes_to_levels(codes: Numbers, top: int, x: Numbers) -> None:
    """Write the level 2k - (M-1) of each code into `x`."""
    for start in range(0, x.size, WIDTH):
        store(x, start, (load(codes, start) & 255) * 2 - top)
