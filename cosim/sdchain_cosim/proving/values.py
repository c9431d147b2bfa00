"""The symbolic value of each bit in a core, and the conversions between its kinds.

A bit is an integer. 0, 1 and above are nodes of a decision diagram. An even negative one is a bit
of a linear form. An odd negative one is unknown: it may be anything, and has a `Cause`.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from . import forms
from .bdd import FALSE, TRUE, Node, Nodes, constant, resized
from .forms import ACCUMULATOR, FLOOR, INPUT, Form, SampleId
from .model import ReferenceModel

Bit = int
Bits = tuple[Bit, ...]


class Cause(NamedTuple):
    """Why a value is unknown. `conditions` are data for which the core is likely to be wrong.

    If `elsewhere` is set, the bit is unknown only where its single condition holds, and equals
    `elsewhere` for all other data.
    """

    text: str
    conditions: tuple[Node, ...] = ()
    elsewhere: Node | None = None


def is_unknown(bit: Bit) -> bool:
    return bit < 0 and bit % 2 == 1


def first_unknown(*words: Iterable[Bit]) -> Bit | None:
    return next((bit for word in words for bit in word if bit < 0 and bit % 2), None)


def merged(first: Bits, second: Bits, conflicts: Bits) -> Bits:
    """Bits that differ become their `conflicts`. One that is unknown already keeps its cause."""
    # `is_unknown` is written out, as this is the proof's inner loop.
    return tuple(
        [
            a if a == b or (a < 0 and a & 1) else b if b < 0 and b & 1 else conflict
            for a, b, conflict in zip(first, second, conflicts, strict=True)
        ]
    )


def is_concrete(word: Bits) -> bool:
    return not word or (min(word) >= 0 and max(word) <= 1)


def as_integer(word: Bits, *, signed: bool = False) -> int:
    value = sum(bit << n for n, bit in enumerate(word))
    return value - (word[-1] << len(word)) if signed and word else value


class Values:
    """`steps` gives each recent beat's number within its vector, by its age.

    A sample's step decides which taps reach it, and so which form is its accumulator. A method
    that reads the steps sets `used_steps`, so that its result is cached for those steps only.
    """

    def __init__(self, model: ReferenceModel) -> None:
        self.model, self.bdd = model, model.bdd
        self.steps: Mapping[int, int] = {}
        self.used_steps = False
        self._causes: list[Cause] = []
        self._form_bits: list[tuple[Form, int]] = []
        self._ids: dict[object, Bit] = {}
        self._words: dict[tuple[Form, int, int], Bits] = {}
        self._linear: dict[Bits, Form] = {}
        self._diagrams: dict[Form, Nodes | None] = {}
        self._sums: dict[Bits, Form | None] = {}
        self._accumulators: dict[tuple[Bits, int], Bits] = {}
        self._older: dict[Bit, Bit] = {0: 0, 1: 1}
        self._restricted: dict[Node, Node] = {}
        self._wholly_unknown: dict[Bit, Bit] = {}
        self.junk = self.unknown("the core uses the input of a clock without a valid beat")

    def unknown(self, text: str, *conditions: Node, elsewhere: Node | None = None) -> Bit:
        cause = Cause(text, conditions, elsewhere)
        if cause not in self._ids:
            self._ids[cause] = -2 * len(self._causes) - 1
            self._causes.append(cause)
            if elsewhere is not None:
                self._wholly_unknown[self._ids[cause]] = self.unknown(text, *conditions)
        return self._ids[cause]

    def storable(self, word: Bits) -> Bits:
        """The word as a register stores it: a bit that is X for some data becomes X for all."""
        if self._wholly_unknown.keys().isdisjoint(word):
            return word
        return tuple(self._wholly_unknown.get(bit, bit) for bit in word)

    def cause(self, bit: Bit) -> Cause:
        return self._causes[-bit // 2]

    def form_of(self, bit: Bit) -> tuple[Form, int]:
        """For a bit of a linear form: that form, and the bit's position in it."""
        return self._form_bits[-bit // 2 - 1]

    def word(self, form: Form, width: int, first: int = 0) -> Bits:
        """`width` bits of a form's two's complement value, from bit `first`."""
        key = form, width, first
        if (found := self._words.get(key)) is None:
            found = self._words[key] = self._word(form, width, first)
        return found

    def _word(self, form: Form, width: int, first: int) -> Bits:
        if not form.terms:
            return constant(form.constant >> first, width)
        if zeros := forms.trailing_zeros(form):
            fixed = constant(form.constant >> first, min(max(zeros - first, 0), width))
            return fixed + self.word(
                forms.divided(form, zeros), width - len(fixed), max(first - zeros, 0)
            )
        if unfolded := forms.without_floor(form):
            return self.word(unfolded[0], width, first + unfolded[1])
        (low, high), sign, bits = forms.bounds(form), forms.sign_bit(form), []
        for place in range(first, first + width):
            if low >> place == high >> place:
                bits.append(low >> place & 1)
                continue
            key = form, min(place, sign)
            if key not in self._ids:
                self._form_bits.append(key)
                self._ids[key] = -2 * len(self._form_bits)
            bits.append(self._ids[key])
        return tuple(bits)

    def linear(self, word: Bits) -> Form | None:
        """The word's unsigned value, if its bits are all constants or bits of forms."""
        if word in self._linear:
            return self._linear[word]
        if any(bit > TRUE or is_unknown(bit) for bit in word):
            return None
        parts, total, at = [], 0, 0
        while at < len(word):
            if word[at] >= 0:
                total, at = total + (word[at] << at), at + 1
                continue
            form, first = self.form_of(word[at])
            own = self.word(form, len(word) - at, first)
            run = next((n for n, bit in enumerate(own) if bit != word[at + n]), len(own))
            parts += [
                (1 << at, forms.floor(form, first)),
                (-1 << at + run, forms.floor(form, first + run)),
            ]
            at += run
        self._linear[word] = forms.combine(parts, total)
        return self._linear[word]

    def inverse(self, bit: Bit) -> Bit:
        if bit >= 0:
            return self.bdd.inverse(bit)
        if is_unknown(bit):
            return self._wholly_unknown.get(bit, bit)
        form, place = self.form_of(bit)
        return self.word(forms.complement(form), 1, place)[0]

    def older(self, word: Bits) -> Bits:
        """The same values after one more beat has been offered."""
        try:
            return tuple(map(self._older.__getitem__, word))
        except KeyError:
            for bit in set(word) - self._older.keys():
                if bit >= 0:
                    self._older[bit] = self.bdd.moved(bit, self.model.levels_per_beat)
                elif is_unknown(bit):
                    self._older[bit] = bit
                else:
                    form, place = self.form_of(bit)
                    self._older[bit] = self.word(forms.older(form), 1, place)[0]
            return self.older(word)

    def diagrams(self, word: Bits) -> Nodes | None:
        """The word as decision diagrams, if each of its forms belongs to one sample."""
        if not word or min(word) >= 0:
            return word
        nodes = []
        for bit in word:
            if (node := bit if bit >= 0 else self._diagram_of(bit)) is None:
                return None
            nodes.append(node)
        return tuple(nodes)

    def _diagram_of(self, bit: Bit) -> Node | None:
        if is_unknown(bit):
            return None
        form, place = self.form_of(bit)
        if form not in self._diagrams:
            self._diagrams[form] = self.form_diagrams(form)
        return nodes[place] if (nodes := self._diagrams[form]) else None

    def form_diagrams(self, form: Form) -> Nodes | None:
        """The bits of a form of one sample's accumulators and residues, or of its input."""
        atoms, width = [atom for atom, _ in form.terms], forms.sign_bit(form) + 1
        if forms.has_floor(form) or len({(atom[0] == INPUT, atom[1][:2]) for atom in atoms}) > 1:
            return None
        total = constant(form.constant, width)
        for (kind, sample, *_), weight in form.terms:
            bits = resized(self.model.symbol_bits(kind, sample), width)
            total = self.bdd.add(total, self.bdd.scale(bits, weight))
        return total

    def with_accumulator(self, word: Bits) -> Bits:
        """The word in terms of a sample's accumulator, if it is a multiple of one plus a constant.

        This is where the core's sum is shown to be the model's. The quantizer's logic is then the
        same function of the same symbol, whichever taps reach the sample.
        """
        if word not in self._sums:
            value = self.linear(word) if word and min(word) < 0 else None
            self._sums[word] = None if value is None else forms.wrapped(value, len(word))
        form = self._sums[word]
        if not (form and form.terms) or form.terms[0][0][0] != INPUT:
            return word
        ((_, sample, *_), weight), model = form.terms[0], self.model
        multiple, odd = divmod(weight << model.unused_bits, model.input_weight)
        if odd:
            return word
        self.used_steps = True
        if (step := self.steps.get(sample.age)) is None:
            return word
        if (word, step) not in self._accumulators:
            total = forms.divided(model.accumulator(sample, step), model.unused_bits)
            rest = forms.wrapped(forms.combine([(1, form), (-multiple, total)]), len(word))
            whole = forms.combine([(multiple, model.any_accumulator(sample))], form.constant)
            low, high = forms.bounds(whole)
            # A narrow word holds only a part of the sum, which equals it at the first antennas.
            matches = not rest.terms and high - low < 1 << len(word)
            self._accumulators[word, step] = (
                self.word(forms.wrapped(whole, len(word)), len(word)) if matches else word
            )
        return self._accumulators[word, step]

    def expanded(self, form: Form) -> Form:
        """The form with each recent accumulator written out as its sum."""
        parts, model = [], self.model
        for atom, weight in form.terms:
            part = Form(((atom, 1),), 0)
            if atom[0] == FLOOR:
                part = forms.floor(self.expanded(atom[1]), atom[2])
            elif atom[0] == ACCUMULATOR:
                self.used_steps = True
                if (step := self.steps.get(atom[1].age)) is not None:
                    part = forms.divided(model.accumulator(atom[1], step), model.unused_bits)
            parts.append((weight, part))
        return forms.combine(parts, form.constant)

    def words_in(self, nodes: Iterable[Node]) -> set[tuple[str, SampleId]]:
        """The accumulators and inputs that these diagrams depend on."""
        levels = frozenset().union(*map(self.bdd.support, set(nodes)))
        return set(map(self.model.word_at, levels))

    def where_possible(self, node: Node) -> Node:
        """The condition, restricted to the values that its accumulators and inputs can take."""
        if node not in self._restricted:
            found = node
            for kind, sample in self.words_in([node]):
                found = self.bdd.both(found, self.model.possible(kind, sample))
            self._restricted[node] = found
        return self._restricted[node]

    def decided(self, node: Node) -> Node:
        """A constant if the condition is the same for all possible values, and else itself."""
        if node <= TRUE:
            return node
        if self.where_possible(node) == FALSE:
            return FALSE
        return TRUE if self.where_possible(self.bdd.inverse(node)) == FALSE else node
