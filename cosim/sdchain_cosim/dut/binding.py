"""Matches a core's ports to the roles that the benches need, such as clock, in_data and valid.

A port map of version 1 differs from later ones in three ways. It requires a clock and a reset. It
does not infer a rail's width from the port. And an output that has no role gets a note, not an
error, unless its name suggests a role that is still free.

A *bundle* is an instance of a SystemVerilog interface. A *member* is one signal of a bundle or of a
record, and counts as a port of its own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from sdchain import InputError
from sdchain.io.memories.writer import padded_bits
from sdchain.records.formats import Word
from sdchain_hdl import Core

from .beats import Layout
from .interface import (
    DEFAULT_NAMES,
    HeldInput,
    Interface,
    bus_ports,
    direction_of,
    generated_names,
    suggested_role,
)
from .pins import Pinout, Pins, pin_names
from .portmap import MAX_OUTPUT_BITS, PortMap
from .register_bus import check_registers, find_bus
from .register_map import RegisterMap
from .sources import Pin, Port

# Each key stands in for its value: a map that names reset_n gets no default port for reset.
_EQUIVALENT_ROLE = {"reset_n": "reset", "in_i": "in_data", "out_i": "out_data"}
_MAX_MODELLED_BITS = 62
# Each of these one-bit signals may drive several ports.
_MULTI_PORT_ROLES = "clock", "clock_enable", "reset", "reset_n"


def mapped_layout(core: Core, port_map: PortMap) -> Layout:
    """The layout with the port map's lanes and output coding. It needs no access to the RTL."""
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
    """Checks a port map, or the default port names, against the ports of the elaborated core."""

    def __init__(self, core: Core, pinout: Pinout, port_map: PortMap | None) -> None:
        self._core, self._pinout, self._map = core, pinout, port_map or PortMap()
        self._names = self._map.ports.named
        self._pins: dict[str, Pins] = {}
        self._notes: list[str] = []
        self._defaults = generated_names(core)
        if port_map:
            self._defaults = DEFAULT_NAMES | self._defaults
        if "reset_n" in self._defaults:
            self._defaults.pop("reset", None)
        self._required_roles = {"in_data", "out_data"} if port_map else set(self._defaults)
        if self._map.version == 1:
            self._required_roles |= {"clock", "reset", "reset_n"}

    def bind(self, latency: int | None, *, modelled_input: bool = False) -> Interface:
        """Return the core's interface. `latency` is None if it is not stated.

        With `modelled_input`, the user's model converts the input port's words, so the bench drives
        all their bits.
        """
        layout, word = mapped_layout(self._core, self._map), self._core.design.port_word
        self._add_default_names()
        for role, names in self._names.items():
            if not role.endswith(("_data", "_i", "_q")):
                self._bind_flag(role, names, layout.lanes if role == "overload" else 1)
        if self._core.programmable:
            for port in bus_ports():
                self._bind_flag("register bus", (port.name,), port.bits, port)
        frac = word.frac if self._map.input_frac is None or modelled_input else self._map.input_frac
        shift = frac - word.frac
        input_bits = self._bind_rails("in", layout.lanes, max(word.bits + shift, 2))
        output_bits = self._bind_rails("out", layout.lanes, layout.code_bits)
        if input_bits - max(shift, 0) < 2:
            raise InputError(f"input_frac: {frac} leaves no input word in {input_bits} bits")
        if modelled_input:
            if input_bits > _MAX_MODELLED_BITS:
                raise InputError(
                    f"input_bits: at most {_MAX_MODELLED_BITS} with a model, not {input_bits}"
                )
            layout = replace(layout, input_bits=padded_bits(Word(input_bits, 0)))
        self._check_front(Word(input_bits, frac))
        held = list(self._held_inputs())
        if self._map.registers:
            self._bind_registers(self._map.registers, held)
        self._connect_bundle_inputs()
        if latency is None and "clock" not in self._pins:
            latency = 0
        unread = tuple(self._unchecked_outputs())
        self._check_handshake(latency, layout)
        return Interface(
            layout=replace(layout, output_bits=output_bits),
            ports=tuple(self._pinout.ports.values()),
            names={role: ", ".join(names) for role, names in self._names.items()},
            pins=self._pins,
            input=Word(input_bits, frac),
            input_shift=shift,
            held=(*held, *self._undriven_inputs()),
            unread=unread,
            latency=latency,
            reset_cycles=self._map.reset_cycles,
            setup_cycles=len(self._map.setup),
            short_vectors=self._map.short_vectors,
            programmable=self._core.programmable,
            registers=self._map.registers,
            notes=tuple(self._notes),
        )

    def _bind_registers(self, registers: RegisterMap, held: list[HeldInput]) -> None:
        """Bind the user's register bus, whose ports may also be in [constants] or [[setup]]."""
        if self._core.programmable:
            raise InputError(
                "registers: describes your own bus, so it cannot be used with --programmable"
            )
        held_pins = {pin for item in held for pin in item.pins}
        for key, signal, pins in find_bus(self._pinout, registers):
            bus_only = self._pinout.claim(key, tuple(pin for pin in pins if pin not in held_pins))
            if signal.field:
                self._pins[signal.field] = pins
            elif signal.direction == "input" and bus_only:
                held.append(self._tied_low(bus_only))
        check_registers(registers, self._core.design, self._pins)

    def _check_front(self, port: Word) -> None:
        design = self._core.design
        if design.front is None:
            if "dither_enable" in self._pins:
                raise InputError("dither_enable: the design has no front end, and so no dither")
            return
        advice = "; for a core without the front end, add --bare"
        if port.frac != design.port_word.frac or port.bits < design.port_word.bits:
            raise InputError(f"the front end takes {design.port_word} words, not {port}{advice}")
        if "in_valid" not in self._pins or not self._pins.keys() & {"reset", "reset_n"}:
            raise InputError(
                f"a core with dither needs a reset and in_valid, to count vectors{advice}"
            )

    def _add_default_names(self) -> None:
        """Give each role that the map leaves out its default port, if that is present or needed."""
        port_map = self._map
        mentioned = [*(name for names in self._names.values() for name in names), *port_map.unused]
        mentioned += [name for table in (port_map.constants, *port_map.setup) for name in table]
        used_ports = {self._pinout.port_name(name) for name in mentioned}
        mapped_roles = {_EQUIVALENT_ROLE.get(role, role) for role in self._names}
        for role, name in self._defaults.items():
            present = name in self._pinout.ports and name not in used_ports
            is_mapped = _EQUIVALENT_ROLE.get(role, role) in mapped_roles
            if not is_mapped and (present or role in self._required_roles):
                self._names[role] = (name,)

    def _bind_flag(
        self, key: str, names: tuple[str, ...], bits: int, bus: Port | None = None
    ) -> None:
        """Bind a control signal of `bits` bits: the role `key`, or else the `bus` port."""
        direction = bus.direction if bus else direction_of(key)
        pins = tuple(pin for name in names for pin in self._pinout.find(key, name, direction))
        if len(pins) != (len(names) if key in _MULTI_PORT_ROLES else bits):
            lanes = "; it has one for each of the map's `lanes`" if key == "overload" else ""
            self._pinout.refuse(
                f"{key}: {', '.join(names)} has {len(pins)} bits, not {bits}{lanes}"
            )
        if key == "clock" and any(pin.port.bits > 1 for pin in pins):
            self._pinout.refuse("clock: must be a whole port, not a slice")
        self._pins[bus.name if bus else key] = self._pinout.claim(key, pins)

    def _bind_rails(self, side: str, lanes: int, min_bits: int) -> int:
        """Bind the data ports of the "in" or the "out" side, and return the width of a rail."""
        roles = [f"{side}_data"] if f"{side}_data" in self._names else [f"{side}_i", f"{side}_q"]
        names = {role: self._names[role] for role in roles}
        pins = rail_pins(self._pinout, self._map, names, lanes, min_bits)
        self._pins[f"{side}_data"] = pins
        return len(pins) // (2 * lanes)

    def _held_inputs(self) -> Iterator[HeldInput]:
        """The inputs that the map lists in [constants] or [[setup]]."""
        tables = {"constants": self._map.constants}
        tables |= {f"setup[{step}]": table for step, table in enumerate(self._map.setup)}
        names: dict[Pins, str] = {}
        values: dict[tuple[str, Pins], int] = {}
        for key, table in tables.items():
            for name, value in table.items():
                pins = self._pinout.find(key, name, "input")
                bits = len(pins)
                if not -(1 << (bits - 1)) <= value < 1 << bits:
                    self._pinout.refuse(f"{key}: {value} does not fit the {bits} bits of {name}")
                if pins not in names:
                    names[self._pinout.claim(key, pins)] = name
                values[key, pins] = value
        for pins, name in names.items():
            constant = values.get(("constants", pins), 0)
            _, *steps = (values.get((key, pins), constant) for key in tables)
            yield HeldInput(name, pins, constant, tuple(steps))

    def _connect_bundle_inputs(self) -> None:
        """Connect the clock and reset ports of a SystemVerilog interface like the core's own."""
        for port in self._pinout.ports.values():
            role = suggested_role(port) if port.is_bundle_input else None
            if role in ("clock", "reset", "reset_n") and (pins := self._pinout.free(port)):
                self._pins[role] = self._pins.get(role, ()) + self._pinout.claim(role, pins)

    def _unchecked_outputs(self) -> Iterator[str]:
        """The names of the outputs that no bench checks."""
        for name in self._map.unused:
            yield pin_names(self._pinout.claim("unused", self._pinout.find("unused", name, "")))
        for port in self._pinout.ports.values():
            if port.direction == "input" or not (pins := self._pinout.free(port)):
                continue
            if len(pins) == port.bits:
                self._check_output_without_role(port)
            yield pin_names(pins)

    def _check_output_without_role(self, port: Port) -> None:
        role = suggested_role(port)
        fits_free_role = role is not None and role not in self._pins
        if self._map.version > 1 or fits_free_role:
            likely = f", which looks like {role}," if fits_free_role else ""
            self._pinout.refuse(
                f"the {port.direction} {port.name}{likely} has no role; give it one under [ports], "
                "or list it in `unused` of a port map of version 2"
            )
        self._notes.append(f"the {port.direction} {port.name} has no role, so nothing checks it")

    def _undriven_inputs(self) -> Iterator[HeldInput]:
        """Tie to 0 the unnamed bits of a port, and unused members of an interface or a record."""
        for port in self._pinout.ports.values():
            if port.direction != "input" or not (pins := self._pinout.free(port)):
                continue
            if len(pins) == port.bits and (not port.is_member or port.is_bundle_input):
                self._pinout.refuse(
                    f"the input {port.name} is not driven; in a port map (--ports), give it a "
                    "role under [ports] or a value under [constants]"
                )
            yield self._tied_low(pins)

    def _tied_low(self, pins: Pins) -> HeldInput:
        return HeldInput(pin_names(pins), pins, 0, (0,) * len(self._map.setup))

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
                refuse("reset: is required, since no other input marks the start of a vector")


