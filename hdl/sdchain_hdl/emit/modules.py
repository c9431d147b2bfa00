"""Prints one elaborated Amaranth component as one Verilog module.

Amaranth's own backend goes through Yosys, which gives every operator a numbered wire. This printer
keeps the names, the nesting and the comments. It supports only the constructs that the cores use,
and the tests prove its output equivalent to Amaranth's.
"""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby

from amaranth.hdl import Fragment, Instance, MemoryInstance, ResetSignal, Signal
from amaranth.hdl._ast import Assign, Concat, Statement
from amaranth.lib import wiring

from sdchain_hdl.blocks.naming import ADDER, ALWAYS, NOTE
from sdchain_hdl.parameters.record import Parameters

from .expressions import Expressions, literal

NO_INITIAL = "SDCHAIN_NO_INITIAL"
_COLUMNS = 100


def waived(code: str, reason: str, lines: Sequence[str]) -> list[str]:
    """The lines, wrapped in a waiver of the Verilator warning `code`."""
    return [
        f"/* verilator lint_off {code} */  // {reason}",
        *lines,
        f"/* verilator lint_on {code} */",
    ]


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" if line else "" for line in lines]


def _block(opening: str, lines: Sequence[str]) -> list[str]:
    return [f"{opening} begin", *_indented(lines), "end"]


def _wrapped(line: str) -> list[str]:
    if len(line) <= _COLUMNS:
        return [line]
    code, _, comment = line.partition("//")
    indent = " " * (len(line) - len(line.lstrip()))
    wrap = partial(textwrap.wrap, width=_COLUMNS, break_long_words=False, break_on_hyphens=False)
    above = wrap(comment.strip(), initial_indent=f"{indent}// ", subsequent_indent=f"{indent}// ")
    return above + wrap(code, subsequent_indent=f"{indent}    ")


def _signedness(signal: Signal) -> str:
    return "signed " if signal.shape().signed else ""


def _range(bits: int) -> str:
    return f"[{bits - 1}:0] " if bits > 1 else ""


