"""Locates the samples in a dump's output ports, using only the port map and not the RTL."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from sdchain import InputError
from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.binding import rail_pins
from sdchain_cosim.dut.pins import Pinout, split_slice
from sdchain_cosim.dut.portmap import PortMap
from sdchain_cosim.dut.sources import Port

# The column role in a dump for each role in a port map.
_COLUMNS = {f"out_{role}": role for role in ("valid", "ready", "last")}
_COLUMNS |= {role: role for role in ("overload", "reset", "reset_n", "clock_enable")}


@dataclass(frozen=True)
class OutputPacking:
    """The position of each sample in the columns of a dump.

    `rails` has the column's role and the lowest bit for I and then Q of each lane in turn. `names`
    maps a column's role to the port that the map names for it. `guessed` is true if nothing stated
    the width of a rail.
    """

    layout: Layout
    rails: tuple[tuple[str, int], ...]
    names: Mapping[str, str] = field(default_factory=dict)
    guessed: bool = False

    @classmethod
    def of(cls, layout: Layout) -> Self:
        """The default packing: all rails in one data port, with I below Q and lane 0 lowest."""
        lows = range(0, 2 * layout.lanes * layout.output_bits, layout.output_bits)
        return cls(layout, tuple(("data", low) for low in lows))

    @classmethod
    def mapped(cls, layout: Layout, port_map: PortMap, bits: int | None) -> Self:
        """The packing that a port map gives. `bits` is a rail's width, if known from elsewhere."""
        named, lanes = port_map.ports.named, layout.lanes
        data = {role: named[role] for role in named if role in ("out_data", "out_i", "out_q")}
        data = data or {"out_data": ("m_axis_tdata",)}
        bits = port_map.output_bits or bits
        widths: dict[str, int] = {}
        for role, texts in data.items():
            rails = (2 if role == "out_data" else 1) * max(lanes // len(texts), 1)
            for name, indices in map(split_slice, texts):
                whole = rails * (bits or -(-layout.code_bits // 8) * 8)
                widths[name] = max(widths.get(name, 0), max(indices, default=whole - 1) + 1)
                if indices and len(texts) == 1 and role != "out_data" and bits is None:
                    bits = max(indices) - min(indices) + 1
        if len(widths) > 2:
            raise InputError("ports: a dump holds the samples in one port or two, not in more")
        # Slices that cover only one lane are repeated for each lane, in equal parts of the port.
        sliced = [indices for texts in data.values() for _, indices in map(split_slice, texts)]
        spans = sum(max(indices) - min(indices) + 1 for indices in sliced if indices)
        shares = lanes if bits and all(sliced) and spans == 2 * bits else 1
        ports = [Port(name, "output", width * shares) for name, width in widths.items()]
        stated = port_map.replace(version=max(port_map.version, 2), lanes=lanes, output_bits=bits)
        pins = rail_pins(Pinout("the map", ports), stated, data, lanes, layout.code_bits)
        roles = dict(
            zip(widths, ["code_i", "code_q"] if len(widths) == 2 else ["data"], strict=True)
        )
        firsts = pins[:: len(pins) // (2 * lanes)]
        flags = {_COLUMNS[role]: names[0] for role, names in named.items() if role in _COLUMNS}
        return cls(
            replace(layout, output_bits=len(pins) // (2 * lanes)),
            tuple((roles[pin.port.name], pin.bit) for pin in firsts),
            names={role: name for name, role in roles.items()} | flags,
            guessed=bits is None,
        )
