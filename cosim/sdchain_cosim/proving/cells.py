"""Evaluates Yosys's combinational cells on symbolic inputs.

A result is exact or else unknown. A value that Verilog leaves undefined is unknown too.
"""

from collections.abc import Callable, Sequence
from functools import reduce

from . import forms
from .bdd import FALSE, TRUE, Node, Nodes, constant, resized
from .circuit import STORED, LogicCell
from .residues import ResidueMatcher
from .values import Bit, Bits, Values, as_integer, first_unknown, is_concrete, is_unknown

_MAX_CASES = 1 << 14


class _UnknownResult(Exception):
    """The whole of a cell's output is this unknown bit."""


class CellEvaluator:
    """Evaluates cells. `inputs` are in the order of `LogicCell.inputs`."""

    def __init__(self, values: Values) -> None:
        self._values, self._bdd, self._matcher = values, values.bdd, ResidueMatcher(values)
        self._known: dict[tuple[object, ...], Bits] = {}
        self._methods: dict[str, Callable[..., Bits]] = {
            **dict.fromkeys(["$pos", "$buf", "$not"], self._copy),
            **dict.fromkeys(["$and", "$or", "$xor", "$xnor"], self._bitwise),
            **dict.fromkeys(["$add", "$sub", "$neg", "$mul"], self._arithmetic),
            **dict.fromkeys(["$div", "$mod"], self._division),
            **dict.fromkeys(
                ["$eq", "$ne", "$eqx", "$nex", "$lt", "$le", "$gt", "$ge"], self._compare
            ),
            **dict.fromkeys(["$logic_not", "$logic_and", "$logic_or"], self._logical),
            **{f"$reduce_{name}": self._reduce for name in ("and", "or", "bool", "xor", "xnor")},
            **dict.fromkeys(["$shl", "$sshl", "$shr", "$sshr", "$shift", "$shiftx"], self._shift),
            STORED: self._stored,
            "$mux": self._mux,
            "$bwmux": self._bitwise_mux,
            "$pmux": self._one_hot_mux,
            "$bmux": self._table,
            "$demux": self._demux,
            "$pow": self._power,
        }

    def evaluate(self, cell: LogicCell, inputs: Sequence[Bits]) -> Bits:
        try:
            if cell.kind not in self._methods:
                raise self._unknown(
                    cell, f"is a cell of type {cell.kind}, which the proof does not know"
                )
            return self._methods[cell.kind](cell, *inputs)
        except _UnknownResult as unknown:
            return self._values.storable(unknown.args) * cell.width

    def _unknown(self, cell: LogicCell, problem: str, *conditions: Node) -> _UnknownResult:
        return _UnknownResult(self._values.unknown(f"{cell.place} {problem}", *conditions))

    def _diagrams(self, cell: LogicCell, *words: Bits) -> list[Nodes]:
        """The words as diagrams. If one has none, the cell's result is unknown."""
        if (unknown := first_unknown(*words)) is not None:
            raise _UnknownResult(unknown)
        found = [nodes for word in words if (nodes := self._values.diagrams(word)) is not None]
        if len(found) < len(words):
            raise self._unknown(cell, self._not_an_accumulator(words))
        return found

    def _not_an_accumulator(self, words: Sequence[Bits]) -> str:
        sums = (self._values.form_of(bit)[0] for word in words for bit in word if bit < 0)
        if any(map(forms.has_floor, sums)):
            return "takes a sum in which a word has wrapped around or lost bits"
        return "takes a sum that is not the model's accumulator"

    def _operands(self, cell: LogicCell, words: Sequence[Bits], width: int) -> list[Bits]:
        return [resized(word, width, signed=cell.signed) for word in words]

    def _flag(self, cell: LogicCell, bit: Bit) -> Bits:
        return (bit,) + (0,) * (cell.width - 1)

    def _stored(self, cell: LogicCell, word: Bits) -> Bits:
        """Pass a word to a register. Junk from the ports gets a cause that names the register."""
        if (junk := self._values.junk) in word:
            own = self._values.unknown(
                f"{cell.place} can take the input of the wrong clock, such as an idle one"
            )
            return tuple(own if bit == junk else bit for bit in word)
        return self._values.with_accumulator(word)

    def _copy(self, cell: LogicCell, a: Bits) -> Bits:
        a = resized(a, cell.width, signed=cell.signed)
        return tuple(map(self._values.inverse, a)) if cell.kind == "$not" else a

    def _gate(self, cell: LogicCell, kind: str, a: Bit, b: Bit) -> Bit:
        """One bit of "and", "or" or "xor"."""
        if b in (0, 1):
            a, b = b, a
        if a in (0, 1):
            if kind == "xor":
                return self._values.inverse(b) if a else b
            return b if a == (kind == "and") else a
        if a == b and not is_unknown(a):
            return 0 if kind == "xor" else a
        try:
            ((x, y),) = self._diagrams(cell, (a, b))
        except _UnknownResult as unknown:
            return self._values.storable(unknown.args)[0]
        return {"and": self._bdd.both, "or": self._bdd.either, "xor": self._bdd.xor}[kind](x, y)

    def _bitwise(self, cell: LogicCell, *words: Bits) -> Bits:
        kind = "xor" if cell.kind == "$xnor" else cell.kind[1:]
        pairs = zip(*self._operands(cell, words, cell.width), strict=True)
        bits = tuple(self._gate(cell, kind, a, b) for a, b in pairs)
        return tuple(map(self._values.inverse, bits)) if cell.kind == "$xnor" else bits

    def _fold(self, cell: LogicCell, kind: str, word: Bits) -> Bit:
        # Constants go first, since one of them can settle the result.
        ordered = sorted(word, key=lambda bit: bit not in (0, 1))
        return reduce(lambda a, b: self._gate(cell, kind, a, b), ordered, int(kind == "and"))

    def _reduce(self, cell: LogicCell, a: Bits) -> Bits:
        kind = cell.kind.removeprefix("$reduce_")
        bit = self._fold(cell, {"bool": "or", "xnor": "xor"}.get(kind, kind), a)
        return self._flag(cell, self._values.inverse(bit) if kind == "xnor" else bit)

    def _logical(self, cell: LogicCell, *words: Bits) -> Bits:
        truths = [self._fold(cell, "or", word) for word in words]
        if cell.kind == "$logic_not":
            return self._flag(cell, self._values.inverse(truths[0]))
        return self._flag(cell, self._gate(cell, cell.kind.removeprefix("$logic_"), *truths))

    def _arithmetic(self, cell: LogicCell, *words: Bits) -> Bits:
        values, width = self._values, cell.width
        a, b = ([constant(0, width)] if cell.kind == "$neg" else []) + self._operands(
            cell, words, width
        )
        if cell.kind == "$mul" and constant(0, width) in (a, b):
            return constant(0, width)
        if (unknown := first_unknown(a, b)) is not None:
            raise _UnknownResult(unknown)
        form = self._linear_result(cell, a, b)
        if form is not None:
            result = values.with_accumulator(values.word(form, width))
            if not any(bit < 0 and forms.has_floor(values.form_of(bit)[0]) for bit in set(result)):
                return result
            # Where few taps reach, a partial sum may have been mistaken for the accumulator.
            whole = values.word(forms.wrapped(values.expanded(form), width), width)
            if (result := values.with_accumulator(whole)) != whole:
                return result
        # Arithmetic that is not linear is followed only within one sample, as in its quantizer.
        nodes = values.diagrams(a + b)
        if (
            nodes is not None
            and len({(kind, sample[:2]) for kind, sample in values.words_in(nodes)}) <= 1
        ):
            key = cell.kind, nodes
            if key not in self._known:
                operation = {"$add": self._bdd.add, "$mul": self._bdd.multiply}.get(
                    cell.kind, self._bdd.subtract
                )
                self._known[key] = operation(nodes[:width], nodes[width:])
            return self._known[key]
        if form is not None:
            return values.word(form, width)
        misses = (*self._matcher.near_misses(a), *self._matcher.near_misses(b))
        raise self._unknown(
            cell, "takes a word that is not the model's residue, nor a multiple of it", *misses
        )

    def _linear_result(self, cell: LogicCell, a: Bits, b: Bits) -> forms.Form | None:
        first, second = self._matcher.linear(a), self._matcher.linear(b)
        if first is None or second is None:
            return None
        if cell.kind != "$mul":
            parts = [(1, first), (1 if cell.kind == "$add" else -1, second)]
        elif first.terms and second.terms:
            return None
        else:
            parts = [(first.constant, second)] if second.terms else [(second.constant, first)]
        return forms.wrapped(forms.combine(parts), cell.width)

    def _division(self, cell: LogicCell, *words: Bits) -> Bits:
        """Verilog's division rounds toward zero. A symbol can be divided by a power of two."""
        bdd, width = self._bdd, max(cell.width, *map(len, words)) + 1
        a, b = self._diagrams(cell, *self._operands(cell, words, width))
        if not is_concrete(b) or not (divisor := as_integer(b, signed=True)):
            raise self._unknown(cell, "divides by a word that can be zero, or that varies")
        if is_concrete(a):
            dividend = as_integer(a, signed=True)
            size = abs(dividend) // abs(divisor)
            quotient = constant(size if (dividend < 0) == (divisor < 0) else -size, width)
        elif divisor > 0 and divisor.bit_count() == 1:
            raised = bdd.mux(a[-1], bdd.add(a, constant(divisor - 1, width)), a)
            quotient = resized(raised[divisor.bit_length() - 1 :], width)
        else:
            raise self._unknown(cell, "divides by a constant that is no power of two")
        result = quotient if cell.kind == "$div" else bdd.subtract(a, bdd.scale(quotient, divisor))
        return result[: cell.width]

    def _power(self, cell: LogicCell, a: Bits, b: Bits) -> Bits:
        def raised(exponent: int) -> Bits:
            if exponent < 0 or not is_concrete(a):
                raise self._unknown(cell, "is a power that the proof does not know")
            return constant(
                pow(as_integer(a, signed=cell.signed_a), exponent, 1 << cell.width), cell.width
            )

        return self._by_case(cell, b, raised, signed=cell.signed_b)

    def _compare(self, cell: LogicCell, *words: Bits) -> Bits:
        width = max(map(len, words)) + 1
        a, b = self._operands(cell, [self._values.with_accumulator(it) for it in words], width)
        if cell.kind in ("$gt", "$le"):
            a, b = b, a
        if cell.kind in ("$lt", "$gt", "$le", "$ge"):
            bit = self._less(cell, a, b)
        else:
            bit = self._fold(
                cell, "or", tuple(self._gate(cell, "xor", x, y) for x, y in zip(a, b, strict=True))
            )
        bit = self._values.decided(bit) if bit >= 0 else bit
        return self._flag(
            cell, self._values.inverse(bit) if cell.kind in ("$le", "$ge", "$eq", "$eqx") else bit
        )

    def _less(self, cell: LogicCell, a: Bits, b: Bits) -> Bit:
        # A limit that a sum can never reach needs no diagram.
        first, second = (self._values.linear(resized(word, len(word) + 1)) for word in (a, b))
        if first is not None and second is not None:
            difference = forms.wrapped(forms.combine([(1, first), (-1, second)]), len(a) + 1)
            low, high = forms.bounds(difference)
            if -(1 << len(a)) <= low <= high < 1 << len(a) and (low < 0) == (high < 0):
                return int(high < 0)
        key = "less", *self._diagrams(cell, a, b)
        if key not in self._known:
            self._known[key] = (self._bdd.less(*self._diagrams(cell, a, b)),)
        return self._known[key][0]

    def _choose(self, cell: LogicCell, select: Bit, then: Bits, otherwise: Bits) -> Bits:
        values = self._values
        if select < 0 and not is_unknown(select):
            try:
                ((select,),) = self._diagrams(cell, (select,))
            except _UnknownResult as unknown:
                select = unknown.args[0]
        select = values.decided(select) if select >= 0 else select
        if select in (0, 1):
            return then if select else otherwise
        return tuple(
            self._choose_bit(cell, select, a, b) for a, b in zip(then, otherwise, strict=True)
        )

    def _choose_bit(self, cell: LogicCell, select: Bit, a: Bit, b: Bit) -> Bit:
        """One bit of a multiplexer.

        An X on one input makes the result X only for the data that selects that input, since a
        later multiplexer may discard exactly those cases.
        """
        values, bdd = self._values, self._bdd
        if a == b:
            return a
        if select < 0:
            return values.storable((select,))[0]
        sides = []
        for bit in (a, b):
            if is_unknown(bit):
                _, conditions, elsewhere = values.cause(bit)
                sides.append((FALSE, TRUE) if elsewhere is None else (elsewhere, conditions[0]))
            elif nodes := values.diagrams((bit,)):
                sides.append((nodes[0], FALSE))
            else:
                return self._steered_by_data(cell, select)
        value, undefined = bdd.mux(select, *sides)
        if (unknown := first_unknown((a, b))) is None or values.where_possible(undefined) == FALSE:
            return value
        if undefined == TRUE:
            return values.storable((unknown,))[0]
        return values.unknown(values.cause(unknown).text, undefined, elsewhere=value)

    def _steered_by_data(self, cell: LogicCell, select: Node) -> Bit:
        sides = map(self._values.where_possible, (select, self._bdd.inverse(select)))
        problem = "chooses between two sums, by a condition on the data"
        return self._unknown(cell, problem, min(sides, key=self._bdd.density)).args[0]

    def _mux(self, cell: LogicCell, a: Bits, b: Bits, select: Bits) -> Bits:
        return self._choose(cell, select[0], b, a)

    def _bitwise_mux(self, cell: LogicCell, a: Bits, b: Bits, selects: Bits) -> Bits:
        triples = zip(selects, b, a, strict=True)
        return tuple(self._choose(cell, select, (x,), (y,))[0] for select, x, y in triples)

    def _one_hot_mux(self, cell: LogicCell, default: Bits, options: Bits, selects: Bits) -> Bits:
        values, bdd, width, taken = self._values, self._bdd, cell.width, FALSE
        cases = []
        for n, select in enumerate(self._diagrams(cell, selects)[0]):
            if (overlap := values.where_possible(bdd.both(taken, select))) != FALSE:
                raise self._unknown(cell, "can take two of its cases at once", overlap)
            taken = bdd.either(taken, select)
            if values.decided(select) != FALSE:
                cases.append((select, options[n * width : (n + 1) * width]))
        result = cases.pop()[1] if values.decided(taken) == TRUE else default
        for select, option in cases:
            result = self._choose(cell, select, option, result)
        return result

    def _by_case(
        self, cell: LogicCell, index: Bits, option: Callable[[int], Bits], *, signed: bool = False
    ) -> Bits:
        """A multiplexer that gives `option(n)` wherever the index has the value n."""
        if is_concrete(index):
            return option(as_integer(index, signed=signed))
        values, bdd, (nodes,), count = self._values, self._bdd, self._diagrams(cell, index), 0

        def cases(known: Bits, condition: Node) -> Bits:
            nonlocal count
            if len(known) == len(nodes):
                if (count := count + 1) > _MAX_CASES:
                    raise self._unknown(cell, "has an index with too many values")
                return option(as_integer(known, signed=signed))
            bit = nodes[len(nodes) - 1 - len(known)]
            high, low = (
                values.where_possible(bdd.both(condition, it)) for it in (bit, bdd.inverse(bit))
            )
            if FALSE in (high, low):
                return cases((int(low == FALSE), *known), condition)
            return self._choose(cell, bit, cases((1, *known), high), cases((0, *known), low))

        return cases((), TRUE)

    def _undefined(self, cell: LogicCell) -> Bit:
        return self._unknown(cell, "can have an index out of range, which gives X").args[0]

    def _shift(self, cell: LogicCell, a: Bits, amount: Bits) -> Bits:
        if cell.kind != "$shiftx":
            a = resized(a, max(len(a), cell.width), signed=cell.signed_a)
        outside = self._undefined(cell) if cell.kind == "$shiftx" else 0
        above = a[-1] if cell.kind == "$sshr" and cell.signed_a else outside

        def shifted(by: int) -> Bits:
            first = -by if cell.kind in ("$shl", "$sshl") else by
            places = range(first, first + cell.width)
            return tuple(outside if n < 0 else a[n] if n < len(a) else above for n in places)

        return self._by_case(
            cell, amount, shifted, signed=cell.signed_b and cell.kind in ("$shift", "$shiftx")
        )

    def _table(self, cell: LogicCell, entries: Bits, index: Bits) -> Bits:
        def entry(number: int) -> Bits:
            first = (number - cell.offset) * cell.width
            inside = 0 <= first < len(entries)
            return (
                entries[first : first + cell.width]
                if inside
                else (self._undefined(cell),) * cell.width
            )

        return self._by_case(cell, index, entry)

    def _demux(self, cell: LogicCell, a: Bits, index: Bits) -> Bits:
        return self._by_case(
            cell, index, lambda n: resized((0,) * (n * len(a)) + a, cell.width, signed=False)
        )
