"""Builds the dither's pseudo-random bit sequence (PRBS) from XOR gates.

A *window* is 47 consecutive bits of the sequence. Any other bit, earlier or later, is the XOR of
some bits of the window.
"""

from amaranth.hdl import Cat, Const, Value

from sdchain.records.front import PRBS_BITS, PRBS_TAP


class Prbs:
    """s[j + 47] = s[j + 21] xor s[j], unrolled in both directions from a window of 47 bits."""

    def __init__(self) -> None:
        self._masks = {n: 1 << n for n in range(PRBS_BITS)}
        self._first, self._end = 0, PRBS_BITS

    def _mask(self, offset: int) -> int:
        """The mask of the window's bits whose XOR is the sequence's bit at `offset`."""
        masks = self._masks
        for n in range(self._end, offset + 1):
            masks[n] = masks[n - PRBS_BITS] ^ masks[n - PRBS_BITS + PRBS_TAP]
        for n in range(self._first - 1, offset - 1, -1):
            masks[n] = masks[n + PRBS_BITS] ^ masks[n + PRBS_TAP]
        self._first, self._end = min(self._first, offset), max(self._end, offset + 1)
        return masks[offset]

    def bits(self, window: Value, offset: int, count: int = PRBS_BITS) -> Value:
        """`count` bits of the sequence, starting `offset` bits after the start of `window`."""
        return Cat(_parity(window, self._mask(offset + n)) for n in range(count))

    def constant(self, window: int, offset: int) -> int:
        """The window that starts `offset` bits after the constant `window`."""
        return sum((window & self._mask(offset + n)).bit_count() % 2 << n for n in range(PRBS_BITS))


def _parity(window: Value, mask: int) -> Value:
    indices = [n for n in range(PRBS_BITS) if mask >> n & 1]
    if len(indices) > 4:
        return (window & Const(mask, PRBS_BITS)).xor()
    return Cat(window[n] for n in indices).xor() if len(indices) > 1 else window[indices[0]]
