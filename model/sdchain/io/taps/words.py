"""Raw taps from the words of a memory file."""

import math
from itertools import islice
from typing import Literal

from sdchain.io.memories.reader import MAX_WIDTH, Memory, signed
from sdchain.system.errors import InputError

from .lists import MAX_VALUES

Packing = Literal["real", "iq", "qi", "alternate"]


def raw_taps(
    memory: Memory, word_bits: int | None, packing: Packing | None
) -> list[tuple[int, int, int]]:
    """The line, real part and imaginary part of each tap, in order of address."""
    path = memory.path
    words = list(islice(memory.words(), MAX_VALUES + 1))
    if not 1 <= len(words) <= MAX_VALUES:
        raise InputError(f"{path}: must have from 1 to {MAX_VALUES:,} words")
    width = word_bits or memory.width
    if memory.kind:
        width, packing = memory.integer("width"), "qi"
        declared = math.prod(longest + 1 for longest in memory.integers("order")) - 1
        if len(words) != declared:
            raise InputError(
                f"{path}: has {len(words):,} words, but its header declares {declared:,}; "
                "is it cut short?"
            )
        if short := next((word for word in words if word.digits != width // 4), None):
            raise memory.error(short.line, f"needs {width // 4} hex digits; is it cut short?")
    if memory.width not in (None, width):
        raise InputError(f"{path}: declares words of {memory.width} bits, not {width}")
    packed = packing in ("iq", "qi")
    plain = memory.numbers and not packed
    if packing is None or (width is None and not plain):
        raise InputError(
            f"{path}: does not say how its words hold the taps; pass "
            + ("" if width or plain else "--word-bits with the width of a word, and ")
            + "--packing real (one real tap a word), qi (Q in the high half and I in the low), "
            "iq (the reverse) or alternate (an I word, then a Q word)"
        )
    if width is not None and (not 1 <= width <= MAX_WIDTH or (packed and width % 2)):
        raise InputError(
            f"{path}: a word must have 1 to {MAX_WIDTH} bits, and an even number if it holds "
            f"I and Q, not {width}"
        )
    bits = width or 4 * MAX_WIDTH
    for word in words:
        if not -(1 << (bits - 1)) <= word.value < 1 << (bits - plain):
            raise memory.error(word.line, f"the word does not fit {bits} bits")
    if packed:
        half = bits // 2
        low_high = [(w.line, signed(w.value, half), signed(w.value >> half, half)) for w in words]
        return low_high if packing == "qi" else [(line, i, q) for line, q, i in low_high]
    parts = [(word.line, signed(word.value, bits)) for word in words]
    if packing == "real":
        return [(line, part, 0) for line, part in parts]
    if len(parts) % 2:
        raise memory.error(words[-1].line, "the last I word has no Q word; is it cut short?")
    return [(line, i, q) for (line, i), (_, q) in zip(parts[::2], parts[1::2], strict=True)]
