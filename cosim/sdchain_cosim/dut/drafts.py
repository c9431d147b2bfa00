"""A first port map for a core, guessed from the names and the widths of its ports."""

import json
import re
from collections.abc import Iterator

from sdchain import Design, InputError
from sdchain.system.files import StrPath
from sdchain.system.process import Deadline, scratch_folder
from sdchain_hdl import Core

from .guesses import suggested_role
from .interface import BUS_INPUTS, BUS_OUTPUTS, OUR_NAMES
from .portmap import PortNames
from .sources import Port
from .target import Dut, as_dut, survey

_RAILS = {"i": "i|re|real", "q": "q|im|imag"}
_CONTROL = re.compile(
    r"cfg|conf|addr|coef|tap|csr|reg|axil|debug|dbg|stat|keep|strb|count", re.IGNORECASE
)


def draft_port_map(core: Design | Core, dut: Dut | StrPath) -> str:
    """The text of a port map for `dut`, in which a comment marks each guess."""
    core, described = core if isinstance(core, Core) else Core(core), as_dut(dut)
    assert described is not None
    with scratch_folder() as folder:
        found = survey(described, folder, Deadline())
    bus = BUS_INPUTS | BUS_OUTPUTS if core.programmable or found.header else {}
    ports = [
        port for port in found.ports if port.bits and not port.feeds_bundle and port.name not in bus
    ]
    return "\n".join([*_Draft(core.design, ports).lines(found.sources.top), ""])


def _line(key: str, value: object, guess: str = "") -> str:
    key = key if re.fullmatch(r"\w+", key, re.ASCII) else json.dumps(key)
    setting = f"{key} = {json.dumps(value)}"
    return f"{setting:<32} # GUESS: {guess}" if guess else setting


def _constant(port: Port) -> str:
    """The line for an input without a role. A clock cannot be constant, so it is left open."""
    match suggested_role(port):
        case "clock":
            return f"# {port.name} = ?  FILL IN: a second clock; join it to the first in a wrapper"
        case "reset_n":
            return _line(port.name, 1, "a second reset, active low, held inactive")
        case "enable" | "clock_enable":
            return _line(port.name, 1, "a second enable, held active")
    return _line(port.name, 0, f"{port} has no role")


