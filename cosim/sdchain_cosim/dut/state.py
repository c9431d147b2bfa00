"""Finds the uninitialized registers and the simulation races in an elaborated Verilog core."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pyslang import ast

from .verilog import Elaboration

_NAMES = ast.NamedValueExpression, ast.HierarchicalValueExpression
_KIND = ast.ProceduralBlockKind


@dataclass(frozen=True, kw_only=True)
class StateVariable:
    """A variable without an initial value that is a flip-flop, a latch or never written.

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
class _Uses:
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
        self._uses: dict[str, _Uses] = {}
        self._kinds: list[str] = []
        self._top.visit(self._visit)

    def _visit(self, node: Any) -> ast.VisitAction:
        if isinstance(node, ast.SubroutineSymbol) or getattr(node, "isUninstantiated", False):
            return ast.VisitAction.Skip
        if isinstance(node, ast.VariableSymbol):
            self._uses_of(node)
        elif isinstance(node, ast.PortSymbol) and node.internalSymbol is not None:
            self._kinds.append("logic")
            uses = self._uses_of(node.internalSymbol)
            outward = node.direction == ast.ArgumentDirection.Out
            (uses.readers if outward else uses.writers).add(len(self._kinds) - 1)
        elif isinstance(node, ast.ProceduralBlockSymbol | ast.Expression):
            self._add_process(node)
            return ast.VisitAction.Skip
        return ast.VisitAction.Advance

    def _uses_of(self, symbol: Any) -> _Uses:
        return self._uses.setdefault(symbol.hierarchicalPath, _Uses(symbol))

    def _add_process(self, process: Any) -> None:
        nodes: list[Any] = []
        process.visit(nodes.append)
        number, kind = len(self._kinds), _process_kind(process, nodes)
        self._kinds.append(kind)
        counters = {
            target.hierarchicalPath
            for loop in nodes
            if isinstance(loop, ast.ForLoopStatement)
            for start in loop.initializers
            for target in _targets(getattr(start, "left", None))
        }
        for node in nodes:
            if isinstance(node, _NAMES) and node.symbol.hierarchicalPath not in counters:
                self._uses_of(node.symbol).readers.add(number)
            if not isinstance(node, ast.AssignmentExpression):
                continue
            for target in _targets(node.left):
                uses = self._uses_of(target)
                uses.writers.add(number)
                if target.hierarchicalPath in counters or kind != "clocked":
                    continue
                if isinstance(node.left, _NAMES):
                    uses.whole_writers.add(number)
                if not node.isNonBlocking:
                    uses.blocking = uses.blocking or node.sourceRange.start

    def registers(self) -> Iterator[StateVariable]:
        """Yield the variables whose value is unknown at power-up."""
        for path, uses in self._uses.items():
            symbol, kinds = uses.symbol, {self._kinds[number] for number in uses.writers}
            stored = isinstance(symbol, ast.VariableSymbol) and kinds <= {"clocked", "latch"}
            if not stored or symbol.initializer is not None or not path.startswith(self._top.name):
                continue
            kind, words = symbol.type.canonicalType, None
            if kind.isUnpackedArray and kind.hasFixedRange:
                words = kind.fixedRange.lower, kind.fixedRange.upper
                kind = kind.arrayElementType.canonicalType
            # A two-state variable that nothing seems to write may be set by a task.
            static = symbol.lifetime == ast.VariableLifetime.Static
            if kind.isIntegral and static and (kinds or kind.isFourState):
                inner = path.removeprefix(f"{self._top.name}.")
                plain = re.fullmatch(r"[\w$.\[\]]+", inner, re.ASCII) and "genblk" not in inner
                named = plain and self._resolves_to(inner, symbol)
                yield StateVariable(
                    path=inner if named else None,
                    module=symbol.declaringDefinition.name,
                    name=symbol.name,
                    bits=kind.bitWidth,
                    words=words,
                    two_state=not kind.isFourState,
                )

    def _resolves_to(self, path: str, symbol: Any) -> bool:
        try:
            return self._top.body.lookupName(path) is symbol
        except RuntimeError:
            return False

    def races(self) -> list[str]:
        """Warnings for the variables whose value depends on the order in which processes run."""
        found: dict[tuple[str, int], list[str]] = defaultdict(list)
        for uses in self._uses.values():
            name = uses.symbol.name
            others = {n for n in uses.readers - uses.writers if self._kinds[n] != "initial"}
            if uses.blocking and others:
                found[self._elaboration.place(uses.blocking)].append(
                    f"RACE: {name} is written with = at a clock edge, and read elsewhere"
                )
            if len(uses.whole_writers) > 1 and not uses.blocking:
                found[self._elaboration.place(uses.symbol.location)].append(
                    f"MULTIDRIVEN: {name} is written by {len(uses.whole_writers)} clocked processes"
                )
        lines = (
            f"{file}:{line}: {text}" for (file, line), texts in found.items() for text in texts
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
    if isinstance(left, _NAMES):
        yield left.symbol
    elif isinstance(left, ast.ConcatenationExpression):
        for operand in left.operands:
            yield from _targets(operand)
    elif isinstance(inner := getattr(left, "value", None), ast.Expression):
        yield from _targets(inner)
