"""The registers of a Verilog core, and the races among them, from its elaborated processes."""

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
    """A variable that a clock edge or a latch writes, or that nothing does, with no initial value.

    `path` starts below the top module, and is None where a scope has no name.
    A memory has the lowest and highest index of its `words`.
    """

    path: str | None
    module: str
    name: str
    bits: int
    words: tuple[int, int] | None
    two_state: bool


@dataclass
class _Uses:
    """The processes that use one variable, each by its number."""

    symbol: Any
    readers: set[int] = field(default_factory=set)
    writers: set[int] = field(default_factory=set)
    # Those that write all of it at once.
    whole: set[int] = field(default_factory=set)
    # Where a clocked process writes it with `=`.
    blocking: Any = None


class StateAnalysis:
    """Who writes and who reads each variable under the top module."""

    def __init__(self, elaboration: Elaboration) -> None:
        self._elaboration, self._top = elaboration, elaboration.instances[0]
        self._uses: dict[str, _Uses] = {}
        self._kinds: list[str] = []
        self._top.visit(self._member)

    def _member(self, node: Any) -> ast.VisitAction:
        if isinstance(node, ast.SubroutineSymbol) or getattr(node, "isUninstantiated", False):
            return ast.VisitAction.Skip
        if isinstance(node, ast.VariableSymbol):
            self._of(node)
        elif isinstance(node, ast.PortSymbol) and node.internalSymbol is not None:
            self._kinds.append("logic")
            uses = self._of(node.internalSymbol)
            outward = node.direction == ast.ArgumentDirection.Out
            (uses.readers if outward else uses.writers).add(len(self._kinds) - 1)
        elif isinstance(node, ast.ProceduralBlockSymbol | ast.Expression):
            self._process(node)
            return ast.VisitAction.Skip
        return ast.VisitAction.Advance

    def _of(self, symbol: Any) -> _Uses:
        return self._uses.setdefault(symbol.hierarchicalPath, _Uses(symbol))

    def _process(self, process: Any) -> None:
        nodes: list[Any] = []
        process.visit(nodes.append)
        number, kind = len(self._kinds), _kind(process, nodes)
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
                self._of(node.symbol).readers.add(number)
            if not isinstance(node, ast.AssignmentExpression):
                continue
            for target in _targets(node.left):
                uses = self._of(target)
                uses.writers.add(number)
                if target.hierarchicalPath in counters or kind != "clocked":
                    continue
                uses.whole |= {number} if isinstance(node.left, _NAMES) else set()
                if not node.isNonBlocking:
                    uses.blocking = uses.blocking or node.sourceRange.start

    def registers(self) -> Iterator[StateVariable]:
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
                named = plain and self._finds(inner, symbol)
                yield StateVariable(
                    path=inner if named else None,
                    module=symbol.declaringDefinition.name,
                    name=symbol.name,
                    bits=kind.bitWidth,
                    words=words,
                    two_state=not kind.isFourState,
                )

    def _finds(self, path: str, symbol: Any) -> bool:
        try:
            return self._top.body.lookupName(path) is symbol
        except RuntimeError:
            return False

    def races(self) -> list[str]:
        """Where the order in which a simulator runs its processes can decide a value."""
        found: dict[tuple[str, int], list[str]] = defaultdict(list)
        for uses in self._uses.values():
            name = uses.symbol.name
            others = {n for n in uses.readers - uses.writers if self._kinds[n] != "initial"}
            if uses.blocking and others:
                found[self._elaboration.place(uses.blocking)].append(
                    f"RACE: {name} is written with = at a clock edge, and read elsewhere"
                )
            if len(uses.whole) > 1 and not uses.blocking:
                found[self._elaboration.place(uses.symbol.location)].append(
                    f"MULTIDRIVEN: {name} is written by {len(uses.whole)} clocked processes"
                )
        lines = (f"{file}:{line}: {text}" for (file, line), all_ in found.items() for text in all_)
        return list(dict.fromkeys(lines))


def _kind(process: Any, nodes: list[Any]) -> str:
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
