"""Connects the ports of the user's register bus to `bus_drive` and `bus_seen` of the harness."""

from collections.abc import Iterator
from typing import NamedTuple

from sdchain import Design, InputError
from sdchain.records.formats import Word

from .interface import BUS_INPUTS, BUS_OUTPUTS
from .pins import Pinout, Pins
from .register_map import BusKind, RegisterMap


class BusSignal(NamedTuple):
    """One signal of a bus. `field` is its field in the harness's bus words, or None if unused."""

    field: str | None
    direction: str = "input"
    required: bool = False


def _axi(*names: str, required: bool = False) -> dict[str, BusSignal]:
    signals = {}
    for name in names:
        field = f"s_axil_{name}"
        signals[name] = BusSignal(field, "input" if field in BUS_INPUTS else "output", required)
    return signals


# The harness's bus words have the fields of AXI4-Lite, which the simpler buses reuse.
SIGNALS: dict[BusKind, dict[str, BusSignal]] = {
    "strobes": {
        "write": BusSignal("s_axil_awvalid", required=True),
        "data": BusSignal("s_axil_wdata", required=True),
        "address": BusSignal("s_axil_awaddr"),
        "commit": BusSignal("s_axil_arvalid"),
    },
    "apb": {
        "psel": BusSignal("s_axil_awvalid", required=True),
        "penable": BusSignal("s_axil_wvalid", required=True),
        "pwrite": BusSignal("s_axil_bready", required=True),
        "paddr": BusSignal("s_axil_awaddr", required=True),
        "pwdata": BusSignal("s_axil_wdata", required=True),
        "pstrb": BusSignal("s_axil_wstrb"),
        "pready": BusSignal("s_axil_awready", "output"),
        "pslverr": BusSignal("s_axil_bvalid", "output"),
        "pprot": BusSignal(None),
        "prdata": BusSignal(None, "output"),
    },
    "axi4-lite": {
        **_axi("awvalid", "awready", "awaddr", "wdata", required=True),
        **_axi("wvalid", "wready", "bvalid", "bready", required=True),
        **_axi("wstrb", "bresp", "arvalid", "araddr", "rready"),
        **dict.fromkeys(("awprot", "arprot"), BusSignal(None)),
        **dict.fromkeys(("arready", "rvalid", "rdata", "rresp"), BusSignal(None, "output")),
    },
}


def find_bus(pinout: Pinout, registers: RegisterMap) -> Iterator[tuple[str, BusSignal, Pins]]:
    """Yield the port map's key, the signal and the pins for each bus signal that the core has."""
    signals = SIGNALS[registers.bus]
    if unknown := [name for name in registers.ports if name not in signals]:
        raise InputError(
            f"registers.ports: {registers.bus} has no signal {unknown[0]!r}; it has "
            f"{', '.join(signals)}"
        )
    by_lower_name = {name.lower(): name for name in pinout.ports}
    for name, signal in signals.items():
        key = f"registers.ports.{name}"
        port = registers.ports.get(name)
        if port is None and registers.bus != "strobes":
            port = by_lower_name.get(f"{registers.prefix}{name}".lower())
        if port is None and signal.required:
            pinout.refuse(f"{key}: is required; name the port, or give the `prefix` of them all")
        if port is not None:
            pins = pinout.find(key, port, signal.direction)
            if (BUS_INPUTS | BUS_OUTPUTS).get(signal.field or "") == 1 and len(pins) != 1:
                pinout.refuse(f"{key}: {port} has {len(pins)} bits, not 1")
            yield key, signal, pins


def check_registers(registers: RegisterMap, design: Design, pins: dict[str, Pins]) -> None:
    """Check that the map's addresses and taps fit the bus, and that they hold the design's taps."""
    if "in_valid" not in pins:
        raise InputError(
            "registers: requires in_valid, so that the bench can pause the stream for a write"
        )
    data_bits, bits = min(len(pins["s_axil_wdata"]), 32), registers.tap_bits or 0
    if registers.taps and max(registers.re_bit, registers.im_bit) + bits > data_bits:
        raise InputError(f"registers.tap_bits: a tap does not fit the bus's {data_bits} data bits")
    highest = max(registers.addresses)
    if (port := pins.get("s_axil_awaddr")) and highest >> len(port):
        raise InputError(f"registers: {highest:#x} does not fit {len(port)} address bits")
    delays, word = [tap.delay for tap in registers.taps], Word(max(bits, 2), 0)
    if any(len(delay) != design.array.axes for delay in delays):
        raise InputError("registers.taps: a delay needs one entry for each of the array's axes")
    for tap in design.require_fixed().taps if delays else ():
        fits = word.min <= min(tap.re, tap.im) and max(tap.re, tap.im) <= word.max
        if (tap.re or tap.im) and not (tap.delay in delays and fits):
            raise InputError(
                f"registers.taps: has no register of {bits} bits that holds the design's tap at "
                f"delay {list(tap.delay)}, ({tap.re}, {tap.im})"
            )
