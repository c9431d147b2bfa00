"""Resolves the port names and slices in a port map to single bits of a core's ports."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import NoReturn

from sdchain import InputError

from .sources import Pin, Port

Pins = tuple[Pin, ...]

_SLICE = re.compile(
    r"(.+?)\s*[\[(]\s*(-?\d{1,9})\s*(?:(?::|downto|to)\s*(-?\d{1,9})\s*)?[\])]", re.IGNORECASE
)


def split_slice(text: str) -> tuple[str, tuple[int, ...]]:
    """Split `name[7:0]`, `name(7 downto 0)` or `name[3]` into the name and its indices."""
    if found := _SLICE.fullmatch(text.strip()):
        return found[1], tuple(int(index) for index in found.groups()[1:] if index)
    return text.strip(), ()


class Pinout:
    """The ports of one core. Each bit can be claimed by only one key of the port map."""

    def __init__(self, top: str, ports: Iterable[Port], *, any_case: bool = False) -> None:
        self._top, self._any_case = top, any_case
        self.ports = {port.name: port for port in ports}
        self._owners: dict[Pin, str] = {}

    def refuse(self, reason: str) -> NoReturn:
        """Raise an `InputError` that gives `reason` and lists the core's ports."""
        listed = "".join(f"\n  {port}" for port in self.ports.values()) or " none"
        raise InputError(f"{reason}\nThe ports of {self._top} are:{listed}")

    def port_name(self, text: str) -> str:
        """The name of the port in `text`, without any slice."""
        return split_slice(text.lower() if self._any_case else text)[0]

    def find(self, key: str, text: str, direction: str) -> Pins:
        """The bits that `text` names, the lowest first.

        `key` is the port map's key, for messages. An empty `direction` accepts any port but an
        input.
        """
        text = text.lower() if self._any_case else text
        name, indices = (text, ()) if text in self.ports else split_slice(text)
        parent, _, member = name.rpartition(".")
        if parent in self.ports and member in self.ports[parent].fields:
            port = self.ports[parent]
            low, bits = port.fields[member]
            bounds = bits - 1, 0
        elif name in self.ports:
            port = self.ports[name]
            low, bits, bounds = 0, port.word_bits, port.bounds or (port.word_bits - 1, 0)
        else:
            nearest = difflib.get_close_matches(name, self.ports, n=1)
            advice = f"did you mean {nearest[0]}? " if nearest else ""
            self.refuse(
                f"{key}: there is no port {name}; {advice}A port map (--ports) names it, and "
                "`sdchain ports` drafts one."
            )
        if port.direction not in ((direction, "any") if direction else ("output", "inout", "any")):
            self.refuse(f"{key}: {name} is an {port.direction}, not an {direction or 'output'}")
        word_starts: Sequence[int] = range(0, port.bits, port.word_bits)
        # One index picks a word of an array, and two pick the same bits of every word.
        declared = sorted(port.indices) if port.indices and len(indices) == 1 else sorted(bounds)
        if not all(declared[0] <= index <= declared[-1] for index in indices):
            self.refuse(f"{key}: {text} lies outside {name}")
        if port.indices and len(indices) == 1:
            word_starts = [word_starts[declared.index(indices[0])]]
        elif indices:
            offsets = [abs(index - bounds[1]) for index in indices]
            low, bits = low + min(offsets), max(offsets) - min(offsets) + 1
        return tuple(Pin(port, word + low + bit) for word in word_starts for bit in range(bits))

    def claim(self, key: str, pins: Pins) -> Pins:
        """Reserve `pins` for the port map's `key`, and return them. A second use is refused."""
        for pin in pins:
            if pin in self._owners:
                self.refuse(f"{key}: {pin.port.name} is already in use as {self._owners[pin]}")
            self._owners[pin] = key
        return pins

    def free(self, port: Port) -> Pins:
        """The bits of a port that nothing has claimed."""
        pins = (Pin(port, bit) for bit in range(port.bits))
        return tuple(pin for pin in pins if pin not in self._owners)


def pin_names(pins: Pins) -> str:
    """Format bits of one port as a user would write them, such as `data[7:4]`."""
    port = pins[0].port
    if len(pins) == port.bits:
        return port.name
    left, right = port.bounds or (port.word_bits - 1, 0)
    runs: list[list[int]] = []
    for bit in sorted({pin.bit % port.word_bits for pin in pins}, reverse=True):
        if runs and runs[-1][-1] == bit + 1:
            runs[-1].append(bit)
        else:
            runs.append([bit])
    if port.indices or len(runs) > 4:
        return f"{len(pins)} bits of {port.name}"
    slices = []
    for run in runs:
        first, last = (right + bit if left > right else right - bit for bit in (run[0], run[-1]))
        slices.append(f"{port.name}[{first}:{last}]" if len(run) > 1 else f"{port.name}[{first}]")
    return ", ".join(slices)
