"""Prints Amaranth values as Verilog expressions.

Every operand is written at exactly the width of its operator, so there is no implicit extension or
truncation.
"""

from collections import defaultdict
from itertools import groupby
from typing import NamedTuple

from amaranth.hdl import ClockSignal, Const, ResetSignal, Signal, Value
from amaranth.hdl._ast import Concat, Operator, Slice, SwitchValue

_COMPARISONS = {"==", "!=", "<", "<=", ">", ">="}
_REDUCTIONS = {"b": "|", "r|": "|", "r&": "&", "r^": "^"}
_ASSOCIATIVE = {"&", "|", "+"}
_LARGEST_DECIMAL = 9_999


class _Text(NamedTuple):
    """A Verilog expression, and its outermost operator if it needs brackets as an operand."""

    text: str
    operator: str = ""

    def as_operand(self, operator: str = "") -> str:
        """The text as an operand of `operator`, in brackets if they are needed."""
        bare = not self.operator or (self.operator == operator and operator in _ASSOCIATIVE)
        return self.text if bare else f"({self.text})"


def literal(value: int, bits: int) -> str:
    if bits == 1:
        return f"1'b{value & 1}"
    if -(1 << bits - 1) <= value < 0:
        return f"-{literal(-value, bits)}"
    value %= 1 << bits
    return f"{bits}'d{value}" if value <= _LARGEST_DECIMAL else f"{bits}'h{value:x}"


def _constant(value: Value) -> int | None:
    """The value of a constant, of a slice of one, or of either with another signedness."""
    if isinstance(value, Slice) and (whole := _constant(value.value)) is not None:
        return Const(whole >> value.start, value.shape()).value
    if isinstance(value, Operator) and value.operator in ("s", "u"):
        whole = _constant(value.operands[0])
        return None if whole is None else Const(whole, value.shape()).value
    return value.value if isinstance(value, Const) else None


class Expressions:
    """Prints the expressions of one module. `read` maps a signal to the mask of its used bits."""

    def __init__(self, reset_port: str, reset_active_low: bool) -> None:
        self._reset_port, self._active_low = reset_port, reset_active_low
        self.read: dict[str, int] = defaultdict(int)

    def __call__(self, value: Value, bits: int | None = None) -> str:
        """The value, extended or truncated to `bits`."""
        return self._field(value, 0, bits or len(value)).text

    def _field(self, value: Value, low: int, bits: int) -> _Text:
        """`bits` bits of the value from bit `low`, sign- or zero-extended as needed."""
        pieces = self._pieces(value, low, bits)
        if len(pieces) == 1:
            return pieces[0]
        runs = [(piece.text, len(list(same))) for piece, same in groupby(reversed(pieces))]
        texts = [text if count == 1 else f"{{{count}{{{text}}}}}" for text, count in runs]
        return _Text(texts[0] if len(texts) == 1 else f"{{{', '.join(texts)}}}")

    def _pieces(self, value: Value, low: int, bits: int) -> list[_Text]:
        """The parts of a concatenation for `_field`, the lowest first."""
        operator = value.operator if isinstance(value, Operator) else ""
        if bits <= 0:
            return []
        if (constant := _constant(value)) is not None:
            text = literal(constant >> low, bits)
            return [_Text(text, "-" if text.startswith("-") else "")]
        if isinstance(value, SwitchValue):
            return [self._mux(value, low, bits)]
        if operator in ("&", "|", "^") or (operator in ("+", "-") and not low):
            a, b = (self._field(operand, low, bits) for operand in value.operands)
            return [_Text(f"{a.as_operand(operator)} {operator} {b.as_operand()}", operator)]
        available = max(min(len(value) - low, bits), 0)
        if available < bits:
            fill = [_Text(literal(0, bits - available))]
            if value.shape().signed:
                fill = self._pieces(value, len(value) - 1, 1) * (bits - available)
            return self._pieces(value, low, available) + fill
        if isinstance(value, Slice):
            return self._pieces(value.value, value.start + low, bits)
        if operator in ("s", "u"):
            return self._pieces(value.operands[0], low, bits)
        if isinstance(value, Concat):
            pieces, start = [], 0
            for part in value.parts:
                first, end = max(low - start, 0), min(low + bits - start, len(part))
                pieces += self._pieces(part, first, end - first)
                start += len(part)
            return pieces
        return [self._operation(value, low, bits) if operator else self._name(value, low, bits)]

    def _name(self, value: Value, low: int, bits: int) -> _Text:
        if isinstance(value, ResetSignal):
            self.read[self._reset_port] = 1
            return _Text(("!" if self._active_low else "") + self._reset_port)
        if isinstance(value, ClockSignal):
            self.read["clk"] = 1
            return _Text("clk")
        if not isinstance(value, Signal):
            raise NotImplementedError(f"no Verilog for {value!r}")
        self.read[value.name] |= (1 << bits) - 1 << low
        if bits == len(value):
            return _Text(value.name)
        if bits == 1:
            return _Text(f"{value.name}[{low}]")
        return _Text(f"{value.name}[{low + bits - 1}:{low}]")

    def _mux(self, mux: SwitchValue, low: int, bits: int) -> _Text:
        (patterns, if_false), (default, if_true) = mux.cases
        if (patterns, default) != (("0",), None):
            raise NotImplementedError(f"no Verilog for {mux!r}")
        test, if_true = self._field(mux.test, 0, 1), self._field(if_true, low, bits)
        if_false = self._field(if_false, low, bits)
        rest = if_false.text if if_false.operator == "?" else if_false.as_operand()
        return _Text(f"{test.as_operand()} ? {if_true.as_operand()} : {rest}", "?")

    def _operation(self, value: Operator, low: int, bits: int) -> _Text:
        operator, operands = value.operator, value.operands
        signs = [operand.shape().signed for operand in operands]
        if operator == "~":
            text = self._field(operands[0], low, bits).as_operand()
            if text.startswith("!"):
                return _Text(text[1:])
            return _Text(f"!{text}" if bits == 1 else f"~{text}")
        if operator in _REDUCTIONS:
            if len(operands[0]) <= 1:
                return self._field(operands[0] if len(operands[0]) else Const(0), 0, 1)
            text = self._field(operands[0], 0, len(operands[0])).as_operand()
            return _Text(_REDUCTIONS[operator] + text, "reduction")
        if operator in _COMPARISONS and not any(signs):
            a, b = (self._field(o, 0, max(map(len, operands))).as_operand() for o in operands)
            return _Text(f"{a} {operator} {b}", operator)
        raise NotImplementedError(f"no Verilog for {value!r}; give it a name of its own")

    def assigned(self, value: Value, bits: int) -> str:
        """The right-hand side of an assignment. Only here can a signed product be printed."""
        if isinstance(value, Operator) and value.operator == "*":
            if not all(o.shape().signed and len(o) <= bits for o in value.operands):
                raise NotImplementedError(f"no Verilog for {value!r}")
            return " * ".join(f"$signed({self(operand)})" for operand in value.operands)
        return self(value, bits)
