"""Symbolic evaluation of Yosys's combinational cells. A bit that cannot be derived is X."""

import operator
from collections.abc import Callable

from .algebra import Bit, Bits, Sum, bits_of, constant_value, sum_of
from .netlist import NetlistCell


def _not(a: Bit) -> Bit:
    return 1 - a if isinstance(a, int) else None


def _and(a: Bit, b: Bit) -> Bit:
    if 0 in (a, b):
        return 0
    if b in (1, a):
        return a
    return b if a == 1 else None


def _or(a: Bit, b: Bit) -> Bit:
    return _reduce_or((a, b))


def _reduce_or(bits: Bits) -> Bit:
    nonzero = frozenset(bits) - {0}
    if 1 in nonzero:
        return 1
    if None in nonzero:
        return None
    return nonzero if len(nonzero) > 1 else next(iter(nonzero), 0)


_BITWISE = {"$and": _and, "$or": _or}
_LOGICAL: dict[str, Callable[[Bits], Bit]] = {
    "$reduce_or": _reduce_or,
    "$reduce_bool": _reduce_or,
    "$logic_not": lambda bits: _not(_reduce_or(bits)),
}
_COMPARISONS = {"$eq": operator.eq, "$ne": operator.ne}
_SIGNS = {"$add": 1, "$sub": -1}


def _resized(cell: NetlistCell, port: str, bits: Bits, width: int) -> Bits:
    """An operand, truncated or extended to `width` as the cell's parameters specify."""
    if len(bits) >= width:
        return bits[:width]
    return bits + (bits[-1] if cell.int_parameter(f"{port}_SIGNED") else 0,) * (width - len(bits))


def mux(select: Bit, low: Bits, high: Bits) -> Bits:
    """A multiplexer. If `select` is not constant, the bits in which the inputs differ are X."""
    if isinstance(select, int):
        return high if select else low
    return tuple(a if a == b else None for a, b in zip(low, high, strict=True))


def evaluate(cell: NetlistCell, inputs: dict[str, Bits], width: int) -> Bits:
    """The cell's output, of `width` bits. It is all X for an unsupported kind of cell."""
    kind, all_x = cell.kind, (None,) * width
    if kind == "$mux":
        return mux(inputs["S"][0], inputs["A"], inputs["B"])
    if kind in _LOGICAL:
        return (_LOGICAL[kind](inputs["A"]), *bits_of(0, width - 1))
    if kind in _COMPARISONS:
        widest = max(map(len, inputs.values()))
        left, right = (constant_value(_resized(cell, port, inputs[port], widest)) for port in "AB")
        return all_x if None in (left, right) else bits_of(_COMPARISONS[kind](left, right), width)
    if kind in ("$pos", "$not"):
        bits = _resized(cell, "A", inputs["A"], width)
        return bits if kind == "$pos" else tuple(map(_not, bits))
    if kind not in _SIGNS and kind not in _BITWISE:
        return all_x
    a, b = (_resized(cell, port, inputs[port], width) for port in "AB")
    if kind in _BITWISE:
        return tuple(map(_BITWISE[kind], a, b))
    if (first := sum_of(a, modular=True)) and (second := sum_of(b, modular=True)):
        return bits_of(Sum.of([(1, first), (_SIGNS[kind], second)]), width)
    return all_x
