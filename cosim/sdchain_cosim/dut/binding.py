"""Matching the ports that a core really has with the roles that the benches need."""

from collections.abc import Iterator
from dataclasses import replace

from sdchain import InputError
from sdchain.io.memories.writer import half_bits
from sdchain.records.formats import Word
from sdchain_hdl import Core

from .beats import Layout
from .guesses import suggested_role
from .interface import OUR_NAMES, Held, Interface, bus_ports, direction_of, our_names
from .pins import Pinout, Pins, pin_names
from .portmap import MAX_OUTPUT_BITS, PortMap
from .rails import rail_pins
from .register_bus import check_registers, find_bus
from .register_map import RegisterMap
from .sources import Port

_STANDS_FOR = {"reset_n": "reset", "in_i": "in_data", "out_i": "out_data"}
_MOST_OWN_BITS = 62
_FANNED_OUT = "clock", "clock_enable", "reset", "reset_n"


def mapped_layout(core: Core, port_map: PortMap) -> Layout:
    """The order of the samples and the output's words, as far as the map alone tells them."""
    layout, antennas = Layout.of(core), core.design.array.antennas
    lanes = port_map.lanes or layout.lanes
    if antennas % lanes:
        raise InputError(f"lanes: must divide the design's {antennas} antennas, not be {lanes}")
    if layout.passes_last and lanes != antennas:
        raise InputError(f"lanes: a chain has {antennas}, one for each antenna, not {lanes}")
    layout = replace(layout, lanes=lanes, code_words=port_map.code_words(core.design.levels))
    if layout.code_bits > MAX_OUTPUT_BITS:
        raise InputError(
            f"output: its words need {layout.code_bits} bits; at most {MAX_OUTPUT_BITS}"
        )
    return layout


