"""The Verilog around the core, which gives every core the same few ports.

With one word in and one word out, a clock cycle costs the bench one write and one read.
"""

from collections.abc import Mapping

from sdchain_cosim.dut.interface import BUS_INPUTS, BUS_OUTPUTS, Interface

TOP = "sdchain_harness"

_TEMPLATE = """\
`timescale 1ns/1ps
module {TOP} (
  input wire clk /*verilator public_flat_rw*/,
  input wire [{drive}:0] drive /*verilator public_flat_rw*/,
  output wire [{seen}:0] seen /*verilator public_flat_rw*/,
  input wire [{bus_drive}:0] bus_drive /*verilator public_flat_rw*/,
  output wire [{bus_seen}:0] bus_seen /*verilator public_flat_rw*/
);
  // Inputs change on the clock edge, as they would behind a register.
  reg [{drive}:0] applied;
  reg [{bus_drive}:0] bus_applied;
  // Reset is high from the start, but only once every `always @*` is waiting for it.
  initial begin applied <= 1; bus_applied <= 0; end
  always @(posedge clk) begin applied <= drive; bus_applied <= bus_drive; end
{wires}
  {top} {parameters}dut (
{connections}
  );
`ifndef VERILATOR
  reg [8191:0] waves;
  initial if ($value$plusargs("waves=%s", waves)) begin
    $dumpfile(waves);
    $dumpvars(0, dut);
  end
`endif
endmodule
"""


def _slices(word: str, fields: Mapping[str, int]) -> dict[str, str]:
    """Each field's part of `word`, the first lowest."""
    parts, low = {}, 0
    for name, bits in fields.items():
        parts[name] = f"{word}[{low + bits - 1}:{low}]"
        low += bits
    return parts


def _rails(word: str, low: int, bits: int, lanes: int, side: str) -> dict[str, str]:
    """The I and the Q of every lane, gathered from data that starts at bit `low` of `word`."""
    rails = {}
    for rail, name in enumerate("iq"):
        starts = [low + (2 * lane + rail) * bits for lane in reversed(range(lanes))]
        rails[f"{side}_{name}"] = f"{{{', '.join(f'{word}[{s}+:{bits}]' for s in starts)}}}"
    return rails


def harness(interface: Interface, top: str, parameters: Mapping[str, str]) -> str:
    """The module `TOP` around an instance of `top`.

    From bit 0, `drive` is reset, in_valid, out_ready, in_last, in_first and the input data, and
    is registered. `seen` is the output data, overload, out_last, out_first, out_valid and
    in_ready. An absent in_ready reads as 1, and any other absent output as 0.
    """
    layout, lanes = interface.layout, interface.layout.lanes
    flags = dict.fromkeys(["reset", "in_valid", "out_ready", "in_last", "in_first"], 1)
    inputs = {**flags, "in_data": 2 * lanes * layout.input_bits}
    outputs = {"out_data": 2 * lanes * layout.output_bits, "overload": lanes}
    outputs |= dict.fromkeys(["out_last", "out_first", "out_valid", "in_ready"], 1)
    signals = {
        "clock": "clk",
        "reset_n": "!applied[0]",
        **_slices("applied", inputs),
        **_rails("applied", len(flags), layout.input_bits, lanes, "in"),
        **{role: role for role in outputs},
        **_rails("out_data", 0, layout.output_bits, lanes, "out"),
    }
    wires = [f"wire [{bits - 1}:0] {role};" for role, bits in outputs.items()]
    absent = [role for role in list(outputs)[1:] if role not in interface.ports]
    wires += [f"assign {role} = {int(role == 'in_ready')};" for role in absent]
    wires.append(f"assign seen = {{{', '.join(reversed(outputs))}}};")
    connections = {port: signals[role] for role, port in interface.ports.items()}
    connections |= interface.constants
    if interface.programmable:
        connections |= _slices("bus_applied", BUS_INPUTS) | _slices("bus_seen", BUS_OUTPUTS)
    overrides = ", ".join(f".{name}({value})" for name, value in parameters.items())
    return _TEMPLATE.format(
        TOP=TOP,
        drive=sum(inputs.values()) - 1,
        seen=sum(outputs.values()) - 1,
        bus_drive=sum(BUS_INPUTS.values()) - 1,
        bus_seen=sum(BUS_OUTPUTS.values()) - 1,
        wires="\n".join(f"  {line}" for line in wires),
        top=f"\\{top} ",
        parameters=f"#({overrides}) " if overrides else "",
        connections=",\n".join(f"    .\\{port} ({signal})" for port, signal in connections.items()),
    )
