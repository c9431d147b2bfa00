"""Rearranges Yosys's Verilog for people, linters and event-driven simulators.

Yosys writes one continuous assignment for each operator, so Icarus evaluates an adder again for
every input that settles. Here, logic that feeds only registers moves into the clocked block, where
it runs once a clock. Expressions are moved as they are. Any statement that is not recognized stays
in place, with all that it reads.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

from sdchain_hdl.blocks.hints import ATTRIBUTE

_NAME = r"(?:\\\S+ |[A-Za-z_][\w$]*)"
_READ = re.compile(rf"(?<![\w'$.])({_NAME})(?:\[(\d+)(?::(\d+))?\])?")
_INSTANCE = re.compile(r"(?ms)^  ([A-Za-z_]\w*) \S+ +\(\n(.*?)^  \);\n")
_CONNECTION = re.compile(rf"(?m)^ +\.({_NAME})\((.*)\),?$")
_DIRECTION = re.compile(rf"(?m)^  (input|output) (?:signed )?(?:\[\d+:0\] )?({_NAME});\n")
_DECLARATION = re.compile(
    rf"(?m)^((?:  \(\* .* \*\)\n)*)  (wire|reg) ((?:signed )?(?:\[(\d+):0\] )?)({_NAME})( = .*)?;\n"
)
_ASSIGNMENT = re.compile(rf"(?m)^  assign ({_NAME}) = (.*);\n")
_REGISTER = re.compile(rf"(?m)^  always @\(posedge clk\)\n    ({_NAME}) <= (.*);\n")
_CHOICE = re.compile(r"([^?]+?) \? ([^?]+?) : ([^?]+)")
_ARITHMETIC = re.compile(r" (?:[-+*]|[<>=!]=?=?) ")


@dataclass(frozen=True)
class _Net:
    name: str
    kind: str
    shape: str
    width: int
    initial: str
    hint: str

    def declared(self, kind: str | None = None) -> str:
        return f"{self.hint}{kind or self.kind} {self.shape}{self.name}{self.initial}"


def waived(code: str, reason: str, lines: Sequence[str], indent: str = "") -> list[str]:
    """Lines for which one of Verilator's warnings is off."""
    off = f"{indent}/* verilator lint_off {code} */  // {reason}"
    return [off, *lines, f"{indent}/* verilator lint_on {code} */"] if lines else []


def _names(text: str) -> list[str]:
    return [read[1] for read in _READ.finditer(text)]