def _rail_of(port: Port) -> Iterator[tuple[str, str]]:
    """Each rail that the name may stand for, with the rest of the name, which its twin shares."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", port.name).lower()
    for rail, pattern in _RAILS.items():
        for form in (
            rf"(?<![a-z])({pattern})(?![a-z])",
            rf"({pattern})(?![a-z])",
            rf"^({pattern})",
        ):
            for found in re.finditer(form, name):
                yield rail, f"{name[: found.start()]}*{name[found.end() :]}"


class _Draft:
    def __init__(self, design: Design, ports: list[Port]) -> None:
        self._design, self._free = design, list(ports)
        self._roles: dict[str, tuple[Port, str]] = {}
        names = OUR_NAMES | ({"dither_enable": "dither_enable"} if design.front else {})
        for role, name in names.items():
            self._take(role, [port for port in ports if port.name == name], "")
        # A bare "user" is the weakest hint of an overload flag.
        for port in sorted(self._free, key=lambda port: "user" in port.name.lower()):
            if guess := suggested_role(port):
                self._take(guess, [port], "from its name")
        if "reset" in self._roles and "reset_n" in self._roles:
            self._free.append(self._roles.pop("reset_n")[0])
        if enable := self._roles.pop("enable", None):
            role = "clock_enable" if "in_valid" in self._roles else "in_valid"
            self._free.append(enable[0])
            self._take(role, [enable[0]], "an enable may be in_valid, clock_enable or a constant")
        for side, direction in (("in", "input"), ("out", "output")):
            if f"{side}_data" not in self._roles:
                self._find_data(side, direction)

    def _take(self, role: str, ports: list[Port], reason: str) -> None:
        if ports and role not in self._roles:
            self._roles[role] = ports[0], reason
            self._free.remove(ports[0])

    def _find_data(self, side: str, direction: str) -> None:
        ports = [port for port in self._free if port.direction in (direction, "any")]
        ports.sort(key=lambda port: (bool(_CONTROL.search(port.name)), -port.bits))
        for i in ports:
            for q in ports:
                stems = {stem for rail, stem in _rail_of(i) if rail == "i"}
                if i.bits == q.bits and any(r == "q" and stem in stems for r, stem in _rail_of(q)):
                    self._take(f"{side}_i", [i], "from its name")
                    return self._take(f"{side}_q", [q], "from its name")
        if not ports:
            raise InputError(f"the core has no {direction} that could carry the samples")
        return self._take(f"{side}_data", ports, "the widest port, with I below Q")

    def _sample_bits(self, side: str) -> int:
        """The bits of one rail, over all the lanes."""
        if f"{side}_i" in self._roles:
            return self._roles[f"{side}_i"][0].bits
        return self._roles[f"{side}_data"][0].bits // 2

    def _lanes(self) -> int:
        antennas, needed = self._design.array.antennas, self._design.port_word.bits
        inward, outward = self._sample_bits("in"), self._sample_bits("out")
        fitting = [n for n in range(1, inward + 1) if not (inward % n or outward % n)]
        flag = self._roles.get("overload")
        array = next((len(p.indices) for p, _ in self._roles.values() if p.indices), None)
        told = [n for n in fitting if n == array]
        # A flag of two bits may be one for each rail, so it counts only if the words fit.
        told += [
            n for n in fitting if flag and n == flag[0].bits and (n > 2 or inward // n >= needed)
        ]
        # Lanes that the ports spell out stand even if the design does not suit them.
        return max(
            told or [n for n in fitting if inward // n >= needed and not antennas % n] or [1]
        )

    def lines(self, top: str) -> Iterator[str]:
        yield f"# A port map for {top}, drafted by `sdchain ports`. Check each guess."
        yield _line("version", 2)
        yield from self._formats()
        if "out_valid" not in self._roles and "clock" in self._roles:
            yield _line("latency", 1, "clocks from input to output; cosim names the right one")
        else:
            yield "# latency = 2                    # if stated, it is tested, and so is full rate"
        if self._roles.keys() & {"reset", "reset_n"}:
            yield "# reset_cycles = 16              # if one clock of reset is too short"
        if "in_last" in self._roles:
            yield "# short_vectors = false          # if the core counts antennas and ignores last"
        if unused := [port.name for port in self._free if port.direction != "input"]:
            yield _line("unused", unused, "nothing will check these")
        yield from ("", "[ports]")
        for role in PortNames.model_fields:
            if role in self._roles:
                yield _line(role, self._roles[role][0].name, self._roles[role][1])
        if held := [port for port in self._free if port.direction == "input"]:
            yield from ("", "[constants]")
            yield from map(_constant, held)
            yield from ("", "# [[setup]]                      # one clock each, after every reset")
            yield f"# {_line(held[0].name, 1)}"

    def _formats(self) -> Iterator[str]:
        word, lanes, levels = self._design.port_word, self._lanes(), self._design.levels
        if lanes > 1:
            yield _line("lanes", lanes, "antennas a beat, from the widths of the ports")
        port = (self._roles.get("in_i") or self._roles["in_data"])[0]
        bits = self._sample_bits("in") // lanes
        if bits < 2:
            yield f"# input_bits = ?  FILL IN: {port.name} has no width; set its generic with -P"
        elif bits != word.bits:
            yield _line("input_bits", bits, f"from the width of {port.name}")
            yield _line("input_frac", word.frac, f"the design's {word} lies in the lowest bits")
        port = (self._roles.get("out_i") or self._roles["out_data"])[0]
        bits = self._sample_bits("out") // lanes
        if port.bundle:
            bits = min(bits, 8)
        if bits != 8:
            yield _line("output_bits", bits, f"from the width of {port.name}")
        coding = "levels" if port.signed else "codes"
        coding = "thermometer" if "therm" in port.name.lower() and bits >= levels - 1 else coding
        yield _line(
            "output", coding, "or codes, levels, thermometer, or a list of each code's word"
        )
