"""The harness in Verilog-2005, or in SystemVerilog where the core's ports need that."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.dut.sources import Port

from .wiring import TOP, Bit, Wiring, runs

_TEMPLATE = """\
module {name} (
  input wire clk /*verilator public_flat_rw*/,
  input wire [{drive}:0] drive /*verilator public_flat_rw*/,
  output wire [{seen}:0] seen /*verilator public_flat_rw*/,
  input wire [{bus_drive}:0] bus_drive /*verilator public_flat_rw*/,
  output wire [{bus_seen}:0] bus_seen /*verilator public_flat_rw*/
);
{body}
endmodule
"""
WAVES = """\
`ifndef VERILATOR
reg [8191:0] waves;
initial if ($value$plusargs("waves=%s", waves)) begin
  $dumpfile(waves);
  $dumpvars(0, dut);
end
`endif"""
_PER_LINE = 4


def identifier(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_$]*", name) else f"\\{name} "


def harness(
    interface: Interface,
    top: str,
    parameters: Mapping[str, str],
    *,
    name: str = TOP,
    more: str,
    initial: bool = True,
) -> str:
    """The module `name` around an instance `dut` of `top`, with the lines of `more` at its end.

    With `initial`, the core's inputs are those of a reset before the first clock.
    """
    wiring = Wiring(interface)
    own = {key: value for key, value in parameters.items() if "." not in key}
    lines = [
        *_held(wiring),
        *_registers(wiring, initial=initial),
        *(f"wire [{port.bits - 1}:0] {wiring.signals[port]};" for port in wiring.outputs),
        *_bundles(wiring),
        *(line for port in wiring.ports for line in _adapter(wiring, port)),
        f"{top} {_overrides(own.items())}dut (",
        ",\n".join(f"  .{identifier(port)}({signal})" for port, signal in _connections(wiring)),
        ");",
        f"assign seen = {_joined(wiring.seen)};",
        f"assign bus_seen = {_joined(wiring.bus_seen)};",
        more,
    ]
    return _TEMPLATE.format(
        name=name,
        drive=wiring.drive_bits - 1,
        seen=len(wiring.seen) - 1,
        bus_drive=wiring.bus_drive_bits - 1,
        bus_seen=len(wiring.bus_seen) - 1,
        body="\n".join(f"  {line}" for line in "\n".join(lines).splitlines()),
    )


def _overrides(parameters: Iterable[tuple[str, str]]) -> str:
    listed = ", ".join(f".{name}({value})" for name, value in parameters)
    return f"#({listed}) " if listed else ""


def _literal(value: int, bits: int) -> str:
    """Tools limit the length of a number, so a wide one comes in parts."""
    if bits <= 1024:
        return f"{bits}'h{value:x}"
    return f"{{{_literal(value >> 1024, bits - 1024)}, {_literal(value % 2**1024, 1024)}}}"


def _joined(bits: Sequence[Bit]) -> str:
    parts = []
    for (signal, low, inverted), count in runs(bits):
        span = f"{low + count - 1}:{low}" if count > 1 else low
        parts.append(
            f"{'~' if inverted else ''}{signal}[{span}]" if signal else f"{{{count}{{1'b{low}}}}}"
        )
    rows = (", ".join(parts[at : at + _PER_LINE]) for at in range(0, len(parts), _PER_LINE))
    return parts[0] if len(parts) == 1 else "{" + ",\n    ".join(rows) + "}"


def _held(wiring: Wiring) -> Iterator[str]:
    if not (bits := wiring.held_bits):
        return
    rest, *steps, _ = (_literal(row, bits) for row in wiring.held_rows)
    flipped = any(bit.signal for bit in wiring.held_flips)
    flips = f" ^ {_joined(wiring.held_flips)}" if flipped else ""
    if not steps:
        yield f"wire [{bits - 1}:0] held = {rest}{flips};"
        return
    yield "// The clocks since the reset pick the step of the set-up."
    yield "integer age = 0;"
    yield f"always @(posedge clk) age <= drive[0] ? 0 : age + (age <= {len(steps)});"
    yield f"wire [{bits - 1}:0] steps [0:{len(steps) + 1}];"
    yield from (f"assign steps[{n}] = {row};" for n, row in enumerate([rest, *steps, rest]))
    yield f"wire [{bits - 1}:0] held = steps[drive[0] ? 0 : age]{flips};"


def _registers(wiring: Wiring, *, initial: bool) -> Iterator[str]:
    inputs = {port: wiring.signals[port] for port in wiring.inputs}
    yield "// Inputs change on the clock edge, as they would behind a register."
    yield from (f"reg [{port.bits - 1}:0] {name};" for port, name in inputs.items())
    if initial:
        yield "// Reset is active from the start, but only once every `always @*` waits for it."
        yield "initial begin"
        for port, name in inputs.items():
            yield f"  {name} <= {_literal(wiring.initial(port), port.bits)};"
        yield "end"
    yield "always @(posedge clk) begin"
    yield from (f"  {name} <= {_joined(wiring.inputs[port])};" for port, name in inputs.items())
    yield "end"


def _bundles(wiring: Wiring) -> Iterator[str]:
    for bundle in dict.fromkeys(port.bundle for port in wiring.ports if port.bundle):
        fed = [port for port in wiring.ports if port.bundle == bundle and port.feeds_bundle]
        own = ", ".join(f".{port.name.partition('.')[2]}({wiring.signals[port]})" for port in fed)
        yield f"{bundle.definition} {_overrides(bundle.parameters)}bundle_{bundle.name} ({own});"


def _terminal(wiring: Wiring, port: Port) -> str:
    """What the core is connected to."""
    if port.bundle:
        return f"bundle_{port.name}"
    return ("words_" if port.indices else "") + wiring.signals[port]


def _adapter(wiring: Wiring, port: Port) -> Iterator[str]:
    """From a flat signal to a member of an interface or to the words of an array, or back."""
    flat, terminal, bits = wiring.signals[port], _terminal(wiring, port), port.word_bits
    if flat == terminal or port.feeds_bundle:
        return
    if not port.bundle:
        kind = f"wire {'signed ' if port.signed else ''}[{bits - 1}:0]"
        yield f"{kind} {terminal} [{port.indices[0]}:{port.indices[-1]}];"
    words = enumerate(sorted(port.indices))
    pairs = [(f"{terminal}[{index}]", f"{flat}[{n * bits}+:{bits}]") for n, index in words]
    for theirs, ours in pairs or [(terminal, flat)]:
        yield (
            f"assign {ours} = {theirs};" if port in wiring.outputs else f"assign {theirs} = {ours};"
        )


def _connections(wiring: Wiring) -> Iterable[tuple[str, str]]:
    pairs = (
        (port.bundle.name, f"bundle_{port.bundle.name}")
        if port.bundle
        else (port.name, _terminal(wiring, port))
        for port in wiring.ports
    )
    return dict(pairs).items()
