"""A core as the benches see it: its beats, and the role of each bit of its ports."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate

from sdchain.records.formats import Word
from sdchain_hdl import Core

from .beats import Layout
from .pins import Pins
from .register_map import RegisterMap
from .sources import Port

OUR_NAMES = {
    "clock": "clk",
    "reset": "rst",
    "in_data": "s_axis_tdata",
    "in_valid": "s_axis_tvalid",
    "in_ready": "s_axis_tready",
    "in_last": "s_axis_tlast",
    "out_data": "m_axis_tdata",
    "out_valid": "m_axis_tvalid",
    "out_ready": "m_axis_tready",
    "out_last": "m_axis_tlast",
    "overload": "m_axis_tuser",
}
# The register bus, in the order of the harness's words from bit 0.
BUS_INPUTS = {
    **{f"s_axil_{name}": 1 for name in ("awvalid", "wvalid", "bready", "arvalid", "rready")},
    **{"s_axil_wstrb": 4, "s_axil_awaddr": 16, "s_axil_araddr": 16, "s_axil_wdata": 32},
}
BUS_OUTPUTS = {
    **{"s_axil_rdata": 32, "s_axil_rresp": 2, "s_axil_bresp": 2},
    **{f"s_axil_{name}": 1 for name in ("rvalid", "bvalid", "arready", "wready", "awready")},
}


def direction_of(role: str) -> str:
    if role.endswith("_ready"):
        return "input" if role == "out_ready" else "output"
    return "input" if role.startswith(("in_", "clock", "reset", "dither")) else "output"


def our_names(core: Core) -> dict[str, str]:
    """The port of each role that a generated core has."""
    absent = {"reset", *(("in_ready", "out_ready") if core.free_running else ())}
    names = {role: name for role, name in OUR_NAMES.items() if role not in absent}
    if core.design.front:
        names["dither_enable"] = "dither_enable"
    return {"reset_n" if core.reset_active_low else "reset": core.reset_port, **names}


def our_ports(core: Core) -> list[Port]:
    lanes = core.lanes
    widths = {"in_data": lanes * core.sample_bits, "out_data": lanes * 16, "overload": lanes}
    names = sorted(our_names(core).items(), key=lambda item: item[0] != "clock")
    ports = [Port(name, direction_of(role), widths.get(role, 1)) for role, name in names]
    return ports + bus_ports() if core.programmable else ports


def bus_positions() -> dict[str, int]:
    """Where each signal of the register bus starts in the harness's two words, and their widths."""
    positions: dict[str, int] = {}
    for width, signals in (("BUS_DRIVE_BITS", BUS_INPUTS), ("BUS_SEEN_BITS", BUS_OUTPUTS)):
        starts = accumulate(signals.values(), initial=0)
        positions |= dict(zip([*map(str.upper, signals), width], starts, strict=True))
    return positions


def bus_ports() -> list[Port]:
    sides = {"input": BUS_INPUTS, "output": BUS_OUTPUTS}
    return [Port(name, side, bits) for side in sides for name, bits in sides[side].items()]


@dataclass(frozen=True)
class Held:
    """Input bits that have `value`, except in the clocks of the set-up, where they have `steps`."""

    name: str
    pins: Pins
    value: int
    steps: tuple[int, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Interface:
    """`names` has each role of the core, with its port as the user wrote it, and `pins` its bits.

    The pins of in_data and out_data are I and then Q of each lane in turn, whatever ports they
    lie in; those of the register bus go by our names for its ports. `input` is the format of one
    rail at the port, whose point lies `input_shift` bits above that of the design's word. A stated
    `latency` also promises one beat a clock when nothing stalls. `registers` is the user's own bus.
    """

    layout: Layout
    ports: tuple[Port, ...]
    names: Mapping[str, str]
    pins: Mapping[str, Pins]
    input: Word
    input_shift: int
    held: tuple[Held, ...]
    unread: tuple[str, ...]
    latency: int | None
    reset_cycles: int
    setup_cycles: int
    short_vectors: bool
    programmable: bool
    registers: RegisterMap | None = None
    notes: tuple[str, ...]

    def has(self, *roles: str) -> bool:
        """Whether the core has any of these roles."""
        return any(role in self.pins for role in roles)

    @property
    def can_reset(self) -> bool:
        return self.has("reset", "reset_n")

    @property
    def needs_verilator(self) -> bool:
        """Icarus Verilog has neither interface ports nor array ports."""
        return any(port.bundle or port.indices for port in self.ports)

    @property
    def can_end_early(self) -> bool:
        """Whether `last` may end a vector before its last antenna."""
        framed = self.has("in_last") and self.has("in_valid") and self.short_vectors
        return framed and self.layout.lanes < self.layout.antennas

    @property
    def likely_latency(self) -> int:
        """The stated latency, or a generous guess by which to size the stimulus."""
        return 4 * self.layout.lanes + 4 if self.latency is None else self.latency

    @property
    def lead_cycles(self) -> int:
        """Clocks from the end of a reset to the first beat.

        AXI keeps valid low in the first, and the set-up follows that one.
        """
        return self.setup_cycles + (self.has("in_valid") or self.setup_cycles > 0)

    @property
    def resetting_cycles(self) -> int:
        """The length of a reset. Without one, idle clocks flush the core's pipeline instead."""
        return self.reset_cycles if self.can_reset else self.likely_latency + 2

    @property
    def bench_facts(self) -> dict[str, int]:
        """What every bench must know in order to drive this core. An unknown latency is -1."""
        latency, roles = self.likely_latency, ("in_valid", "out_valid", "out_ready", "clock_enable")
        slack = 200 if self.latency is not None else 2000 + 2 * self.layout.group_beats
        return {
            **{f"has_{role}": self.has(role) for role in roles},
            "has_reset": self.can_reset,
            "reset_cycles": self.resetting_cycles,
            "lead_cycles": self.lead_cycles,
            "latency": -1 if self.latency is None else self.latency,
            "patience": 2 * latency + slack + self.lead_cycles,
            "quiet_cycles": 16 + min(latency, 16),
        }
