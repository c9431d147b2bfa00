"""The roles that ports can have, and `Interface`, which tells a bench how to drive one core."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate

from sdchain.records.formats import Word
from sdchain_hdl import Core

from .beats import Layout
from .pins import Pins
from .register_map import RegisterMap
from .sources import Port

DEFAULT_NAMES = {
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
# The register bus's signals and their widths. The harness packs the inputs into its port
# `bus_drive` and the outputs into `bus_seen`, in this order from bit 0.
BUS_INPUTS = {
    **{f"s_axil_{name}": 1 for name in ("awvalid", "wvalid", "bready", "arvalid", "rready")},
    **{"s_axil_wstrb": 4, "s_axil_awaddr": 16, "s_axil_araddr": 16, "s_axil_wdata": 32},
}
BUS_OUTPUTS = {
    **{"s_axil_rdata": 32, "s_axil_rresp": 2, "s_axil_bresp": 2},
    **{f"s_axil_{name}": 1 for name in ("rvalid", "bvalid", "arready", "wready", "awready")},
}

# Patterns for one word of a port's name, which may have a prefix as in tvalid or ivalid. The first
# match wins.
_NAME_PATTERNS = {
    "clock_enable": "ce|cen|a?clk_?en(able)?|a?clk_?ena|clock_?en(able)?",
    "clock": "a?clk|clock|ck",
    "reset": "n?[as]?(rst|reset)[nb]?|clr|clear",
    "valid": "valid|vld|val|dv|stb|strobe",
    "ready": "ready|rdy",
    "last": "last|eo[pfv]|end",
    "first": "first|so[pfv]|start|sync",
    "overload": "overload|overflow|ovl|ovld|ovf|ovr|ov|sat|saturated|clip|clipped|user",
    "enable": "en|ena|enb|enable",
}
_ACTIVE_LOW = re.compile(r"(rst|reset|clr|clear)_?(n|b|ni|l)(_|$)|(^|_)n_?a?(rst|reset)")
_ROLE_OF_PATTERN = {
    "input": {
        **{word: word for word in ("clock", "clock_enable", "reset", "enable")},
        **{word: f"in_{word}" for word in ("valid", "last", "first")},
        "ready": "out_ready",
    },
    "output": {
        **{word: f"out_{word}" for word in ("valid", "last", "first")},
        "ready": "in_ready",
        "overload": "overload",
    },
}


def suggested_role(port: Port) -> str | None:
    """The role that a port's name suggests, if any. Data ports are not recognized.

    The result "enable" is not a role: such a port may be a valid or a clock enable.
    """
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|\W|\d+", "_", port.name).lower()
    for word, pattern in _NAME_PATTERNS.items():
        role = _ROLE_OF_PATTERN.get(port.direction, {}).get(word)
        fits = port.bits == 1 or word == "overload"
        if role and fits and re.search(rf"(^|_)([tiodsm]|in|out)?({pattern})(in|out)?(_|$)", name):
            return "reset_n" if role == "reset" and _ACTIVE_LOW.search(name) else role
    return None


def direction_of(role: str) -> str:
    if role.endswith("_ready"):
        return "input" if role == "out_ready" else "output"
    return "input" if role.startswith(("in_", "clock", "reset", "dither")) else "output"


def generated_names(core: Core) -> dict[str, str]:
    """The port name for each role of a generated core."""
    absent = {"reset", "in_ready", "out_ready"} if core.free_running else {"reset"}
    names = {role: name for role, name in DEFAULT_NAMES.items() if role not in absent}
    if core.design.front:
        names["dither_enable"] = "dither_enable"
    return {"reset_n" if core.reset_active_low else "reset": core.reset_port, **names}


def generated_ports(core: Core) -> list[Port]:
    """The ports of a generated core."""
    lanes = core.lanes
    widths = {"in_data": lanes * core.sample_bits, "out_data": lanes * 16, "overload": lanes}
    names = sorted(generated_names(core).items(), key=lambda item: item[0] != "clock")
    ports = [Port(name, direction_of(role), widths.get(role, 1)) for role, name in names]
    return ports + bus_ports() if core.programmable else ports


def bus_positions() -> dict[str, int]:
    """The lowest bit of each bus signal in `bus_drive` or `bus_seen`, and both words' widths."""
    positions: dict[str, int] = {}
    for width, signals in (("BUS_DRIVE_BITS", BUS_INPUTS), ("BUS_SEEN_BITS", BUS_OUTPUTS)):
        starts = accumulate(signals.values(), initial=0)
        positions |= dict(zip([*map(str.upper, signals), width], starts, strict=True))
    return positions


def bus_ports() -> list[Port]:
    inputs = [Port(name, "input", bits) for name, bits in BUS_INPUTS.items()]
    return inputs + [Port(name, "output", bits) for name, bits in BUS_OUTPUTS.items()]


@dataclass(frozen=True)
class HeldInput:
    """Input bits that are held at `value`, except that set-up clock n drives `steps[n]`."""

    name: str
    pins: Pins
    value: int
    steps: tuple[int, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Interface:
    """Everything that a bench needs to know about a core's ports.

    - `names` maps each role to its port as the user wrote it, and `pins` maps it to the bits. The
      pins of in_data and out_data are I and then Q of each lane in turn, whichever ports hold them.
      The register bus's pins are listed under the default s_axil_* names.
    - `input` is the format of one rail at the port. It has `input_shift` more fraction bits than
      the design's word.
    - `held` has the inputs with fixed values, and `unread` the outputs that are not checked.
    - A stated `latency` also requires one beat per clock when nothing stalls.
    - `registers` describes the user's own register bus.
    """

    layout: Layout
    ports: tuple[Port, ...]
    names: Mapping[str, str]
    pins: Mapping[str, Pins]
    input: Word
    input_shift: int
    held: tuple[HeldInput, ...]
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
        """Whether there are interface or array ports, which Icarus Verilog does not support."""
        return any(port.bundle or port.indices for port in self.ports)

    @property
    def can_end_early(self) -> bool:
        """Whether `last` may end a vector before its last antenna."""
        framed = self.has("in_last") and self.has("in_valid") and self.short_vectors
        return framed and self.layout.lanes < self.layout.antennas

    @property
    def likely_latency(self) -> int:
        """The stated latency, or else a generous estimate. It sets the length of the stimulus."""
        return 4 * self.layout.lanes + 4 if self.latency is None else self.latency

    @property
    def lead_cycles(self) -> int:
        """Clocks from the end of a reset to the first beat.

        AXI requires valid to be low in the first clock after a reset. The set-up comes after that
        clock.
        """
        return self.setup_cycles + 1 if self.has("in_valid") or self.setup_cycles else 0

    @property
    def resetting_cycles(self) -> int:
        """The length of a reset in clocks. A core without one is flushed by idle clocks."""
        return self.reset_cycles if self.can_reset else self.likely_latency + 2

    @property
    def bench_constants(self) -> dict[str, int]:
        """The constants with which every bench drives this core. An unknown latency is -1.

        `patience` is the timeout, in cycles without a handshake. `quiet_cycles` is how long the
        bench watches for extra output after the last beat.
        """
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
