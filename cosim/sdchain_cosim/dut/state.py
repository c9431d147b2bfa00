"""Finds the uninitialized registers and the simulation races in an elaborated Verilog core."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyslang import ast

from .verilog import REFERENCES, Elaboration

_KIND = ast.ProceduralBlockKind


@dataclass(frozen=True, kw_only=True)
class StateVariable:
    """A flip-flop, a latch or a variable that is never written, which has no initial value.

    `path` is its hierarchical name below the top module, or None if it is in an unnamed scope. For
    a memory, `words` has the lowest and the highest index.
    """

    path: str | None
    module: str
    name: str
    bits: int
    words: tuple[int, int] | None
    two_state: bool


@dataclass
class _Accesses:
    """The numbers of the processes that read and write one variable."""

    symbol: Any
    readers: set[int] = field(default_factory=set)
    writers: set[int] = field(default_factory=set)
    # The clocked processes that assign the whole variable, rather than a part.
    whole_writers: set[int] = field(default_factory=set)
    # The source location of the first blocking assignment in a clocked process.
    blocking: Any = None


class StateAnalysis:
    """Records which processes read and write each variable under the top module."""

    def __init__(self, elaboration: Elaboration) -> None:
        self._elaboration, self._top = elaboration, elaboration.instances[0]
        self._accesses: dict[str, _Accesses] = {}
        self._process_kinds: list[str] = []
        self._top.visit(self._visit)

    def _visit(self, node: Any) -> ast.VisitAction:
        if isinstance(node, ast.SubroutineSymbol) or getattr(node, "isUninstantiated", False):
            return ast.VisitAction.Skip
        if isinstance(node, ast.VariableSymbol):
            self._accesses_of(node)
        elif isinstance(node, ast.PortSymbol) and node.internalSymbol is not None:
            self._process_kinds.append("logic")
            accesses = self._accesses_of(node.internalSymbol)
            outward = node.direction == ast.ArgumentDirection.Out
            (accesses.readers if outward else accesses.writers).add(len(self._process_kinds) - 1)
        elif isinstance(node, ast.ProceduralBlockSymbol | ast.Expression):
            self._add_process(node)
            return ast.VisitAction.Skip
        return ast.VisitAction.Advance

    def _accesses_of(self, symbol: Any) -> _Accesses:
        return self._accesses.setdefault(symbol.hierarchicalPath, _Accesses(symbol))

    def _add_process(self, process: Any) -> None:
        nodes: list[Any] = []
        process.visit(nodes.append)
        number, kind = len(self._process_kinds), _process_kind(process, nodes)
        self._process_kinds.append(kind)
        loop_counters = {
            target.hierarchicalPath
            for loop in nodes
            if isinstance(loop, ast.ForLoopStatement)
            for start in loop.initializers
            for target in _targets(getattr(start, "left", None))
        }
        for node in nodes:
            if isinstance(node, REFERENCES) and node.symbol.hierarchicalPath not in loop_counters:
                self._accesses_of(node.symbol).readers.add(number)
            if not isinstance(node, ast.AssignmentExpression):
                continue
            for target in _targets(node.left):
                accesses = self._accesses_of(target)
                accesses.writers.add(number)
                if target.hierarchicalPath in loop_counters or kind != "clocked":
                    continue
                if isinstance(node.left, REFERENCES):
                    accesses.whole_writers.add(number)
                if not node.isNonBlocking:
                    accesses.blocking = accesses.blocking or node.sourceRange.start

    def registers(self) -> Iterator[StateVariable]:
        """Yield the variables whose value is unknown at power-up."""
        for path, accesses in self._accesses.items():
            symbol = accesses.symbol
            if not isinstance(symbol, ast.VariableSymbol) or symbol.initializer is not None:
                continue
            writer_kinds = {self._process_kinds[number] for number in accesses.writers}
            if writer_kinds - {"clocked", "latch"} or not path.startswith(self._top.name):
                continue
            data_type, words = symbol.type.canonicalType, None
            if data_type.isUnpackedArray and data_type.hasFixedRange:
                words = data_type.fixedRange.lower, data_type.fixedRange.upper
                data_type = data_type.arrayElementType.canonicalType
            static = symbol.lifetime == ast.VariableLifetime.Static
            # A two-state variable with no writer is left out, since a task may set it.
            if data_type.isIntegral and static and (writer_kinds or data_type.isFourState):
                relative_path = path.removeprefix(f"{self._top.name}.")
                yield StateVariable(
                    path=relative_path if self._is_addressable(relative_path, symbol) else None,
                    module=symbol.declaringDefinition.name,
                    name=symbol.name,
                    bits=data_type.bitWidth,
                    words=words,
                    two_state=not data_type.isFourState,
                )

    def _is_addressable(self, path: str, symbol: Any) -> bool:
        """Whether a testbench can reach `symbol` by this path, in any simulator."""
        if "genblk" in path or not re.fullmatch(r"[\w$.\[\]]+", path, re.ASCII):
            return False
        try:
            return self._top.body.lookupName(path) is symbol
        except RuntimeError:
            return False

    def races(self) -> list[str]:
        """Warnings for the variables whose value depends on the order in which processes run."""
        warnings: dict[tuple[str, int], list[str]] = defaultdict(list)
        initial = {number for number, kind in enumerate(self._process_kinds) if kind == "initial"}
        for accesses in self._accesses.values():
            name, writers = accesses.symbol.name, len(accesses.whole_writers)
            if accesses.blocking and accesses.readers - accesses.writers - initial:
                warnings[self._elaboration.place(accesses.blocking)].append(
                    f"RACE: {name} is written with = at a clock edge, and read elsewhere"
                )
            if writers > 1 and not accesses.blocking:
                warnings[self._elaboration.place(accesses.symbol.location)].append(
                    f"MULTIDRIVEN: {name} is written by {writers} clocked processes"
                )
        lines = (
            f"{file}:{line}: {text}" for (file, line), texts in warnings.items() for text in texts
        )
        return list(dict.fromkeys(lines))


def _process_kind(process: Any, nodes: list[Any]) -> str:
    kind = getattr(process, "procedureKind", None)
    if kind in (_KIND.Initial, _KIND.Final):
        return "initial"
    events = [node for node in nodes if isinstance(node, ast.SignalEventControl)]
    if kind is not None and any(event.edge.name.endswith(("Edge", "Edges")) for event in events):
        return "clocked"
    return "latch" if kind == _KIND.AlwaysLatch else "logic"


def _targets(left: Any) -> Iterator[Any]:
    """The variables that an assignment to `left` writes."""
    if isinstance(left, REFERENCES):
        yield left.symbol
    elif isinstance(left, ast.ConcatenationExpression):
        for operand in left.operands:
            yield from _targets(operand)
    elif isinstance(inner := getattr(left, "value", None), ast.Expression):
        yield from _targets(inner)
