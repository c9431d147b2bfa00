"""The data sheet of a core, in Markdown."""

from collections.abc import Iterable, Sequence

from amaranth.hdl import Shape
from amaranth.lib.wiring import In

from sdchain.tuning import drive_rows
from sdchain_hdl.blocks.quantizer import Arithmetic
from sdchain_hdl.core import Core
from sdchain_hdl.cores.ports import flat_members
from sdchain_hdl.parameters.registers import REGISTERS, max_tap_norm


def _table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def describe_beat(core: Core) -> str:
    """A phrase that says what one beat carries."""
    if core.arch == "chain":
        return "a whole vector, antenna 0 in the lowest bits"
    if core.interleave > 1:
        return f"one antenna, from {core.interleave} vectors in turn"
    return "one antenna"


def describe_core(core: Core) -> str:
    options = {"programmable": core.programmable, "free-running": core.free_running}
    return " ".join([*(name for name, chosen in options.items() if chosen), core.arch, "core"])


def _describe_reset(core: Core) -> str:
    level = f"active {'low' if core.reset_active_low else 'high'}"
    if core.reset_is_async:
        return (
            f"asynchronous, {level}; hold it over a rising edge, and release it in step with `clk`"
        )
    return f"synchronous, {level}; one clock is enough"


def _array_rows(core: Core) -> list[tuple[str, str]]:
    def shape(sizes: Sequence[int]) -> str:
        return " × ".join(map(str, sizes))

    rows = [("Array", f"{shape(core.design.array.shape)} antennas")]
    if core.design.subarray:
        rows.append(("Subarrays", f"of {shape(core.design.subarray)}"))
    if whole := core.tile_of:
        rows.append(("Tile of", f"`{whole.fingerprint}`, {shape(whole.array.shape)} antennas"))
    if core.design.front and core.design.front.tile:
        rows.append(("Tile index", f"{core.tile_index}; each tile needs its own, for its dither"))
    if core.design.array.axes == 2:
        vertical = core.design.array.shape[1]
        order = f"number {vertical}h + v is the element at horizontal place h and vertical place v"
        rows.append(("Antenna order", f"{order}, both from 0; a chain's lanes have these numbers"))
    return rows


def _port_table(core: Core) -> str:
    half, word = core.sample_bits // 2, core.design.port_word
    last_beat = "a vector's last antenna"
    if core.interleave > 1:
        last_beat = "the last beat of the interleaved vectors"
    meanings = {
        "s_axis_tdata": f"each sample has I in its low {half} bits and Q in its high {half}: "
        f"{word}, sign-extended",
        "s_axis_tlast": "passes through"
        if core.arch == "chain"
        else f"{last_beat}; clears the state",
        "dither_enable": "1 adds the dither; it travels with the data, so hold it for a vector",
        "m_axis_tdata": "each sample has the I code in its low byte, the Q code in its high byte",
        "m_axis_tuser": "the overload flag of each sample",
        "m_axis_tlast": "`s_axis_tlast` of the same beat",
    }
    rows = [
        ("`clk`", "in", 1, "rising edge"),
        (f"`{core.reset_port}`", "in", 1, _describe_reset(core)),
    ]
    for name, member in flat_members(core).items():
        meaning = meanings.get(name, "AXI4-Lite" if "axil" in name else "AXI4-Stream handshake")
        direction = "in" if member.flow == In else "out"
        rows.append((f"`{name}`", direction, Shape.cast(member.shape).width, meaning))
    return _table(("Port", "Direction", "Bits", "Meaning"), rows)


def _format_table(core: Core) -> str:
    design, fixed = core.design, core.design.require_fixed()
    arithmetic = Arithmetic.of(design, max_tap_norm(core))
    code_note = f"k from 0 to {design.levels - 1} stands for level 2k - {design.levels - 1}"
    input_note = f"no overload within ±{fixed.amplitude}, with the taps below"
    if design.rms:
        input_note = f"scale to an rms of {design.rms * 2**fixed.data_frac:.4g} raw, and saturate"
    biased = f"the RTL's accumulator: the model's plus {arithmetic.bias} LSBs"
    if core.programmable:
        biased += ", with any taps that can be written"
    rows: list[tuple[object, ...]] = []
    if design.front:
        front = design.front_formats
        input_note = "the front end's sum, rounded `half_even`, then saturated"
        rows.append(("Baseband", front.input, "at the port; full scale is ±1"))
        rows.append(
            ("Front end's sum", front.accumulator, "gain times baseband, plus shaped dither; exact")
        )
    rows += [
        ("Input", arithmetic.input, input_note),
        ("Tap", core.tap_word, "real and imaginary part alike"),
        ("Accumulator", design.formats.accumulator, "the model's sum, with the taps below"),
        ("Biased accumulator", arithmetic.accumulator, f"{biased}; never wraps"),
        ("Residue", arithmetic.residue, f"rounded `{fixed.rounding}`, then clamped"),
        ("Code", f"u{arithmetic.code_bits}", code_note),
    ]
    return _table(("Word", "Format", "Note"), rows)


def _register_section(core: Core) -> list[str]:
    rows = [(f"0x{r.address:04X}", r.name, r.access, r.meaning) for r in REGISTERS]
    delays = core.tap_delays
    return [
        "## Registers",
        _table(("Address", "Name", "Access", "Meaning"), rows),
        f"The {len(delays)} taps run from delay {list(delays[0])} to {list(delays[-1])}, the last "
        "index fastest. A vector uses committed taps if its first beat is accepted after the edge "
        "at which `s_axil_bvalid` rises for the commit. Reset restores the taps above.",
    ]


def datasheet(core: Core) -> str:
    """The data sheet's text: ports, formats, latency, taps and any registers."""
    design = core.design
    taps = [(list(t.delay), t.re, t.im) for t in design.require_fixed().taps if t.re or t.im]
    timing = "from input handshake to earliest output handshake"
    if core.free_running:
        timing = "always; there is no `tready`, so the sink must take every beat"
    facts = [
        ("Design", f"`{design.fingerprint}`"),
        *_array_rows(core),
        ("Levels", design.levels),
        # A tile is fed its share of the whole array's signal, so it has that array's figures.
        *drive_rows(core.tile_of or design),
        ("Architecture", describe_core(core)),
        ("Beat", describe_beat(core)),
        ("Throughput", "one beat a clock"),
        ("Latency", f"{core.latency} clocks, {timing}"),
    ]
    parts = [
        f"# `{core.name}`",
        "A spatial sigma-delta modulator, generated by sdchain.",
        _table(("Property", "Value"), facts),
        "## Ports",
        _port_table(core),
        "## Formats",
        "sB.F is a two's complement word of B bits, F of them after the point.",
        _format_table(core),
        "## Taps",
        _table(("Delay", "Real, raw", "Imaginary, raw"), taps) if taps else "All taps are zero.",
        *(_register_section(core) if core.programmable else ()),
    ]
    return "\n\n".join(parts) + "\n"
