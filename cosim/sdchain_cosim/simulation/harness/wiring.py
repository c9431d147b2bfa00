"""Decides what each bit of a core's ports connects to, for the Verilog and the VHDL harness."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sdchain_cosim.dut.interface import BUS_INPUTS, BUS_OUTPUTS, Interface
from sdchain_cosim.dut.sources import Pin, Port
from sdchain_cosim.simulation.bench.sdchain_bench.words import (
    DRIVE_DATA,
    DRIVE_FLAGS,
    SEEN_FLAGS,
    drive_word,
)

TOP = "sdchain_harness"
# Roles that are driven with the inverse of a flag of `drive`.
_INVERSES = {"reset_n": "reset", "clock_enable": "disable"}


class Bit(NamedTuple):
    """Bit `place` of a signal. If `signal` is empty, it is a constant with the value `place`."""

    signal: str
    place: int
    inverted: bool = False


class Run(NamedTuple):
    """`length` consecutive bits, of which `first` is the lowest."""

    first: Bit
    length: int


def runs(bits: Sequence[Bit]) -> list[Run]:
    """Group the bits into slices, the highest first. Equal constants also form one slice."""
    slices: list[Run] = []
    for bit in bits:
        if slices:
            first, length = slices[-1]
            next_place = first.place + length if first.signal else first.place
            if bit == first._replace(place=next_place):
                slices[-1] = Run(first, length + 1)
                continue
        slices.append(Run(bit, 1))
    return slices[::-1]


def seen_pins(interface: Interface) -> list[Pin | int]:
    """The bits of `seen`. An absent in_ready reads as 1, and any other absent output as 0."""
    pins = interface.pins
    bits: list[Pin | int] = [*pins["out_data"], *pins.get("overload", [0] * interface.layout.lanes)]
    for role in SEEN_FLAGS:
        bits += pins.get(role, [1 if role == "in_ready" else 0])
    return bits


class Wiring:
    """The source of each input bit of a core, and of each bit of `seen`.

    Every input of the core comes from a register. Inputs with fixed values are bits of the signal
    `held`, which steps through `held_rows` after a reset. The first and the last row have the
    constants, and the rows between have the set-up. If the register bus also drives such a pin, the
    bus's bit is in `held_flips`, and is XORed with the row.
    """

    def __init__(self, interface: Interface) -> None:
        layout = interface.layout
        self.drive_bits = DRIVE_DATA + 2 * layout.lanes * layout.input_bits
        self.bus_drive_bits = sum(BUS_INPUTS.values())
        self.held_bits, self.held_rows = 0, [0] * (interface.setup_cycles + 2)
        sources = dict(_driven(interface))
        self.held_flips: list[Bit] = []
        for held in interface.held:
            self.held_flips += (sources.get(pin, Bit("", 0)) for pin in held.pins)
            sources |= {pin: Bit("held", self.held_bits + n) for n, pin in enumerate(held.pins)}
            for row, value in enumerate((held.value, *held.steps, held.value)):
                self.held_rows[row] |= value % (1 << len(held.pins)) << self.held_bits
            self.held_bits += len(held.pins)

        clocks = {pin.port for pin in interface.pins.get("clock", ())}
        driven = {pin.port for pin in sources}
        self.ports = [port for port in interface.ports if port.bits]
        self.signals = _signal_names(self.ports, driven) | dict.fromkeys(clocks, "clk")
        self.inputs = {
            port: [sources.get(Pin(port, bit), Bit("", 0)) for bit in range(port.bits)]
            for port in self.ports
            if port in driven
        }
        self.outputs = [port for port in self.ports if port not in driven | clocks]
        self.seen = [self._read(pin) for pin in seen_pins(interface)]
        self.bus_seen = []
        for name, bits in BUS_OUTPUTS.items():
            read = [self._read(pin) for pin in interface.pins.get(name, ())[:bits]]
            self.bus_seen += read + [Bit("", 0)] * (bits - len(read))

    def _read(self, pin: Pin | int) -> Bit:
        return Bit(self.signals[pin.port], pin.bit) if isinstance(pin, Pin) else Bit("", pin)

    def initial(self, port: Port) -> int:
        """An input's value before the first clock, which is its value during a reset."""
        words = {
            "drive": drive_word(reset=True),
            "bus_drive": 0,
            "held": self.held_rows[0],
            "": 0b10,  # Bit n of this is n, which gives a constant its own value.
        }
        bits = (words[bit.signal] >> bit.place & 1 ^ bit.inverted for bit in self.inputs[port])
        return sum(bit << place for place, bit in enumerate(bits))


def _driven(interface: Interface) -> Iterator[tuple[Pin, Bit]]:
    """Yield each input pin that has a role, with its source in `drive` or `bus_drive`."""
    for role in (*DRIVE_FLAGS, *_INVERSES):
        flag = Bit("drive", DRIVE_FLAGS.index(_INVERSES.get(role, role)), role in _INVERSES)
        yield from ((pin, flag) for pin in interface.pins.get(role, ()))
    rail_bits = interface.layout.input_bits
    for place, pin in enumerate(interface.pins["in_data"]):
        rail, bit = divmod(place, interface.input.bits)
        if (weight := bit - interface.input_shift) >= 0:
            yield pin, Bit("drive", DRIVE_DATA + rail * rail_bits + min(weight, rail_bits - 1))
        else:
            yield pin, Bit("", 0)
    low = 0
    for name, bits in BUS_INPUTS.items():
        for bit, pin in enumerate(interface.pins.get(name, ())):
            yield pin, Bit("bus_drive", low + bit) if bit < bits else Bit("", 0)
        low += bits


def _signal_names(ports: Sequence[Port], driven: set[Port]) -> dict[Port, str]:
    """A legal name for each port's signal, which is unique even if case is ignored."""
    names: dict[str, Port] = {}
    for number, port in enumerate(ports):
        words = re.findall(r"[a-z0-9]+", port.name.lower())
        name = "_".join(["to" if port in driven else "from", *words])
        names[f"port{number}_{name}" if name in names or not words else name] = port
    return {port: name for name, port in names.items()}