class ModuleWriter:
    """Prints one module. `clocked` and `has_reset` say whether it has clock and reset ports."""

    def __init__(
        self, name: str, component: wiring.Component, fragment: Fragment, core: Parameters
    ) -> None:
        self.name, self.component, self.fragment, self._core = name, component, fragment, core
        self._text = Expressions(core.reset_port, core.reset_active_low)
        self._driven: dict[str, tuple[str, Signal]] = {}
        self._memories: list[str] = []
        comb, sync = (fragment.statements.get(domain, []) for domain in ("comb", "sync"))
        self._sections = [
            *self._combinational(comb),
            *self._sequential(sync),
            *(self._submodule(part, label) for part, label, _ in fragment.subfragments),
        ]
        self.clocked = "clk" in self._text.read
        self.has_reset = core.reset_port in self._text.read

    def _drive(self, kind: str, signal: Signal) -> str:
        """Record that `signal` is driven as a `wire` or a `reg`, and return its name."""
        known_kind, known = self._driven.setdefault(signal.name, (kind, signal))
        if known is not signal or known_kind != kind:
            raise NotImplementedError(f"two signals of {self.name} are called {signal.name}")
        return signal.name

    def _assignment(self, kind: str, operator: str, statement: Assign) -> str:
        value = self._text.assigned(statement.rhs, len(statement.lhs))
        return f"{self._drive(kind, statement.lhs)} {operator} {value};"

    def _combinational(self, statements: Sequence[Assign]) -> Iterator[list[str]]:
        """The continuous assignments, then one `always @*` block with all the adders.

        Icarus runs that block once per change, where it would evaluate separate assignments again
        as each input settles. The block always reads a register with no initial value, so it cannot
        miss a change at time 0.
        """
        wires = [s for s in statements if not {ADDER, ALWAYS} & set(s.lhs.attrs)]
        yield [f"assign {self._assignment('wire', '=', s)}" for s in wires]
        if adders := [self._assignment("reg", "=", s) for s in statements if ADDER in s.lhs.attrs]:
            yield _block("always @*", adders)

    def _sequential(self, statements: Sequence[Statement]) -> Iterator[list[str]]:
        if lines := self._statements(statements, reset_less=False):
            registers = [s for s in Statement.cast(statements)._lhs_signals() if not s.reset_less]
            values = [(s.name, literal(s.init, len(s))) for s in registers]
            initial = _block("initial", [f"{name} = {value};" for name, value in values])
            yield [f"`ifndef {NO_INITIAL}", *initial, "`endif"]
            reset = _block(f"if ({self._text(ResetSignal())})", [f"{n} <= {v};" for n, v in values])
            lines = [*reset[:-1], *_block("end else", lines)]
            yield self._on_clock(lines, asynchronous=self._core.reset_is_async)
        if lines := self._statements(statements, reset_less=True):
            yield self._on_clock(lines)

    def _on_clock(self, lines: list[str], *, asynchronous: bool = False) -> list[str]:
        self._text.read["clk"] = 1
        events = "posedge clk"
        if asynchronous:
            edge = "negedge" if self._core.reset_active_low else "posedge"
            events += f" or {edge} {self._core.reset_port}"
        return _block(f"always @({events})", lines)

    def _statements(self, statements: Sequence[Statement], *, reset_less: bool) -> list[str]:
        """The statements that assign registers without a reset if `reset_less`, else with one."""
        lines = []
        for statement in statements:
            if isinstance(statement, Assign):
                if statement.lhs.reset_less == reset_less:
                    lines.append(self._assignment("reg", "<=", statement))
                continue
            bodies = [
                self._statements(body, reset_less=reset_less) for _, body, _ in statement.cases
            ]
            if any(bodies):
                # Amaranth turns If and Elif into a switch on the concatenation of their tests.
                write = self._if if isinstance(statement.test, Concat) else self._case
                lines += write(statement, bodies)
        return lines

    def _if(self, statement: Statement, bodies: list[list[str]]) -> list[str]:
        tests, lines = [f"if ({self._text(test)})" for test in statement.test.parts], list[str]()
        for index, body in enumerate(bodies):
            if index == 0:
                opening = tests[0]
            elif index < len(tests):
                opening = f"end else {tests[index]}"
            else:
                opening = "end else"
            lines = lines[:-1] + _block(opening, body)
        return lines

    def _case(self, statement: Statement, bodies: list[list[str]]) -> list[str]:
        items = []
        for ((pattern,), _, _), body in zip(statement.cases, bodies, strict=True):
            label = f"{literal(int(pattern, 2), len(pattern))}:"
            items += [f"{label} {body[0]}"] if len(body) == 1 else _block(label, body)
        return [
            f"case ({self._text(statement.test)})",
            *_indented([*items, "default: ;"]),
            "endcase",
        ]

    def _submodule(self, part: Instance | MemoryInstance, label: str) -> list[str]:
        if isinstance(part, MemoryInstance):
            return self._memory(part, label)
        connections = []
        for port, (value, direction) in part.ports.items():
            text = self._text(value) if direction == "i" else self._drive("wire", value)
            connections.append(f".{port}({text})")
        listed = [f"{connection}," for connection in connections[:-1]] + connections[-1:]
        return [f"{part.type} {label} (", *_indented(listed), ");"]

    def _memory(self, memory: MemoryInstance, label: str) -> list[str]:
        (write,), (read,), text = memory._write_ports, memory._read_ports, self._text
        attributes = "".join(f"(* {key} *) " for key in memory._attrs)
        words = f"{_range(len(read._data))}{label} [0:{memory._data.depth - 1}]"
        self._memories.append(f"{attributes}reg {words};")
        target = self._drive("reg", read._data)
        accesses = (
            (write._en, f"{label}[{text(write._addr)}] <= {text(write._data)};"),
            (read._en, f"{target} <= {label}[{text(read._addr)}];"),
        )
        return self._on_clock(
            [
                access if ALWAYS in enable.attrs else f"if ({text(enable)}) {access}"
                for enable, access in accesses
            ]
        )

    def _declarations(self, entries: Iterable[tuple[str, Signal, str]]) -> list[str]:
        """Declare each (keywords, signal, punctuation), with a lint waiver for unread bits."""

        def has_unread_bits(entry: tuple[str, Signal, str]) -> bool:
            keywords, signal, _ = entry
            whole = self._text.read.get(signal.name) == (1 << len(signal)) - 1
            return not (whole or keywords.startswith("output"))

        lines = []
        for unread, run in groupby(entries, has_unread_bits):
            declared = [
                f"{keywords} {_signedness(s)}{_range(len(s))}{s.name}{punctuation}"
                + (f"  // {s.attrs[NOTE]}" if s.attrs.get(NOTE) else "")
                for keywords, s, punctuation in run
            ]
            lines += waived("UNUSED", "not every bit is needed", declared) if unread else declared
        return lines

    def text(self) -> str:
        internal = dict(self._driven)
        ports = []
        if self.clocked:
            ports.append(("input wire", Signal(name="clk"), ","))
        if self.has_reset:
            ports.append(("input wire", Signal(name=self._core.reset_port), ","))
        for name, member in self.component.signature.members.items():
            is_input = member.flow == wiring.In
            keywords = "input wire" if is_input else f"output {internal.pop(name)[0]}"
            ports.append((keywords, getattr(self.component, name), ","))
        ports[-1] = (*ports[-1][:2], "")
        heading = self._declarations(ports)
        body = [*self._declarations((*entry, ";") for entry in internal.values()), *self._memories]
        for section in filter(None, self._sections):
            body += ["", *section]
        lines = [f"module {self.name} (", *_indented(heading), ");", *_indented(body), "endmodule"]
        return "\n".join(part for line in lines for part in _wrapped(line))
