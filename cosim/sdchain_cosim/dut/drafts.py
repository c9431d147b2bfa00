"""Drafts a port map for a core, by guessing from the names and the widths of its ports."""

import json
import re
from collections.abc import Iterator
from itertools import product

from sdchain import Design, InputError
from sdchain.system.files import StrPath
from sdchain.system.process import Deadline, scratch_folder
from sdchain_hdl import Core

from .interface import BUS_INPUTS, BUS_OUTPUTS, DEFAULT_NAMES, suggested_role
from .portmap import PortNames
from .sources import Port
from .target import Dut, as_core, as_dut, parse_sources

_RAILS = {"i": "i|re|real", "q": "q|im|imag"}
_CONTROL_NAME = re.compile(
    r"cfg|conf|addr|coef|tap|csr|reg|axil|debug|dbg|stat|keep|strb|count", re.IGNORECASE
)


def draft_port_map(core: Design | Core, dut: Dut | StrPath) -> str:
    """The text of a port map for `dut`, in which a comment marks each guess."""
    core, user_core = as_core(core), as_dut(dut)
    assert user_core is not None
    with scratch_folder() as folder:
        parsed = parse_sources(user_core, folder, Deadline())
    bus = BUS_INPUTS | BUS_OUTPUTS if core.programmable or parsed.header else {}
    ports = [
        port
        for port in parsed.ports
        if port.bits and not port.is_bundle_input and port.name not in bus
    ]
    return "\n".join([*_Draft(core.design, ports).lines(parsed.sources.top), ""])


def _line(key: str, value: object, guess: str = "") -> str:
    """A line of TOML, with a comment if the value is a `guess`."""
    key = key if re.fullmatch(r"\w+", key, re.ASCII) else json.dumps(key)
    setting = f"{key} = {json.dumps(value)}"
    return f"{setting:<32} # GUESS: {guess}" if guess else setting


def _constant(port: Port) -> str:
    """The [constants] line for an input without a role. A clock is left for the user to fill in."""
    match suggested_role(port):
        case "clock":
            return f"# {port.name} = ?  FILL IN: a second clock; join it to the first in a wrapper"
        case "reset_n":
            return _line(port.name, 1, "a second reset, active low, held inactive")
        case "enable" | "clock_enable":
            return _line(port.name, 1, "a second enable, held active")
    return _line(port.name, 0, f"{port} has no role")


def _stems(port: Port, rail: str) -> set[str]:
    """The port's name with * in place of a part that may denote `rail`, for each such part.

    The I and Q ports of a pair have a stem in common: x_re and x_im both give x_*.
    """
    name, pattern = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", port.name).lower(), _RAILS[rail]
    forms = rf"(?<![a-z])({pattern})(?![a-z])", rf"({pattern})(?![a-z])", rf"^({pattern})"
    matches = (match for form in forms for match in re.finditer(form, name))
    return {f"{name[: match.start()]}*{name[match.end() :]}" for match in matches}


class _Draft:
    """The guessed port of each role, with the reason for the guess."""

    def __init__(self, design: Design, ports: list[Port]) -> None:
        self._design, self._unassigned = design, list(ports)
        self._roles: dict[str, tuple[Port, str]] = {}
        names = DEFAULT_NAMES | ({"dither_enable": "dither_enable"} if design.front else {})
        for role, name in names.items():
            self._assign(role, [port for port in ports if port.name == name], "")
        # Names with "user" come last, as they are the weakest hint of an overload flag.
        for port in sorted(self._unassigned, key=lambda port: "user" in port.name.lower()):
            if guess := suggested_role(port):
                self._assign(guess, [port], "from its name")
        if "reset" in self._roles and "reset_n" in self._roles:
            self._unassigned.append(self._roles.pop("reset_n")[0])
        if enable := self._roles.pop("enable", None):
            role = "clock_enable" if "in_valid" in self._roles else "in_valid"
            self._unassigned.append(enable[0])
            self._assign(role, [enable[0]], "an enable may be in_valid, clock_enable or a constant")
        for side, direction in (("in", "input"), ("out", "output")):
            if f"{side}_data" not in self._roles:
                self._find_data(side, direction)

    def _assign(self, role: str, ports: list[Port], reason: str) -> None:
        if ports and role not in self._roles:
            self._roles[role] = ports[0], reason
            self._unassigned.remove(ports[0])

    def _find_data(self, side: str, direction: str) -> None:
        ports = [port for port in self._unassigned if port.direction in (direction, "any")]
        ports.sort(key=lambda port: (bool(_CONTROL_NAME.search(port.name)), -port.bits))
        for i, q in product(ports, repeat=2):
            if i.bits == q.bits and _stems(i, "i") & _stems(q, "q"):
                self._assign(f"{side}_i", [i], "from its name")
                self._assign(f"{side}_q", [q], "from its name")
                return
        if not ports:
            raise InputError(f"the core has no {direction} that could carry the samples")
        self._assign(f"{side}_data", ports, "the widest port, with I below Q")

    def _sample_bits(self, side: str) -> int:
        """The width of one rail, summed over all lanes."""
        if f"{side}_i" in self._roles:
            return self._roles[f"{side}_i"][0].bits
        return self._roles[f"{side}_data"][0].bits // 2

    def _lanes(self) -> int:
        antennas, word_bits = self._design.array.antennas, self._design.port_word.bits
        in_bits, out_bits = self._sample_bits("in"), self._sample_bits("out")
        divisors = [n for n in range(1, in_bits + 1) if not (in_bits % n or out_bits % n)]
        lengths = [len(port.indices) for port, _ in self._roles.values() if port.indices]
        declared = lengths[:1]
        if "overload" in self._roles:
            flag_bits = self._roles["overload"][0].bits
            # A two-bit flag may be for I and Q, so it means two lanes only if the words fit.
            if flag_bits > 2 or in_bits // flag_bits >= word_bits:
                declared.append(flag_bits)
        # A count from an array or the overload flag is used even if it does not suit the design.
        if explicit := [n for n in divisors if n in declared]:
            return max(explicit)
        return max(
            (n for n in divisors if in_bits // n >= word_bits and not antennas % n), default=1
        )

    def lines(self, top: str) -> Iterator[str]:
        yield f"# A port map for {top}, drafted by `sdchain ports`. Check each guess."
        yield _line("version", 2)
        yield from self._formats()
        if "out_valid" not in self._roles and "clock" in self._roles:
            yield _line("latency", 1, "clocks from input to output; cosim reports the true value")
        else:
            yield "# latency = 2                    # if stated, latency and full rate are tested"
        if self._roles.keys() & {"reset", "reset_n"}:
            yield "# reset_cycles = 16              # if one clock of reset is too short"
        if "in_last" in self._roles:
            yield "# short_vectors = false          # if the core counts antennas and ignores last"
        if unused := [port.name for port in self._unassigned if port.direction != "input"]:
            yield _line("unused", unused, "nothing will check these")
        yield from ("", "[ports]")
        for role in PortNames.model_fields:
            if role in self._roles:
                yield _line(role, self._roles[role][0].name, self._roles[role][1])
        if held := [port for port in self._unassigned if port.direction == "input"]:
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
        if "therm" in port.name.lower() and bits >= levels - 1:
            coding = "thermometer"
        yield _line(
            "output", coding, "or codes, levels, thermometer, or a list of each code's word"
        )
