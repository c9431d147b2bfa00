"""Taps and input samples as memory files: `$readmemh`, Xilinx .coe and Intel .mif.

Each word is one complex value in bare, fixed-width two's complement hex, with I in the low half
and Q in the high half, each sign-extended to whole bytes. The first line is a comment that says
what the words mean, so that sdchain can read the file back without any command-line flags.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.words import checked_words
from sdchain.records.design import Design
from sdchain.records.formats import Word

VERSION = 1
_LAYOUT = "I in the low half of a word and Q in the high half, each in two's complement"
_DIGITS = np.frombuffer(b"0123456789abcdef", dtype=np.uint8)


def padded_bits(word: Word) -> int:
    """The width of one rail in a memory word: the bits of `word`, rounded up to whole bytes."""
    return -(-word.bits // 8) * 8


def header_comment(kind: str, **fields: Any) -> str:
    """The text of sdchain's header comment, with `fields` as key=value. A tuple becomes 40x40."""
    pairs = (
        f"{key}={'x'.join(map(str, value)) if isinstance(value, tuple) else value}"
        for key, value in fields.items()
    )
    return " ".join([f"sdchain-{kind} version={VERSION}", *pairs])


def tap_memories(design: Design) -> dict[str, str]:
    """The quantized taps as the texts of a .hex, a .coe and a .mif file, by suffix.

    Address 0 holds the tap of delay 1. In a planar array the delays run row by row, from (0, 1)
    to the order. Unlisted taps are zero words. A design without taps gives one zero word.
    """
    fixed, half = design.require_fixed(), padded_bits(design.formats.tap)
    first = (0,) * (design.array.axes - 1) + (1,)
    taps = {tap.delay: (tap.re, tap.im) for tap in fixed.taps} or {first: (0, 0)}
    order = tuple(map(max, zip(*taps, strict=True)))
    delays = list(np.ndindex(*(longest + 1 for longest in order)))[1:]
    pairs = (taps.get(delay, (0, 0)) for delay in delays)
    mask, digits = (1 << half) - 1, half // 4
    words = [f"{im & mask:0{digits}x}{re & mask:0{digits}x}" for re, im in pairs]
    notes = (
        header_comment(
            "taps",
            order=order,
            width=2 * half,
            coef_frac=fixed.coef_frac,
            data_frac=fixed.data_frac,
            error_frac=fixed.error_frac,
            rounding=fixed.rounding,
        ),
        _LAYOUT,
        "Address 0 holds delay 1"
        if design.array.axes == 1
        else "Address 0 holds delay (0, 1), and the last index runs fastest",
    )

    def text(comment: str, *lines: str) -> str:
        return "\n".join([*(f"{comment} {note}" for note in notes), *lines, ""])

    return {
        ".hex": text("//", *words),
        ".coe": text(
            ";",
            "memory_initialization_radix=16;",
            "memory_initialization_vector=",
            ",\n".join(words) + ";",
        ),
        ".mif": text(
            "--",
            f"WIDTH={2 * half};",
            f"DEPTH={len(words)};",
            "ADDRESS_RADIX=UNS;",
            "DATA_RADIX=HEX;",
            "CONTENT BEGIN",
            *(f"  {address} : {word.upper()};" for address, word in enumerate(words)),
            "END;",
        ),
    }


def signal_hex_header(
    design: Design, vectors: int, *, interleave: int = 1, word: Word | None = None
) -> bytes:
    """The comment that opens a `$readmemh` file of `vectors` input vectors."""
    word = word or design.port_word
    fields = header_comment(
        "signal",
        antennas=design.array.shape,
        vectors=vectors,
        interleave=interleave,
        width=2 * padded_bits(word),
        data_frac=word.frac,
    )
    return f"// {fields}\n// {_LAYOUT}\n".encode()


def signal_hex_lines(
    design: Design, raw: NDArray[np.integer], *, interleave: int = 1, word: Word | None = None
) -> bytes:
    """One line for each sample of `raw`, of shape (T, *array shape, 2), in the order of the beats.

    T must be a multiple of `interleave`. Successive blocks of a signal may be concatenated.
    """
    word = word or design.port_word
    groups = checked_words(raw, word).reshape(-1, interleave, design.array.antennas, 2)
    q_then_i = groups.swapaxes(1, 2).reshape(-1, 2)[:, ::-1]
    wide = np.ascontiguousarray(q_then_i, dtype=">i8").view(np.uint8).reshape(-1, 2, 8)
    octets = wide[:, :, -padded_bits(word) // 8 :].reshape(-1, padded_bits(word) // 4)
    lines = np.full((len(octets), 2 * octets.shape[1] + 1), ord("\n"), dtype=np.uint8)
    lines[:, 0:-1:2] = _DIGITS[octets >> 4]
    lines[:, 1:-1:2] = _DIGITS[octets & 15]
    return lines.tobytes()
