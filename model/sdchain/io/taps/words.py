"""Decodes the words of a memory file into taps, given their radix, width and packing."""

import math
import re
from collections.abc import Sequence
from itertools import islice
from typing import Literal, NamedTuple

from sdchain.io.memories.reader import MAX_WIDTH, Memory, MemoryWord, without_prefixes
from sdchain.io.tables.cells import parse_number
from sdchain.io.words import RADIXES, digit_bits, signed
from sdchain.system.errors import InputError

from .lists import MAX_VALUES

Packing = Literal["real", "iq", "qi", "alternate"]
Radix = Literal["hex", "dec", "bin"]

_REAL = re.compile(r"[+-]?([0-9]{1,99}\.?|\.[0-9])[0-9]{0,99}(e[+-]?0?[0-9]{1,2})?", re.IGNORECASE)


class MemoryTaps(NamedTuple):
    """Each tap as (line, real part, imaginary part). The parts are integer words if `raw`."""

    taps: list[tuple[int, float, float]]
    raw: bool
    description: str


def memory_taps(
    memory: Memory, word_bits: int | None, packing: Packing | None, radix: Radix | None
) -> MemoryTaps:
    """Read the taps of a memory file. What the file does not state must come from the flags."""
    path = memory.path
    words = without_prefixes(list(islice(memory.words(), MAX_VALUES + 1)))
    if not 1 <= len(words) <= MAX_VALUES:
        raise InputError(f"{path}: must have from 1 to {MAX_VALUES:,} words")
    if memory.kind is not None:  # the file has sdchain's header, which overrides the flags
        word_bits, packing, radix = _check_declared_words(memory, words), "qi", "hex"
    base, width = _base_and_width(memory, words, word_bits, radix)
    all_decimal = base == 10 and all(_REAL.fullmatch(word.text) for word in words)
    if all_decimal and any(set(word.text) & set(".eE") for word in words):
        if packing in ("iq", "qi"):
            raise InputError(f"{path}: holds real numbers, so --packing is real or alternate")
        parts = [(word.line, parse_number(word.text).real) for word in words]
        return MemoryTaps(
            _to_taps(memory, parts, packing), raw=False, description="real numbers in base 10"
        )
    packed = packing in ("iq", "qi")
    # Signed decimal numbers, unlike bit patterns, can be read without knowing the word's width.
    has_minus_signs = not packed and (
        memory.signed_decimal or any(word.text[0] == "-" for word in words)
    )
    if packing is None or (width is None and not has_minus_signs):
        raise InputError(
            f"{path}: does not say how its words hold the taps; pass "
            + ("" if width or has_minus_signs else "--word-bits with the width of a word, and ")
            + "--packing real (one real tap a word), qi (Q in the high half and I in the low), "
            "iq (the reverse) or alternate (an I word, then a Q word)"
        )
    if width is not None and (not 1 <= width <= MAX_WIDTH or (packed and width % 2)):
        raise InputError(
            f"{path}: a word must have 1 to {MAX_WIDTH} bits, and an even number if it holds "
            f"I and Q, not {width}"
        )
    # Only signed numbers can lack a width. Any width well above the largest allowed will do then.
    bits = width or 4 * MAX_WIDTH
    values = [(word.line, _decode(memory, word, base, bits, has_minus_signs)) for word in words]
    description = f"words in base {base}, packing {packing}"
    if width:
        description = f"{width}-bit {description}"
    if not packed:
        return MemoryTaps(_to_taps(memory, values, packing), raw=True, description=description)
    half = bits // 2
    shifts = (0, half) if packing == "qi" else (half, 0)
    halves = [(line, signed(value >> shift, half)) for line, value in values for shift in shifts]
    return MemoryTaps(_to_taps(memory, halves, "alternate"), raw=True, description=description)


def _check_declared_words(memory: Memory, words: list[MemoryWord]) -> int:
    """Check the words' number and length against sdchain's header, and return their width."""
    width = memory.integer("width")
    # There is one word for each delay up to the order, except the zero delay.
    declared = math.prod(longest + 1 for longest in memory.integers("order")) - 1
    if len(words) != declared:
        raise InputError(
            f"{memory.path}: has {len(words):,} words, but its header declares {declared:,}; "
            "is it cut short?"
        )
    if short := next((word for word in words if _digit_count(word) != width // 4), None):
        raise memory.error(short.line, f"needs {width // 4} hex digits; is it cut short?")
    return width


def _base_and_width(
    memory: Memory, words: list[MemoryWord], word_bits: int | None, radix: Radix | None
) -> tuple[int, int | None]:
    """The base and width of the words, from the file and the flags, which must agree.

    If neither states a base, the words are hex, unless they have one binary digit for each bit.
    """
    flag_base = RADIXES[radix] if radix else None
    base, width = words[0].radix or flag_base, memory.width
    if flag_base and base != flag_base:
        raise InputError(f"{memory.path}: states base {base}; leave out --radix")
    lengths = {_digit_count(word) for word in words}
    # Words of only 0s and 1s, all of one length, are binary if that length is --word-bits or the
    # file is a .mif. Otherwise they are hex, unless they are too long for that.
    if not base and len(lengths) == 1 and all(set(word.text) <= set("01_") for word in words):
        if word_bits in lengths or memory.path.suffix.lower() == ".mif":
            base, width = 2, lengths.pop()
        elif word_bits and lengths.pop() > math.ceil(word_bits / 4) + 1:
            raise InputError(f"{memory.path}: may be binary; pass --radix bin or --radix hex")
    if (
        not base
        and memory.radix_hint
        and all(word.text.replace("_", "").isdigit() for word in words)
    ):
        raise InputError(
            f"{memory.path}: a comment says {memory.radix_hint!r}; pass --radix dec, bin or hex"
        )
    if not base and any(word.text[0] == "-" for word in words):
        raise InputError(f"{memory.path}: has a minus sign, so it is not hex; pass --radix dec")
    if base == 2 and len(lengths) == 1 and not word_bits:
        width = width or lengths.pop()
    if word_bits and width not in (None, word_bits):
        raise InputError(f"{memory.path}: declares words of {width} bits, not {word_bits}")
    return base or 16, word_bits or width


def _digit_count(word: MemoryWord) -> int:
    return len(word.text) - word.text.count("_")


def _decode(memory: Memory, word: MemoryWord, base: int, bits: int, has_minus_signs: bool) -> int:
    """The signed value of a word of `bits` bits, which may be sign-extended to fill its digits.

    If `has_minus_signs`, the word is written as a signed number, so its top bit is not a sign bit.
    """
    base = word.radix or base
    value = memory.value(word.line, word.text, base)
    if base != 10 and value >> bits:
        value = signed(value, _digit_count(word) * digit_bits(base))
    half_range = 1 << (bits - 1)
    limit = half_range if has_minus_signs else 2 * half_range
    if not -half_range <= value < limit:
        raise memory.error(word.line, f"the word does not fit {bits} bits in base {base}")
    return signed(value, bits)


def _to_taps(
    memory: Memory, parts: Sequence[tuple[int, float]], packing: Packing | None
) -> list[tuple[int, float, float]]:
    """Join each two parts into a complex tap if `packing` is "alternate"; else each is real."""
    if packing != "alternate":
        return [(line, part, 0) for line, part in parts]
    if len(parts) % 2:
        raise memory.error(parts[-1][0], "the last I word has no Q word; is it cut short?")
    return [(line, i, q) for (line, i), (_, q) in zip(parts[::2], parts[1::2], strict=True)]