class _Module:
    def __init__(self, text: str) -> None:
        heading, body = text.split(");\n", 1)
        self.name = heading.split("(", 1)[0].removeprefix("module ")
        self.ports = {name: direction for direction, name in _DIRECTION.findall(body)}
        self.nets = {}
        for attributes, kind, shape, top, name, initial in _DECLARATION.findall(body):
            hint = "".join(re.findall(rf"\(\* {ATTRIBUTE} = .* \*\)", attributes))
            self.nets[name] = _Net(
                name, kind, shape, int(top or 0) + 1, initial, hint and f"{hint} "
            )
        self.wires: dict[str, str] = dict(_ASSIGNMENT.findall(body))
        self.registers: dict[str, str] = dict(_REGISTER.findall(body))
        for pattern in (_DIRECTION, _DECLARATION, _ASSIGNMENT, _REGISTER):
            body = pattern.sub("", body)
        self.rest = body.removesuffix("endmodule").splitlines()
        self.connections = [
            (module, port, text)
            for module, ports in _INSTANCE.findall(body)
            for port, text in _CONNECTION.findall(ports)
        ]
        self.statements = _INSTANCE.sub("", body)

        read = " ".join([self.statements, *(text for _, _, text in self.connections)])
        self.continuous = self._cone([*self.ports, *self._hinted(), *_names(read)])
        clocked = self._cone(_names(" ".join(self.registers.values()))) - self.continuous
        self.clocked = {name: text for name, text in self.wires.items() if name in clocked}
        self._fold_choices()

    def _hinted(self) -> Iterable[str]:
        """One name for each net with a hint, its own rather than an alias."""
        names = sorted(self.nets, key=lambda name: name not in self.wires)
        nets = (self.nets[name] for name in names if self.nets[name].hint)
        return {(net.hint, self.wires.get(net.name, net.name)): net.name for net in nets}.values()

    def _cone(self, roots: Iterable[str]) -> set[str]:
        found, pending = set(), list(roots)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += _names(self.wires.get(name, ""))
        return found

    def _fold_choices(self) -> None:
        """Write each register's enables and clears in its own statement.

        A choice and its branches have one width, so nesting them changes no extension.
        """
        uses = Counter(_names(" ".join([*self.clocked.values(), *self.registers.values()])))

        def folded(text: str) -> str:
            if choice := _CHOICE.fullmatch(text):
                parts = [folded(part) for part in choice.groups()]
                test, taken = (f"({part})" if " ? " in part else part for part in parts[:2])
                return f"{test} ? {taken} : {parts[2]}"
            source = self.clocked.get(text, "")
            if uses[text] == 1 and (_CHOICE.fullmatch(source) or re.fullmatch(_NAME, source)):
                return folded(self.clocked.pop(text))
            return text

        self.registers = {name: folded(text) for name, text in self.registers.items()}

    def _partly_read(self, expressions: Iterable[str]) -> set[str]:
        masks: dict[str, int] = defaultdict(int)
        for name, high, low in _READ.findall(" ".join([*expressions, self.statements])):
            masks[name] |= (2 << int(high)) - (1 << int(low or high)) if high else -1
        return {
            name
            for name, net in self.nets.items()
            if ~masks[name] % (1 << net.width) and self.ports.get(name) != "output"
        }

    def lines(
        self, port_order: Sequence[str], ports_of: dict[str, dict[str, str]]
    ) -> Iterator[str]:
        wires = {name: text for name, text in self.wires.items() if name in self.continuous}
        expressions = [*wires.values(), *self.clocked.values(), *self.registers.values()]
        live = self.continuous | self.registers.keys() | {*_names(" ".join(expressions))}
        inputs = [text for kind, port, text in self.connections if ports_of[kind][port] == "input"]
        partial = self._partly_read(["clk"] * bool(self.registers) + expressions + inputs)

        def declare(names: Iterable[str], indent: str, kind: str | None = None) -> list[str]:
            texts = {name: f"{indent}{self.nets[name].declared(kind)};" for name in names}
            spare = [texts.pop(name) for name in list(texts) if name in partial]
            return [*texts.values(), *waived("UNUSED", "not every bit is needed", spare, indent)]

        def rank(port: str) -> tuple[int, str]:
            return port_order.index(port) if port in port_order else len(port_order), self.ports[
                port
            ]

        yield f"module {self.name} ("
        ports = sorted(self.ports, key=rank)
        for port in ports:
            net, comma = self.nets[port], "," * (port != ports[-1])
            line = [f"  {net.declared(f'{self.ports[port]} {net.kind}')}{comma}"]
            yield from (
                waived("UNUSED", "not every bit is needed", line, "  ") if port in partial else line
            )
        yield ");"
        inner = self.clocked.keys() | self.ports.keys()
        yield from declare((name for name in self.nets if name in live and name not in inner), "  ")

        logic = [*self.rest, *(f"  assign {name} = {text};" for name, text in wires.items())]
        if self.registers:
            graph = {name: _names(text) for name, text in self.clocked.items()}
            order = [name for name in TopologicalSorter(graph).static_order() if name in graph]
            logic += [
                "  always @(posedge clk) begin : next__state",
                *declare(order, "    ", "reg"),
                *(f"    {name} = {self.clocked[name]};" for name in order),
                *(f"    {name} <= {text};" for name, text in self.registers.items()),
                "  end",
            ]
        if _ARITHMETIC.search(" ".join(expressions)):
            logic = waived("WIDTH", "operands are extended, and !x tests for zero", logic, "  ")
        yield from logic
        yield "endmodule"


def restyle(verilog: str, port_order: Sequence[str]) -> str:
    """The modules of a file from `write_verilog`, with ports in the given order where listed."""
    modules = [_Module(text) for text in re.findall(r"(?ms)^module .*?^endmodule", verilog)]
    ports_of = {module.name: module.ports for module in modules}
    return "\n\n".join("\n".join(module.lines(port_order, ports_of)) for module in modules)
