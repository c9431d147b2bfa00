"""Where the I and the Q of each lane lie in a core's data ports."""

from collections.abc import Mapping

from sdchain import InputError

from .interface import direction_of
from .pins import Pinout, Pins
from .portmap import MAX_OUTPUT_BITS, PortMap
from .sources import Pin


def rail_pins(
    pinout: Pinout, port_map: PortMap, names: Mapping[str, tuple[str, ...]], lanes: int, least: int
) -> Pins:
    """The bits of I and then Q of each lane in turn, each rail being equally wide.

    `names` gives one side's role for data, or its two for I and Q. The design needs `least` bits.
    """
    direction = direction_of(next(iter(names)))
    key, count = f"{direction}_bits", 2 * lanes // len(names)
    stated, lenient = getattr(port_map, key), port_map.version > 1
    # A narrow input merely limits the stimulus, but a narrow output cannot hold the codes.
    narrowest = 2 if lenient and direction == "input" else least
    if stated is not None and stated < narrowest:
        raise InputError(f"{key}: must be at least {least} for this design, not {stated}")
    found = {
        role: tuple(pin for name in texts for pin in pinout.find(role, name, direction))
        for role, texts in names.items()
    }
    found = _in_every_lane(found, lanes)
    usual = [stated] if stated else sorted({least, -(-least // 8) * 8})
    rails: list[list[Pins]] = []
    for role, pins in found.items():
        port = pins[0].port
        if port.bundle and len(pins) == port.bits > count * usual[-1]:
            # One interface often serves both sides, so its data may be wider than either needs.
            pins = pins[: count * usual[-1]]
        bits, odd = divmod(len(pins), count)
        # Any other width could be a matter of lanes that the map forgot.
        plain = len(pins) != port.bits or bool(port.indices) or bits < 2 * least
        free = lenient and not stated and not rails and (plain or port_map.lanes is not None)
        fits = narrowest <= bits and (direction == "input" or bits <= MAX_OUTPUT_BITS)
        if odd or not (bits in usual or (free and fits)):
            pinout.refuse(
                f"{role}: {', '.join(names[role])} has {len(pins)} bits, not "
                f"{' or '.join(str(count * bits) for bits in usual)}: it carries {count} × "
                f"{least} bits in this design. In a port map, `{key}` allows another width, and "
                "`lanes` several antennas a beat."
            )
        pinout.claim(role, pins)
        rails.append([pins[start : start + bits] for start in range(0, len(pins), bits)])
        usual = [bits]
    return tuple(pin for group in zip(*rails, strict=True) for rail in group for pin in rail)


def _in_every_lane(found: dict[str, Pins], lanes: int) -> dict[str, Pins]:
    """Slices that all lie in the first lane's share of their ports stand for every lane."""
    pins = [pin for role in found.values() for pin in role]
    if any(pin.port.bits % lanes or pin.bit >= pin.port.bits // lanes for pin in pins):
        return found
    return {
        role: tuple(
            Pin(port, bit + lane * port.bits // lanes) for lane in range(lanes) for port, bit in own
        )
        for role, own in found.items()
    }
