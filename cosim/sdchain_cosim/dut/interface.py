"""Matching the ports that a core really has with the roles that the bench needs."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NoReturn

from sdchain import Design, InputError
from sdchain.records.formats import Word
from sdchain_hdl import Core

from .beats import Layout
from .portmap import PortMap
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
_REPLACED_BY = {"reset": "reset_n", "in_data": "in_i", "out_data": "out_i"}


@dataclass(frozen=True, kw_only=True)
class Interface:
    """A core as the bench sees it. `ports` gives the port of each role that it has.

    A stated `latency` also promises one beat a clock when nothing stalls.
    """

    layout: Layout
    ports: Mapping[str, str]
    constants: Mapping[str, str]
    latency: int | None
    reset_cycles: int = 1
    programmable: bool = False

    @classmethod
    def of(cls, core: Core) -> "Interface":
        """The interface of a generated core."""
        layout = Layout(
            antennas=core.design.array.antennas,
            lanes=core.lanes,
            interleave=core.interleave,
            input_bits=core.sample_bits // 2,
            passes_last=core.arch == "chain",
        )
        absent = {"reset", *(("in_ready", "out_ready") if core.free_running else ())}
        ports = {role: name for role, name in OUR_NAMES.items() if role not in absent}
        ports["reset_n" if core.reset_active_low else "reset"] = core.reset_port
        return cls(
            layout=layout,
            ports=ports,
            constants={},
            latency=core.latency,
            programmable=core.programmable,
        )

    @property
    def likely_latency(self) -> int:
        """The stated latency, or a generous guess by which to size the stimulus."""
        return 4 * self.layout.lanes + 4 if self.latency is None else self.latency


def _is_input(role: str) -> bool:
    if role.endswith("_ready"):
        return role == "out_ready"
    return role.startswith(("in_", "clock", "reset"))


class Binder:
    """Checks a port map, or our own names, against the ports that the compiler found."""

    def __init__(
        self,
        top: str,
        found: list[Port],
        port_map: PortMap | None,
        names: Mapping[str, str] = OUR_NAMES,
    ) -> None:
        self._top, self._map = top, port_map or PortMap()
        self._found = {port.name: port for port in found}
        self._roles: dict[str, str] = self._map.ports.model_dump(exclude_none=True)
        taken = {*self._roles.values(), *self._map.constants}
        for role, name in names.items():
            free = role not in self._roles and _REPLACED_BY.get(role) not in self._roles
            needed = port_map is None or role == "clock" or role in _REPLACED_BY
            if free and (needed or (name in self._found and name not in taken)):
                self._roles[role] = name

    def bind(self, design: Design, ours: Interface, latency: int | None) -> Interface:
        """The interface of the user's core, which orders its samples as `ours` does."""
        lanes = ours.layout.lanes
        for role, name in self._roles.items():
            port = self._port(name, role, "input" if _is_input(role) else "output")
            bits = lanes if role == "overload" else 1
            if not role.endswith(("_data", "_i", "_q")) and port.bits != bits:
                self._refuse(f"{role}: {name} has {port.bits} bits, not {bits}")
        for name, bits in (BUS_INPUTS | BUS_OUTPUTS).items() if ours.programmable else ():
            port = self._port(name, "register bus", "input" if name in BUS_INPUTS else "output")
            if port.bits != bits:
                self._refuse(f"register bus: {name} has {port.bits} bits, not {bits}")
        levels, top = self._map.output == "levels", design.levels - 1
        least = Word.holding(-top, top, 0).bits if levels else design.formats.code_bits
        layout = replace(
            ours.layout,
            input_bits=self._rail_bits("in", lanes, design.formats.input.bits),
            output_bits=self._rail_bits("out", lanes, least),
            signed_levels=levels,
        )
        self._check_handshake(latency)
        return replace(
            ours,
            layout=layout,
            ports=self._roles,
            constants=self._constants(ours.programmable),
            latency=latency,
            reset_cycles=self._map.reset_cycles,
        )

    def _refuse(self, reason: str) -> NoReturn:
        listed = "".join(f"\n  {port}" for port in self._found.values()) or " none"
        raise InputError(f"{reason}\nThe ports of {self._top} are:{listed}")

    def _port(self, name: str, role: str, direction: str) -> Port:
        if name not in self._found:
            nearest = difflib.get_close_matches(name, self._found, n=1)
            advice = f"did you mean {nearest[0]}? " if nearest else ""
            self._refuse(f"{role}: there is no port {name}; {advice}A port map (--ports) names it.")
        port = self._found[name]
        if port.direction != direction:
            self._refuse(f"{role}: {name} is an {port.direction}, not an {direction}")
        return port

    def _rail_bits(self, side: str, lanes: int, least: int) -> int:
        key = f"{side}put_bits"
        stated = getattr(self._map, key)
        if stated is not None and stated < least:
            raise InputError(f"{key}: must be at least {least} for this design, not {stated}")
        allowed = [stated] if stated else sorted({least, -(-least // 8) * 8})
        roles = [f"{side}_data"] if f"{side}_data" in self._roles else [f"{side}_i", f"{side}_q"]
        rails = 2 * lanes // len(roles)
        for role in roles:
            port = self._found[self._roles[role]]
            if port.bits not in [rails * bits for bits in allowed]:
                self._refuse(
                    f"{role}: {port.name} has {port.bits} bits, not "
                    f"{' or '.join(str(rails * bits) for bits in allowed)}: it carries {rails} × "
                    f"{least} bits in this design. `{key}` in a port map allows a wider word."
                )
            allowed = [port.bits // rails]
        return allowed[0]

    def _check_handshake(self, latency: int | None) -> None:
        for ready, valid in (("in_ready", "in_valid"), ("out_ready", "out_valid")):
            if ready in self._roles and valid not in self._roles:
                self._refuse(f"{valid}: is required, since the core has {ready}")
        if "out_ready" in self._roles and "in_ready" not in self._roles:
            self._refuse("in_ready: is required with out_ready; or hold out_ready in [constants]")
        if "out_valid" not in self._roles and latency is None:
            self._refuse("latency: is required, since the core has no out_valid")

    def _constants(self, programmable: bool) -> dict[str, str]:
        constants = {}
        for name, value in self._map.constants.items():
            bits = self._port(name, "constants", "input").bits
            if name in self._roles.values():
                self._refuse(f"constants: {name} is already in use as a port")
            if not -(1 << (bits - 1)) <= value < 1 << bits:
                self._refuse(f"constants: {value} does not fit the {bits} bits of {name}")
            constants[name] = f"{bits}'h{value % (1 << bits):x}"
        driven = {*self._roles.values(), *constants}
        for name, port in self._found.items():
            on_bus = programmable and name in BUS_INPUTS
            if port.direction == "input" and name not in driven and not on_bus:
                self._refuse(
                    f"the input {name} is not driven; in a port map (--ports), give it a role "
                    "under [ports] or a value under [constants]"
                )
        return constants
