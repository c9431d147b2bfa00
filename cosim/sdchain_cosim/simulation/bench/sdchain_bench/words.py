"""The bit layout of `drive` and `seen`, the two words that connect a bench to the harness.

`drive` packs all of a core's inputs and `seen` all its outputs. A bench writes the one and reads
the other once a clock. The layout is defined only here: the harness is wired from it, and the C++,
Verilog and VHDL benches get its positions as constants.
"""

DRIVE_FLAGS = "reset", "in_valid", "out_ready", "disable", "in_last", "in_first", "dither_enable"
"""The low bits of `drive`, from bit 0. The input data lies above them."""

SEEN_FLAGS = "out_last", "out_first", "out_valid", "in_ready"
"""The high bits of `seen`. Below them are the output data and then each lane's overload bit."""

DRIVE_DATA = len(DRIVE_FLAGS)


def drive_mask(flag: str) -> int:
    return 1 << DRIVE_FLAGS.index(flag)


def drive_word(data: int = 0, **flags: int) -> int:
    """A value of `drive`, with the flags that are true set."""
    return data << DRIVE_DATA | sum(drive_mask(name) for name, value in flags.items() if value)


def reset_word(valid: int, framing: int, ready: int) -> int:
    """The value of `drive` in the first clock of a reset. `framing` sets both first and last."""
    return drive_word(
        reset=True, in_valid=valid, out_ready=ready, in_last=framing, in_first=framing
    )


def seen_index(flag: str) -> int:
    """The index of a flag in `seen` as a string, which begins with the top bit."""
    return SEEN_FLAGS[::-1].index(flag)


def bit_positions(lanes: int, input_bits: int, output_bits: int) -> dict[str, int]:
    """The position of each field of both words, and their widths, for rails of these widths."""
    overload = 2 * lanes * output_bits
    return {
        **{f"DRIVE_{flag.upper()}": bit for bit, flag in enumerate(DRIVE_FLAGS)},
        "DRIVE_DATA": DRIVE_DATA,
        "DRIVE_BITS": DRIVE_DATA + 2 * lanes * input_bits,
        "SEEN_OVERLOAD": overload,
        **{f"SEEN_{flag.upper()}": bit for bit, flag in enumerate(SEEN_FLAGS, overload + lanes)},
        "SEEN_BITS": overload + lanes + len(SEEN_FLAGS),
    }