class Binder:
    """Checks a port map, or our own names, against the ports that a front end found."""

    def __init__(self, core: Core, pinout: Pinout, port_map: PortMap | None) -> None:
        self._core, self._pinout, self._map = core, pinout, port_map or PortMap()
        self._names = self._map.ports.named
        self._pins: dict[str, Pins] = {}
        self._notes: list[str] = []
        ours = OUR_NAMES | our_names(core) if port_map else our_names(core)
        if "reset_n" in ours:
            ours.pop("reset", None)
        self._defaults = ours
        # Only version 2 knows cores without a clock or a reset.
        self._needed = set(ours) if port_map is None else {"in_data", "out_data"}
        self._needed |= {"clock", "reset", "reset_n"} if self._map.version == 1 else set()

    def bind(self, latency: int | None, *, own_input: bool = False) -> Interface:
        """The interface of the core, whose `latency` is stated or None.

        With `own_input`, the user's model says what the port's words mean, so all bits are driven.
        """
        layout, word = mapped_layout(self._core, self._map), self._core.design.port_word
        self._take_our_names()
        for role, names in self._names.items():
            if not role.endswith(("_data", "_i", "_q")):
                self._bind_flag(role, names, layout.lanes if role == "overload" else 1)
        for port in bus_ports() if self._core.programmable else ():
            self._bind_flag("register bus", (port.name,), port.bits, port)
        frac = word.frac if self._map.input_frac is None or own_input else self._map.input_frac
        shift = frac - word.frac
        input_bits = self._bind_rails("in", layout.lanes, max(word.bits + shift, 2))
        output_bits = self._bind_rails("out", layout.lanes, layout.code_bits)
        if input_bits - max(shift, 0) < 2:
            raise InputError(f"input_frac: {frac} leaves no input word in {input_bits} bits")
        if own_input:
            if input_bits > _MOST_OWN_BITS:
                raise InputError(
                    f"input_bits: at most {_MOST_OWN_BITS} with a model, not {input_bits}"
                )
            layout = replace(layout, input_bits=half_bits(Word(input_bits, 0)))
        self._check_front(Word(input_bits, frac))
        held = list(self._held())
        if self._map.registers:
            self._bind_registers(self._map.registers, held)
        self._feed_bundles()
        latency = 0 if latency is None and "clock" not in self._pins else latency
        unread = tuple(self._unread())
        self._check_handshake(latency, layout)
        return Interface(
            layout=replace(layout, output_bits=output_bits),
            ports=tuple(self._pinout.ports.values()),
            names={role: ", ".join(names) for role, names in self._names.items()},
            pins=self._pins,
            input=Word(input_bits, frac),
            input_shift=shift,
            held=(*held, *self._undriven()),
            unread=unread,
            latency=latency,
            reset_cycles=self._map.reset_cycles,
            setup_cycles=len(self._map.setup),
            short_vectors=self._map.short_vectors,
            programmable=self._core.programmable,
            registers=self._map.registers,
            notes=tuple(self._notes),
        )

    def _bind_registers(self, registers: RegisterMap, held: list[Held]) -> None:
        """A port of the bus may also have a constant or a part in the set-up."""
        if self._core.programmable:
            raise InputError("registers: describe your own bus, and --programmable is for ours")
        shared = {pin for item in held for pin in item.pins}
        for key, signal, pins in find_bus(self._pinout, registers):
            self._pinout.claim(key, own := tuple(pin for pin in pins if pin not in shared))
            if signal.field:
                self._pins[signal.field] = pins
            elif signal.direction == "input" and own:
                held.append(Held(pin_names(own), own, 0, (0,) * len(self._map.setup)))
        check_registers(registers, self._core.design, self._pins)

    def _check_front(self, port: Word) -> None:
        design = self._core.design
        if design.front is None:
            if "dither_enable" in self._pins:
                raise InputError("dither_enable: the design has no front end, and so no dither")
            return
        bare = "; for a core without the front end, add --bare"
        if port.frac != design.port_word.frac or port.bits < design.port_word.bits:
            raise InputError(f"the front end takes {design.port_word} words, not {port}{bare}")
        if "in_valid" not in self._pins or not self._pins.keys() & {"reset", "reset_n"}:
            raise InputError(
                f"a core with dither needs a reset and in_valid, to count vectors{bare}"
            )

    def _take_our_names(self) -> None:
        port_map = self._map
        spoken = [*(name for names in self._names.values() for name in names), *port_map.unused]
        spoken += [name for table in (port_map.constants, *port_map.setup) for name in table]
        taken = {self._pinout.port_name(name) for name in spoken}
        filled = {_STANDS_FOR.get(role, role) for role in self._names}
        for role, name in self._defaults.items():
            present = name in self._pinout.ports and name not in taken
            if _STANDS_FOR.get(role, role) not in filled and (present or role in self._needed):
                self._names[role] = (name,)

    def _bind_flag(
        self, key: str, names: tuple[str, ...], bits: int, bus: Port | None = None
    ) -> None:
        direction = bus.direction if bus else direction_of(key)
        pins = tuple(pin for name in names for pin in self._pinout.find(key, name, direction))
        if len(pins) != (len(names) if key in _FANNED_OUT else bits):
            lanes = "; it has one for each of the map's `lanes`" if key == "overload" else ""
            self._pinout.refuse(
                f"{key}: {', '.join(names)} has {len(pins)} bits, not {bits}{lanes}"
            )
        if key == "clock" and any(pin.port.bits > 1 for pin in pins):
            self._pinout.refuse("clock: must be a whole port, not a slice")
        self._pins[bus.name if bus else key] = self._pinout.claim(key, pins)

    def _bind_rails(self, side: str, lanes: int, least: int) -> int:
        roles = [f"{side}_data"] if f"{side}_data" in self._names else [f"{side}_i", f"{side}_q"]
        names = {role: self._names[role] for role in roles}
        pins = rail_pins(self._pinout, self._map, names, lanes, least)
        self._pins[f"{side}_data"] = pins
        return len(pins) // (2 * lanes)

    def _held(self) -> Iterator[Held]:
        tables = {"constants": self._map.constants}
        tables |= {f"setup[{step}]": table for step, table in enumerate(self._map.setup)}
        named: dict[Pins, str] = {}
        values: dict[tuple[str, Pins], int] = {}
        for key, table in tables.items():
            for name, value in table.items():
                pins = self._pinout.find(key, name, "input")
                if not -(1 << (len(pins) - 1)) <= value < 1 << len(pins):
                    self._pinout.refuse(
                        f"{key}: {value} does not fit the {len(pins)} bits of {name}"
                    )
                if pins not in named:
                    named[self._pinout.claim(key, pins)] = name
                values[key, pins] = value
        for pins, name in named.items():
            rest = values.get(("constants", pins), 0)
            yield Held(name, pins, rest, tuple(values.get((key, pins), rest) for key in tables)[1:])

    def _feed_bundles(self) -> None:
        """An interface's own clock and reset are the core's."""
        for port in self._pinout.ports.values():
            role = suggested_role(port) if port.feeds_bundle else None
            if role in ("clock", "reset", "reset_n") and (pins := self._pinout.free(port)):
                self._pins[role] = self._pins.get(role, ()) + self._pinout.claim(role, pins)

    def _unread(self) -> Iterator[str]:
        for name in self._map.unused:
            yield pin_names(self._pinout.claim("unused", self._pinout.find("unused", name, "")))
        for port in self._pinout.ports.values():
            if port.direction == "input" or not (pins := self._pinout.free(port)):
                continue
            if len(pins) == port.bits:
                self._check_forgotten(port)
            yield pin_names(pins)

    def _check_forgotten(self, port: Port) -> None:
        role = suggested_role(port)
        if self._map.version > 1 or (role and role not in self._pins):
            likely = (
                f", which looks like {role}," if role is not None and role not in self._pins else ""
            )
            self._pinout.refuse(
                f"the {port.direction} {port.name}{likely} has no role; give it one under [ports], "
                "or list it in `unused` of a port map of version 2"
            )
        self._notes.append(f"the {port.direction} {port.name} has no role, so nothing checks it")

    def _undriven(self) -> Iterator[Held]:
        """The rest of a sliced port, and the spare members of an interface or a record, are 0."""
        for port in self._pinout.ports.values():
            if port.direction != "input" or not (pins := self._pinout.free(port)):
                continue
            if len(pins) == port.bits and (not port.is_member or port.feeds_bundle):
                self._pinout.refuse(
                    f"the input {port.name} is not driven; in a port map (--ports), give it a "
                    "role under [ports] or a value under [constants]"
                )
            yield Held(pin_names(pins), pins, 0, (0,) * len(self._map.setup))

    def _check_handshake(self, latency: int | None, layout: Layout) -> None:
        roles, refuse = self._pins, self._pinout.refuse
        for ready, valid in (("in_ready", "in_valid"), ("out_ready", "out_valid")):
            if ready in roles and valid not in roles:
                refuse(f"{valid}: is required, since the core has {ready}")
        if "out_ready" in roles and "in_ready" not in roles:
            refuse("in_ready: is required with out_ready; or hold out_ready in [constants]")
        if "out_valid" not in roles and latency is None:
            refuse("latency: is required, since the core has no out_valid")
        if not roles.keys() & {"reset", "reset_n", "in_valid"}:
            framed = layout.lanes == layout.antennas or "in_first" in roles
            if "out_valid" in roles or not framed:
                refuse("reset: is required, since nothing else tells this core where to begin")
