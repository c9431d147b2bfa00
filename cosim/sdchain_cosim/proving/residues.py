"""Recognizes logic that gives a residue, or a multiple of one, so that sums of it stay linear."""

from contextlib import suppress

from . import forms
from .bdd import FALSE, TRUE, Node, TooLargeError, constant, resized
from .forms import ACCUMULATOR, INPUT, Form, SampleId
from .values import Bit, Bits, Values, as_integer

# A word that differs from a residue for a smaller share of the values was probably meant to be it.
_NEAR_MISS_SHARE = 0.2
_MAX_TABLE_BITS = 16


class ResidueMatcher:
    """A match is accepted only if the diagrams are equal for every possible accumulator."""

    def __init__(self, values: Values) -> None:
        self._values, self._bdd, self._model = values, values.bdd, values.model
        self._bits: dict[Node, Bit | None] = {}
        self._words: dict[Bits, tuple[Form | None, tuple[Node, ...]]] = {}

    def linear(self, word: Bits) -> Form | None:
        """A form that equals the word modulo 2 to its width, if one is found."""
        if (form := self._values.linear(word)) is not None:
            return form
        return self._match(word)[0]

    def near_misses(self, word: Bits) -> tuple[Node, ...]:
        """If the word nearly equals a residue or a multiple of one: where the two differ."""
        return () if self._values.linear(word) is not None else self._match(word)[1]

    def _match(self, word: Bits) -> tuple[Form | None, tuple[Node, ...]]:
        if word not in self._words:
            bits = [self._bit(bit) if bit > TRUE else bit for bit in word]
            if None not in bits:
                known = tuple(bit for bit in bits if bit is not None)
                self._words[word] = self._values.linear(known), ()
            else:
                form, misses = self._multiple(word)
                unmatched = {node for node, bit in zip(word, bits, strict=True) if bit is None}
                near = (miss for node in sorted(unmatched) for miss in self._misses(node))
                self._words[word] = form, () if form else (*misses, *near)
        return self._words[word]

    def _candidates(self, node: Node) -> list[tuple[Node, Bit]]:
        """The bits of the residue or the input that this diagram could be, and their inverses."""
        values, model = self._values, self._model
        if len(words := values.words_in([node])) != 1:
            return []
        ((kind, sample),) = words
        nodes = model.bits(INPUT, sample) if kind == INPUT else model.quantized(sample).residue
        form = model.input(sample) if kind == INPUT else model.residue(sample)
        pairs = list(zip(nodes, values.word(form, len(nodes)), strict=True))
        return pairs + [(values.inverse(a), values.inverse(b)) for a, b in pairs]

    def _difference(self, a: Node, b: Node) -> Node:
        return self._values.where_possible(self._bdd.xor(a, b))

    def _bit(self, node: Node) -> Bit | None:
        if node not in self._bits:
            if (decided := self._values.decided(node)) <= TRUE:
                return decided
            equal = (
                bit
                for other, bit in self._candidates(node)
                if self._difference(node, other) == FALSE
            )
            self._bits[node] = next(equal, None)
        return self._bits[node]

    def _misses(self, node: Node) -> list[Node]:
        differences = [self._difference(node, other) for other, _ in self._candidates(node)]
        return sorted(
            (it for it in differences if self._bdd.density(it) < _NEAR_MISS_SHARE),
            key=self._bdd.density,
        )[:1]

    def _multiple(self, word: Bits) -> tuple[Form | None, tuple[Node, ...]]:
        """Guess a·I + b·Q + c from a few residues, as a table of products gives, and check it."""
        values, model, bdd = self._values, self._model, self._bdd
        words = values.words_in(bit for bit in word if bit > TRUE)
        samples = sorted(sample for kind, sample in words if kind == ACCUMULATOR)
        if min(word) < 0 or len(samples) != len(words) or len({it[:2] for it in samples}) != 1:
            return None, ()
        misses = []
        # A wrong entry may lie at the very residues that are tried, so there are two tries.
        for base in (0, max(model.residue_word.min // 2, model.residue_word.min + 1)):
            at_base = self._at(word, dict.fromkeys(samples, base))
            weights = [
                at_base - self._at(word, dict.fromkeys(samples, base) | {it: base - 1})
                for it in samples
            ]
            parts = list(zip(weights, map(model.residue, samples), strict=True))
            form = forms.wrapped(forms.combine(parts, at_base - base * sum(weights)), len(word))
            is_table = (
                any(abs(weight).bit_count() > 1 for _, weight in form.terms) or len(form.terms) > 1
            )
            if is_table and len(form.terms) * model.residue_word.bits > _MAX_TABLE_BITS:
                continue
            with suppress(TooLargeError):
                nodes = (
                    values.form_diagrams(form) if form.terms else constant(form.constant, len(word))
                )
                assert nodes is not None
                difference = values.where_possible(
                    bdd.words_differ(word, resized(nodes, len(word)))
                )
                if difference == FALSE:
                    return form, ()
                misses.append(difference)
        return None, tuple(it for it in misses if bdd.density(it) < _NEAR_MISS_SHARE)

    def _at(self, word: Bits, residues: dict[SampleId, int]) -> int:
        """The word's value for accumulators that give these residues."""
        model, assignment = self._model, dict[int, int]()
        level = (model.design.levels + 1) % 2 << model.frac
        for sample, residue in residues.items():
            accumulator = level + (residue << (model.frac - model.residue_word.frac))
            assignment |= {
                it: accumulator >> n & 1 for n, it in enumerate(model.levels(ACCUMULATOR, sample))
            }
        return as_integer(tuple(self._bdd.value(node, assignment) for node in word))
