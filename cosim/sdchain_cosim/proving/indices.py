"""Finds the array indices in a Verilog core that Yosys may read differently from a simulator.

An index out of range gives X, but Yosys can wrap it into the range. Its netlist then has no trace
of the fault, so these indices are looked for in the source.
"""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from pyslang import ast

from sdchain_cosim.dut.verilog import REFERENCES, Elaboration
from sdchain_hdl.formal.netlist import UnprovedError


class WideIndex(NamedTuple):
    """A variable index of `array` whose type has values outside the array's range."""

    array: str
    dimensions: int


def wide_indices(elaboration: Elaboration) -> set[WideIndex]:
    """Raises `UnprovedError` for a signed index whose negative values would select real words."""
    found = set()
    for select in _nodes(elaboration.instances[0]):
        if not isinstance(select, ast.ElementSelectExpression):
            continue
        array_type, index = select.value.type.canonicalType, select.selector
        if not (array_type.isUnpackedArray and array_type.hasFixedRange):
            continue
        if all(isinstance(it, ast.ParameterSymbol) for it in _variables(index)):
            continue
        bounds, array = array_type.fixedRange, next(iter(_variables(select.value)), None)
        name = array.name if array else "an array"
        count = 1 << (index.type.bitWidth - index.type.isSigned)
        if index.type.isSigned and bounds.upper >= count:
            file, line = elaboration.place(index.sourceRange.start)
            raise UnprovedError(
                f"the index of {name} ({file}:{line}) is signed, so it can be negative, "
                "which gives X; make it unsigned"
            )
        if index.type.isSigned or bounds.lower != 0 or bounds.upper < count - 1:
            found.add(WideIndex(name, _dimensions(array.type if array else array_type)))
    return found


def are_wrapped(indices: Iterable[WideIndex], net_names: Iterable[str]) -> bool:
    """Whether `read_verilog`, which made these nets, has cut one of the indices short.

    It does so for an array of several dimensions, and for one that it turns into registers.
    """
    as_registers = set(re.findall(r"\$mem2reg_(?:rd|wr)\$(\S*)", " ".join(net_names)))
    return any(
        dimensions > 1 or any(f"{array}$" in name for name in as_registers)
        for array, dimensions in indices
    )


def _nodes(root: Any) -> list[Any]:
    nodes = []

    def visit(node: Any) -> ast.VisitAction:
        if getattr(node, "isUninstantiated", False):
            return ast.VisitAction.Skip
        nodes.append(node)
        return ast.VisitAction.Advance

    root.visit(visit)
    return nodes


def _variables(expression: Any) -> list[Any]:
    """The symbols that an expression reads. For a select, the array comes first."""
    return [node.symbol for node in _nodes(expression) if isinstance(node, REFERENCES)]


def _dimensions(data_type: Any) -> int:
    data_type = data_type.canonicalType
    return 1 + _dimensions(data_type.arrayElementType) if data_type.isUnpackedArray else 0
