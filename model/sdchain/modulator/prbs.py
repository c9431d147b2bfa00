"""The pseudo-random bit sequence (PRBS) of the dither, with jump-ahead to any position.

The sequence obeys s[j + 47] = s[j + 21] xor s[j]. So s[j + n] is the xor of the bits s[j + k] for
which x^k is a term of x^n modulo x^47 + x^21 + 1. A *window* is 47 consecutive bits of the
sequence, held in an integer with the earliest in bit 0.
"""

from functools import lru_cache

from sdchain.records.array import as_planar
from sdchain.records.design import Design
from sdchain.records.front import PRBS_BITS, PRBS_TAP

PERIOD = 2**PRBS_BITS - 1


def _times_x(polynomial: int) -> int:
    polynomial <<= 1
    if polynomial >> PRBS_BITS:
        polynomial ^= 1 << PRBS_BITS | 1 << PRBS_TAP | 1
    return polynomial


def _product(a: int, b: int) -> int:
    total = 0
    for bit in reversed(range(PRBS_BITS)):
        total = _times_x(total) ^ (a if b >> bit & 1 else 0)
    return total


@lru_cache(maxsize=1024)
def jump_masks(bits: int) -> tuple[int, ...]:
    """Masks that advance a window by `bits`. New bit n is the parity of `window & masks[n]`."""
    mask = 1
    for digit in f"{bits % PERIOD:b}":
        mask = _product(mask, mask)
        if digit == "1":
            mask = _times_x(mask)
    masks = [mask]
    while len(masks) < PRBS_BITS:
        masks.append(_times_x(masks[-1]))
    return tuple(masks)


def jump(window: int, bits: int) -> int:
    """The window that starts `bits` positions after `window`."""
    return sum((window & mask).bit_count() % 2 << n for n, mask in enumerate(jump_masks(bits)))


def whole_array(design: Design) -> tuple[int, int, int]:
    """The rows and columns of the full array, and the number of the design's first antenna.

    The dither is indexed over the full array, also when the design is only one tile of it.
    """
    if tile := design.require_front().tile:
        return *as_planar(tile.shape, fill=1), tile.first_antenna
    return *design.array.grid, 0


def window_at(design: Design, vector: int, antenna: int = 0) -> int:
    """The window that starts at the first dither bit of this antenna in this vector."""
    front, (rows, columns, first) = design.require_front(), whole_array(design)
    row, column = divmod(antenna, design.array.grid[1])
    sample = int(vector) * rows * columns + first + row * columns + column
    return jump(front.prbs_initial_state, sample * 2 * front.dither_bits)