def rail_pins(
    pinout: Pinout,
    port_map: PortMap,
    names: Mapping[str, tuple[str, ...]],
    lanes: int,
    min_bits: int,
) -> Pins:
    """Find and claim the data bits of one direction: I and then Q of each lane in turn.

    `names` has the ports of the one data role, or of the two roles for I and Q. All rails have the
    same width, and the design needs `min_bits` for each. That width is the one that the map states,
    or else `min_bits`, exact or padded to whole bytes, or else it is inferred from the port.
    """
    direction = direction_of(next(iter(names)))
    key, rails_per_role = f"{direction}_bits", 2 * lanes // len(names)
    stated_bits, infers_width = getattr(port_map, key), port_map.version > 1
    # An input may be narrower than the design's word, which only limits the stimulus. An output
    # must be wide enough for every code.
    narrowest = 2 if infers_width and direction == "input" else min_bits
    if stated_bits is not None and stated_bits < narrowest:
        raise InputError(f"{key}: must be at least {narrowest} for this design, not {stated_bits}")
    pins_of_role = {
        role: tuple(pin for name in port_names for pin in pinout.find(role, name, direction))
        for role, port_names in names.items()
    }
    pins_of_role = _repeat_for_lanes(pins_of_role, lanes)
    allowed_widths = [stated_bits] if stated_bits else sorted({min_bits, -(-min_bits // 8) * 8})
    rails: list[list[Pins]] = []
    for role, pins in pins_of_role.items():
        port = pins[0].port
        if port.bundle and len(pins) == port.bits > rails_per_role * allowed_widths[-1]:
            # Input and output often share an interface type, so its data may be wider than needed.
            pins = pins[: rails_per_role * allowed_widths[-1]]
        bits, remainder = divmod(len(pins), rails_per_role)
        # A plain port of twice the needed width or more may hold several lanes, not wider rails.
        whole_vector = len(pins) == port.bits and not port.indices
        may_be_lanes = whole_vector and bits >= 2 * min_bits and port_map.lanes is None
        # Only the first role's width is inferred. That of Q must then equal that of I.
        any_width = infers_width and not stated_bits and not rails and not may_be_lanes
        fits = narrowest <= bits and (direction == "input" or bits <= MAX_OUTPUT_BITS)
        if remainder or not (bits in allowed_widths or (any_width and fits)):
            allowed = " or ".join(str(rails_per_role * bits) for bits in allowed_widths)
            pinout.refuse(
                f"{role}: {', '.join(names[role])} has {len(pins)} bits, not {allowed}: it carries "
                f"{rails_per_role} × {min_bits} bits in this design. In a port map, `{key}` allows "
                "another width, and `lanes` several antennas a beat."
            )
        pinout.claim(role, pins)
        rails.append([pins[start : start + bits] for start in range(0, len(pins), bits)])
        allowed_widths = [bits]
    return tuple(pin for group in zip(*rails, strict=True) for rail in group for pin in rail)


def _repeat_for_lanes(pins_of_role: dict[str, Pins], lanes: int) -> dict[str, Pins]:
    """If all the slices lie in the first lane's part of their ports, repeat them for each lane."""
    pins = [pin for role in pins_of_role.values() for pin in role]
    if any(pin.port.bits % lanes or pin.bit >= pin.port.bits // lanes for pin in pins):
        return pins_of_role
    return {
        role: tuple(
            Pin(port, bit + lane * port.bits // lanes)
            for lane in range(lanes)
            for port, bit in first_lane
        )
        for role, first_lane in pins_of_role.items()
    }
