"""The pseudo-random bit sequence behind the dither, and how to start it anywhere.

The sequence obeys s[j + 47] = s[j + 21] xor s[j]. So s[j + n] is the xor of those of s[j] to
s[j + 46] whose powers of x appear in x^n modulo x^47 + x^21 + 1.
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
    """For each bit of the window `bits` further on, the bits of this window whose xor it is."""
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
    """The 47 bits of the sequence that begin `bits` after those of `window`."""
    return sum((window & mask).bit_count() % 2 << n for n, mask in enumerate(jump_masks(bits)))


def whole_array(design: Design) -> tuple[int, int, int]:
    """The rows and columns that the dither is numbered over, and the design's first antenna."""
    if tile := design.require_front().tile:
        return *as_planar(tile.shape, fill=1), tile.first_antenna
    return *design.array.grid, 0


def window_at(design: Design, vector: int, antenna: int = 0) -> int:
    """The bits of the sequence from the first that this antenna uses in this vector."""
    front, (rows, columns, first) = design.require_front(), whole_array(design)
    row, column = divmod(antenna, design.array.grid[1])
    sample = int(vector) * rows * columns + first + row * columns + column
    return jump(front.first_bits, sample * 2 * front.dither_bits)
