"""Writes the harness in Verilog-2005, or in SystemVerilog if the core's ports need that."""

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

    With `initial`, the core's inputs start at the values that they have during a reset.
    """
    wiring = Wiring(interface)
    connections = _connections(wiring).items()
    top_parameters = {key: value for key, value in parameters.items() if "." not in key}
    lines = [
        *_held_inputs(wiring),
        *_input_registers(wiring, initial=initial),
        *(f"wire [{port.bits - 1}:0] {wiring.signals[port]};" for port in wiring.outputs),
        *_bundles(wiring),
        *(line for port in wiring.ports for line in _adapter(wiring, port)),
        f"{top} {_overrides(top_parameters.items())}dut (",
        ",\n".join(f"  .{identifier(port)}({signal})" for port, signal in connections),
        ");",
        f"assign seen = {_concatenation(wiring.seen)};",
        f"assign bus_seen = {_concatenation(wiring.bus_seen)};",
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
    """A hex literal. Tools limit the length of a literal, so a wide one is a concatenation."""
    if bits <= 1024:
        return f"{bits}'h{value:x}"
    return f"{{{_literal(value >> 1024, bits - 1024)}, {_literal(value % 2**1024, 1024)}}}"


def _concatenation(bits: Sequence[Bit]) -> str:
    parts = []
    for (signal, low, inverted), count in runs(bits):
        span = f"{low + count - 1}:{low}" if count > 1 else low
        if signal:
            parts.append(f"{'~' if inverted else ''}{signal}[{span}]")
        else:
            parts.append(f"{{{count}{{1'b{low}}}}}")
    rows = (", ".join(parts[n : n + _PER_LINE]) for n in range(0, len(parts), _PER_LINE))
    return parts[0] if len(parts) == 1 else "{" + ",\n    ".join(rows) + "}"


def _held_inputs(wiring: Wiring) -> Iterator[str]:
    if not (bits := wiring.held_bits):
        return
    constants, *steps, _ = (_literal(row, bits) for row in wiring.held_rows)
    flipped = any(bit.signal for bit in wiring.held_flips)
    flips = f" ^ {_concatenation(wiring.held_flips)}" if flipped else ""
    if not steps:
        yield f"wire [{bits - 1}:0] held = {constants}{flips};"
        return
    yield "// age counts the clocks since the reset, and selects the step of the set-up."
    yield "integer age = 0;"
    yield f"always @(posedge clk) age <= drive[0] ? 0 : age + (age <= {len(steps)});"
    yield f"wire [{bits - 1}:0] steps [0:{len(steps) + 1}];"
    yield from (
        f"assign steps[{n}] = {row};" for n, row in enumerate([constants, *steps, constants])
    )
    yield f"wire [{bits - 1}:0] held = steps[drive[0] ? 0 : age]{flips};"


def _input_registers(wiring: Wiring, *, initial: bool) -> Iterator[str]:
    inputs = {port: wiring.signals[port] for port in wiring.inputs}
    yield "// Inputs change on the clock edge, as they would behind a register."
    yield from (f"reg [{port.bits - 1}:0] {name};" for port, name in inputs.items())
    if initial:
        yield "// Start in reset. The assignments are nonblocking so that they trigger `always @*`."
        yield "initial begin"
        for port, name in inputs.items():
            yield f"  {name} <= {_literal(wiring.initial(port), port.bits)};"
        yield "end"
    yield "always @(posedge clk) begin"
    yield from (
        f"  {name} <= {_concatenation(wiring.inputs[port])};" for port, name in inputs.items()
    )
    yield "end"


def _bundles(wiring: Wiring) -> Iterator[str]:
    for bundle in dict.fromkeys(port.bundle for port in wiring.ports if port.bundle):
        inputs = [port for port in wiring.ports if port.bundle == bundle and port.is_bundle_input]
        listed = ", ".join(
            f".{port.name.partition('.')[2]}({wiring.signals[port]})" for port in inputs
        )
        overrides = _overrides(bundle.parameters)
        yield f"{bundle.definition} {overrides}bundle_{bundle.name} ({listed});"


def _port_signal(wiring: Wiring, port: Port) -> str:
    """The name of the signal that is connected to the core's port."""
    if port.bundle:
        return f"bundle_{port.name}"
    return ("words_" if port.indices else "") + wiring.signals[port]


def _adapter(wiring: Wiring, port: Port) -> Iterator[str]:
    """Assignments between a port's flat signal and its interface member or array elements."""
    flat, connected, bits = wiring.signals[port], _port_signal(wiring, port), port.word_bits
    if flat == connected or port.is_bundle_input:
        return
    if not port.bundle:
        kind = f"wire {'signed ' if port.signed else ''}[{bits - 1}:0]"
        yield f"{kind} {connected} [{port.indices[0]}:{port.indices[-1]}];"
    words = enumerate(sorted(port.indices))
    pairs = [(f"{connected}[{index}]", f"{flat}[{n * bits}+:{bits}]") for n, index in words]
    for element, flat_part in pairs or [(connected, flat)]:
        if port in wiring.outputs:
            yield f"assign {flat_part} = {element};"
        else:
            yield f"assign {element} = {flat_part};"


def _connections(wiring: Wiring) -> dict[str, str]:
    """The signal for each port of the core. An interface is one port for all its members."""
    connections = {}
    for port in wiring.ports:
        if port.bundle:
            connections[port.bundle.name] = f"bundle_{port.bundle.name}"
        else:
            connections[port.name] = _port_signal(wiring, port)
    return connections
