"""Writes the self-checking testbench for a folder of vectors, from bench.v or bench.vhd."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import resources
from typing import Literal

from sdchain import InputError
from sdchain_cosim.dut.interface import Interface, bus_positions
from sdchain_cosim.dut.sources import Pin, Port
from sdchain_cosim.dut.state import StateVariable
from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.bench.sdchain_bench.words import bit_positions
from sdchain_cosim.simulation.harness import verilog, vhdl
from sdchain_cosim.stimulus.histories import SHORT

from .blocks import DitherPattern
from .sequences import ZEROS, BenchSequence

Language = Literal["verilog", "vhdl"]
SUFFIXES: dict[Language, str] = {"verilog": "v", "vhdl": "vhd"}

_POWER_UP = """\
`ifndef SDCHAIN_NO_POWER_UP
// From copy {zeros} on, registers without an initial value start as zeros, ones or random bits.
// The seed is scrambled because small seeds would all give the same first numbers.
integer seed = COPY * 32'h9e3779b9, word;
function [{top}:0] woken(input unused);
  integer n;
  for (n = 0; n <= {top}; n = n + 32)
    woken[n+:32] = COPY == {zeros} ? 0 : COPY == {zeros} + 1 ? -1 : $random(seed);
endfunction
`ifdef VERILATOR
`define SDCHAIN_UNKNOWN(value) 1
`else
`define SDCHAIN_UNKNOWN(value) ^value === 1'bx
`endif
initial if (COPY >= {zeros}) begin
  #1;
{lines}
end
`endif"""


@dataclass(frozen=True, kw_only=True)
class TestbenchFile:
    """Fills the template of one testbench.

    The bench sends the `sequences`, sets the variables in `registers` at each power-up, and prints
    the lines of `unchecked` at its end.
    """

    target: Target
    language: Language
    sequences: Sequence[BenchSequence]
    registers: Sequence[StateVariable]
    unchecked: Sequence[str]
    dither: DitherPattern = field(default_factory=DitherPattern)

    @property
    def file_name(self) -> str:
        return f"{self.target.core.name}_tb.{SUFFIXES[self.language]}"

    def text(self, samples: int, sums: Mapping[str, str]) -> str:
        core, interface = self.target.core, self.target.interface
        names, flags = interface.names, self._dumped_flags()
        handshakes = [names[role] for role in ("in_ready", "out_valid") if role in names]
        language_fields = self._vhdl_fields if self.language == "vhdl" else self._verilog_fields
        values = {
            "DESIGN": core.design.fingerprint,
            "NAME": core.name,
            "TOP": verilog.identifier(self.target.sources.top),
            "CORE": f"the {'programmable ' if core.programmable else ''}{core.arch} core",
            "PATIENCE": 2000 + 2 * (interface.likely_latency + interface.layout.group_beats),
            "QUIET": 64 + interface.likely_latency,
            "HANDSHAKES": self._quoted(" or ".join(handshakes))[1:-1],
            "OUT_VALID": self._quoted(names.get("out_valid", "valid"))[1:-1],
            "DUMP_HEADER": ",".join(["code_i", "code_q", *flags]),
            **sums,
            **language_fields(samples),
        }
        file = resources.files(__package__).joinpath(f"bench.{SUFFIXES[self.language]}")
        return re.sub(r"@([A-Z_]+)@", lambda found: str(values[found[1]]), file.read_text("utf-8"))

    def _dumped_flags(self) -> dict[str, int]:
        has = self.target.interface.has
        return {name: n for n, name in enumerate(("overload", "last")) if has(name, f"out_{name}")}

    def _constants(self, samples: int) -> dict[str, int]:
        interface, layout = self.target.interface, self.target.interface.layout
        shared = {name.upper(): int(value) for name, value in interface.bench_constants.items()}
        # This bench has its own timeout and quiet time, which `text` fills in.
        del shared["PATIENCE"], shared["QUIET_CYCLES"]
        flags = enumerate(("overload", "out_last", "out_first"))
        return {
            "SAMPLES": samples,
            "ANTENNAS": layout.antennas,
            "INTERLEAVE": layout.interleave,
            "LANES": layout.lanes,
            "GROUP_BEATS": layout.group_beats,
            "CHAIN": int(layout.passes_last),
            "IN_BITS": 2 * layout.input_bits,
            "WORD_BITS": layout.output_bits,
            **bit_positions(layout.lanes, layout.input_bits, layout.output_bits),
            "BUS_DRIVE_BITS": bus_positions()["BUS_DRIVE_BITS"],
            "LEVELS": len(layout.code_words),
            "COMPARED": sum(1 << bit for bit, role in flags if interface.has(role)),
            "DITHER_OFF_FIRST": self.dither.first,
            "DITHER_OFF_END": self.dither.end,
            "DITHER_PAUSE": self.dither.pause or 2**30,
            "COPIES": 1 + max(sequence.copy for sequence in self.sequences),
            "LONG_STALL_CYCLES": SHORT.idle_clocks,
            **shared,
            "LATENCY": 0 if interface.has("out_valid") else shared["LATENCY"],
        }

    def _code_word_bits(self) -> list[str]:
        layout = self.target.interface.layout
        bits = layout.output_bits
        return [f"{word % (1 << bits):0{bits}b}" for word in reversed(layout.code_words)]

    def _quoted(self, text: str) -> str:
        text = re.sub(r"[^ -~]", "?", text)
        if self.language == "vhdl":
            return '"' + text.replace('"', '""') + '"'
        return '"' + re.sub(r'[\\"]', r"\\\g<0>", text).replace("%", "%%") + '"'

    def _sequence_and_print_calls(self, print_call: str) -> dict[str, str]:
        sequences = (
            f'"{sequence.name}", {", ".join(f"{n:d}" for n in sequence[1:])}'
            for sequence in self.sequences
        )
        lines = (
            f"{print_call}({self._quoted(f'not checked: {line}')});" for line in self.unchecked
        )
        return {
            "PLAYS": "\n".join(f"    play({sequence});" for sequence in sequences),
            "UNCHECKED": "\n".join(lines),
        }

    def _verilog_fields(self, samples: int) -> dict[str, str]:
        target, interface = self.target, self.target.interface
        if record := next((p for p in interface.ports if p.is_member and not p.bundle), None):
            raise InputError(f"language: Verilog cannot connect the record member {record.name}")
        constants, layout = self._constants(samples), interface.layout
        plain_codes = tuple(range(len(layout.code_words)))
        default_coding = layout.output_bits == 8 and layout.code_words == plain_codes
        has_both_flags = interface.has("overload") and interface.has("out_last")
        # A MAPPED core's output does not fit the words of expected.hex, so its dump is a table.
        constants["MAPPED"] = 0 if default_coding and has_both_flags else 1
        more = "\n".join(["parameter COPY = 0;", *self._power_up()])
        parameters, name = target.sources.parameters, f"{target.core.name}_harness"
        flags = self._dumped_flags().values()
        return {
            "HARNESS": verilog.harness(interface, "`SDCHAIN_DUT", parameters, name=name, more=more),
            "CONSTANTS": "\n".join(f"  localparam {key} = {n};" for key, n in constants.items()),
            "WORDS": ", ".join(f"{len(word)}'b{word}" for word in self._code_word_bits()),
            "DUMP_ROW": ", ".join(
                [f'"%0d,%0d{",%b" * len(flags)}", i, q', *(f"flags[{n}]" for n in flags)]
            ),
            **self._sequence_and_print_calls("      $display"),
        }

    def _power_up(self) -> Iterator[str]:
        lines = []
        for register in self.registers:
            name, loop = f"dut.{register.path}", ""
            if register.words:
                name += "[word]"
                first, last = register.words
                loop = f"for (word = {first}; word <= {last}; word = word + 1) "
            guard = "" if register.two_state else f"if (`SDCHAIN_UNKNOWN({name})) "
            lines.append(f"  {loop}{guard}{{{name}}} = woken(0);")
        if lines:
            top_bit = -(-max(register.bits for register in self.registers) // 32) * 32 - 1
            yield _POWER_UP.format(top=top_bit, zeros=ZEROS, lines="\n".join(lines))

    def _vhdl_fields(self, samples: int) -> dict[str, str]:
        target, constants = self.target, self._constants(samples)
        interface = target.interface
        if not target.sources.is_vhdl:
            interface = _with_vhdl_formals(interface)
        name = f"{target.core.name}_harness"
        return {
            "HARNESS": vhdl.harness(
                interface, target.sources.top, target.sources.parameters, name=name
            ),
            "CONSTANTS": "\n".join(
                f"  constant {k} : natural := {n};" for k, n in constants.items()
            ),
            "WORDS": ", ".join(f'"{word}"' for word in self._code_word_bits()),
            **self._sequence_and_print_calls("    say"),
        }


def _with_vhdl_formals(interface: Interface) -> Interface:
    """The interface of a Verilog core, with its ports named as std_logic or std_logic_vector."""
    if interface.needs_verilator:
        raise InputError("language: VHDL cannot connect SystemVerilog interfaces or array ports")

    def with_formals(port: Port) -> Port:
        left, right = port.bounds or (port.bits - 1, 0)
        indices = range(right, left + 1) if left >= right else range(right, left - 1, -1)
        formals = [f"{port.name}({index})" for index in indices]
        return replace(port, formals=tuple(formals) if port.bits > 1 else (port.name,))

    ports = {port.name: with_formals(port) for port in interface.ports}

    def on_new_ports(pins: Sequence[Pin]) -> tuple[Pin, ...]:
        return tuple(Pin(ports[port.name], bit) for port, bit in pins)

    return replace(
        interface,
        ports=tuple(ports.values()),
        pins={role: on_new_ports(pins) for role, pins in interface.pins.items()},
        held=tuple(replace(item, pins=on_new_ports(item.pins)) for item in interface.held),
    )
