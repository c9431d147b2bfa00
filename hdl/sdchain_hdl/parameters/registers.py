"""The register map of a programmable core, shared by the RTL, the data sheet and the C header."""

from dataclasses import dataclass

from sdchain import Design, InputError

from .record import REGISTER_BITS, Parameters

ADDRESS_BITS = 16
IDENTITY = 0x53444301  # "SDC", then the version of this map
ID, TAP_COUNT, COMMIT, OVERLOADS = 0x0000, 0x0004, 0x0008, 0x000C
SHADOW, ACTIVE = 0x4000, 0x8000
TAP_STRIDE = 8


@dataclass(frozen=True)
class Register:
    name: str
    address: int
    access: str
    meaning: str


REGISTERS = (
    Register("ID", ID, "read", f"0x{IDENTITY:08X}: the letters SDC and the map's version"),
    Register("TAP_COUNT", TAP_COUNT, "read", "the number of complex taps"),
    Register(
        "COMMIT",
        COMMIT,
        "read, write",
        "write 1 to commit the shadow taps; reads 1 until they are active",
    ),
    Register(
        "OVERLOADS",
        OVERLOADS,
        "read, write",
        "output samples taken with the overload flag, saturating; a write sets it, so 0 clears it",
    ),
    Register("SHADOW", SHADOW, "read, write", "tap n: real part at + 8n, imaginary at + 8n + 4"),
    Register("ACTIVE", ACTIVE, "read", "the taps in use, laid out as SHADOW"),
)


def tap_parts(core: Parameters, design: Design) -> list[int]:
    """The design's raw taps in the order of the registers, real part then imaginary."""
    taps = {tap.delay: (tap.re, tap.im) for tap in design.require_fixed().taps}
    return [part for delay in core.tap_delays for part in taps.get(delay, (0, 0))]


def _hardwired_settings(design: Design) -> dict[str, object]:
    """The design's settings that are fixed in the hardware, and so cannot be reprogrammed."""
    fixed = design.require_fixed()
    return {
        "levels": design.levels,
        "array.shape": list(design.array.shape),
        "subarray": list(design.loop_shape),
        **fixed.model_dump(include={"data_frac", "coef_frac", "error_frac", "rounding"}),
    }


def register_writes(core: Parameters, design: Design) -> list[tuple[int, int]]:
    """The (address, unsigned 32-bit value) writes that make a programmable core run `design`.

    They set every shadow tap, zeros included, and end with the commit. A design with other
    levels, shape, subarray, fraction lengths or rounding, or a tap beyond the order or the tap
    word, raises `InputError`.
    """
    if not core.programmable:
        raise InputError("the core has fixed taps and no registers; make it programmable")
    given = _hardwired_settings(design)
    for key, value in _hardwired_settings(core.design).items():
        if given[key] != value:
            raise InputError(f"{key}: the core is built for {value}; the design has {given[key]}")
    core.check_reach(design)
    parts, word = tap_parts(core, design), core.tap_word
    if wide := [part for part in parts if not word.min <= part <= word.max]:
        raise InputError(f"taps: the raw part {wide[0]} does not fit the core's tap word, {word}")
    words = [part % (1 << REGISTER_BITS) for part in parts]
    return [*((SHADOW + 4 * n, word) for n, word in enumerate(words)), (COMMIT, 1)]


def max_tap_norm(core: Parameters) -> int | None:
    """The largest raw Σ(|Re g| + |Im g|) that the tap registers can hold; `None` for fixed taps."""
    return -2 * len(core.tap_delays) * core.tap_word.min if core.programmable else None
