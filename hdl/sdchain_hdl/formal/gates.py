"""What each of Yosys's combinational cells gives. Whatever is not certain is `None`."""

import operator
from collections.abc import Callable

from .algebra import Bit, Bits, Sum, bits_of, number_of, sum_of
from .netlist import NetlistCell


def _not(a: Bit) -> Bit:
    return 1 - a if isinstance(a, int) else None


def _and(a: Bit, b: Bit) -> Bit:
    return 0 if 0 in (a, b) else a if b in (1, a) else b if a == 1 else None


def _or(a: Bit, b: Bit) -> Bit:
    return _any((a, b))


def _any(bits: Bits) -> Bit:
    live = frozenset(bits) - {0}
    if 1 in live or None in live:
        return 1 if 1 in live else None
    return live if len(live) > 1 else next(iter(live), 0)


_BITWISE = {"$and": _and, "$or": _or}
_LOGICAL: dict[str, Callable[[Bits], Bit]] = {
    "$reduce_or": _any,
    "$reduce_bool": _any,
    "$logic_not": lambda bits: _not(_any(bits)),
}
_COMPARISONS = {"$eq": operator.eq, "$ne": operator.ne}
_SIGNS = {"$add": 1, "$sub": -1}


def _resized(cell: NetlistCell, port: str, bits: Bits, width: int) -> Bits:
    if len(bits) >= width:
        return bits[:width]
    return bits + (bits[-1] if cell.number(f"{port}_SIGNED") else 0,) * (width - len(bits))


def choose(select: Bit, low: Bits, high: Bits) -> Bits:
    if isinstance(select, int):
        return high if select else low
    return tuple(a if a == b else None for a, b in zip(low, high, strict=True))


def evaluate(cell: NetlistCell, inputs: dict[str, Bits], width: int) -> Bits:
    """The cell's one output."""
    kind, nothing = cell.kind, (None,) * width
    if kind == "$mux":
        return choose(inputs["S"][0], inputs["A"], inputs["B"])
    if kind in _LOGICAL:
        return (_LOGICAL[kind](inputs["A"]), *bits_of(0, width - 1))
    if kind in _COMPARISONS:
        widest = max(map(len, inputs.values()))
        left, right = (number_of(_resized(cell, port, inputs[port], widest)) for port in "AB")
        return nothing if None in (left, right) else bits_of(_COMPARISONS[kind](left, right), width)
    if kind in ("$pos", "$not"):
        bits = _resized(cell, "A", inputs["A"], width)
        return bits if kind == "$pos" else tuple(map(_not, bits))
    if kind not in _SIGNS and kind not in _BITWISE:
        return nothing
    a, b = (_resized(cell, port, inputs[port], width) for port in "AB")
    if kind in _BITWISE:
        return tuple(map(_BITWISE[kind], a, b))
    if (first := sum_of(a, modular=True)) and (second := sum_of(b, modular=True)):
        return bits_of(Sum.of([(1, first), (_SIGNS[kind], second)]), width)
    return nothing
