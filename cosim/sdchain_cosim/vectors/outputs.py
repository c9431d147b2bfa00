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
        names_of, lanes = port_map.ports.named, layout.lanes
        data_ports = {
            role: names_of[role] for role in names_of if role in ("out_data", "out_i", "out_q")
        }
        data_ports = data_ports or {"out_data": ("m_axis_tdata",)}
        bits = port_map.output_bits or bits
        widths: dict[str, int] = {}
        for role, slices in data_ports.items():
            rails = (2 if role == "out_data" else 1) * max(lanes // len(slices), 1)
            for name, indices in map(split_slice, slices):
                port_bits = rails * (bits or -(-layout.code_bits // 8) * 8)
                widths[name] = max(widths.get(name, 0), max(indices, default=port_bits - 1) + 1)
                if indices and len(slices) == 1 and role != "out_data" and bits is None:
                    bits = max(indices) - min(indices) + 1
        if len(widths) > 2:
            raise InputError("ports: a dump holds the samples in one port or two, not in more")
        # Slices that cover only one lane are repeated for each lane, in equal parts of the port.
        slice_indices = [
            indices for slices in data_ports.values() for _, indices in map(split_slice, slices)
        ]
        sliced_bits = sum(max(indices) - min(indices) + 1 for indices in slice_indices if indices)
        repeats = lanes if bits and all(slice_indices) and sliced_bits == 2 * bits else 1
        ports = [Port(name, "output", width * repeats) for name, width in widths.items()]
        full_map = port_map.replace(version=max(port_map.version, 2), lanes=lanes, output_bits=bits)
        pins = rail_pins(Pinout("the map", ports), full_map, data_ports, lanes, layout.code_bits)
        column_roles = ["code_i", "code_q"] if len(widths) == 2 else ["data"]
        roles = dict(zip(widths, column_roles, strict=True))
        lowest_pins = pins[:: len(pins) // (2 * lanes)]
        flags = {_COLUMNS[role]: names[0] for role, names in names_of.items() if role in _COLUMNS}
        return cls(
            replace(layout, output_bits=len(pins) // (2 * lanes)),
            tuple((roles[pin.port.name], pin.bit) for pin in lowest_pins),
            names={role: name for name, role in roles.items()} | flags,
            guessed=bits is None,
        )
