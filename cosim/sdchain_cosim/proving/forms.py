"""Linear forms over the integers: exact values for the sums in a core, at any word length.

A form is a constant plus multiples of atoms. An atom is a sample's input, accumulator or residue,
or the floor of another form over a power of two. Slices of a word bring such floors in, which
cancel when the slices are put together.
"""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

ACCUMULATOR, INPUT, RESIDUE, FLOOR = "accumulator", "input", "residue", "~floor"


class SampleId(NamedTuple):
    """One rail of one lane, of the beat that was offered `age` beats before the newest."""

    age: int
    lane: int
    rail: int


Atom = tuple[Any, ...]
"""(ACCUMULATOR, INPUT or RESIDUE, sample, lowest, highest), or (FLOOR, form, bits)."""


class Form(NamedTuple):
    terms: tuple[tuple[Atom, int], ...]
    constant: int


def number(value: int) -> Form:
    return Form((), value)


def symbol(kind: str, sample: SampleId, low: int, high: int) -> Form:
    return Form((((kind, sample, low, high), 1),), 0)


def combine(parts: Iterable[tuple[int, Form]], constant: int = 0) -> Form:
    """The sum of each form times its factor."""
    totals: dict[Atom, int] = {}
    for factor, form in parts:
        constant += factor * form.constant
        for atom, weight in form.terms:
            totals[atom] = totals.get(atom, 0) + factor * weight
    return Form(tuple(sorted(item for item in totals.items() if item[1])), constant)


def complement(form: Form) -> Form:
    """The form whose bits are all the inverse of this one's."""
    return combine([(-1, form)], -1)


@lru_cache(maxsize=1 << 16)
def bounds(form: Form) -> tuple[int, int]:
    """An interval that holds every value of the form."""
    low = high = form.constant
    for atom, weight in form.terms:
        ends = [end >> atom[2] for end in bounds(atom[1])] if atom[0] == FLOOR else atom[2:]
        low += min(weight * end for end in ends)
        high += max(weight * end for end in ends)
    return low, high


def sign_bit(form: Form) -> int:
    """The lowest bit from which all higher ones equal the sign."""
    low, high = bounds(form)
    return max(~low, high, 0).bit_length()


def trailing_zeros(form: Form) -> int:
    """The power of two that divides every weight. The form must have terms."""
    return min((weight & -weight).bit_length() - 1 for _, weight in form.terms)


def divided(form: Form, bits: int) -> Form:
    """The floor of the form over 2^bits, which must divide every weight."""
    return Form(tuple((atom, weight >> bits) for atom, weight in form.terms), form.constant >> bits)


def _centred(value: int, bits: int) -> int:
    half = 1 << (bits - 1)
    return (value + half) % (2 * half) - half


@lru_cache(maxsize=1 << 16)
def floor(form: Form, bits: int) -> Form:
    """The floor of the form over 2^bits.

    Whole multiples are taken out, so forms that differ only by those share one atom.
    """
    if not bits:
        return form
    low, high = bounds(form)
    if low >> bits == high >> bits:
        return number(low >> bits)
    if bits > sign_bit(form):
        return floor(form, sign_bit(form))
    if zeros := min(trailing_zeros(form), bits):
        return floor(divided(form, zeros), bits - zeros)
    weights = ((atom, _centred(weight, bits)) for atom, weight in form.terms)
    rest = Form(tuple(item for item in weights if item[1]), form.constant % (1 << bits))
    whole = divided(combine([(1, form), (-1, rest)]), bits)
    if whole.terms or whole.constant:
        low, high = bounds(rest)
        if low >> bits == high >> bits:
            return combine([(1, whole)], low >> bits)
    # A form and its complement share one atom too.
    if next((weight for _, weight in rest.terms if weight != -1 << (bits - 1)), 0) < 0:
        return complement(floor(complement(form), bits))
    return combine([(1, whole), (1, Form((((FLOOR, rest, bits), 1),), 0))])


def without_floor(form: Form) -> tuple[Form, int] | None:
    """For one floor plus a sum: another form and a shift, with `floor(other, shift) == form`."""
    floors = [(atom, weight) for atom, weight in form.terms if atom[0] == FLOOR]
    if len(floors) != 1 or abs(floors[0][1]) != 1:
        return None
    ((_, inner, bits), weight) = floors[0]
    rest = Form(tuple(term for term in form.terms if term != floors[0]), form.constant)
    if weight < 0:
        inner, rest = complement(inner), combine([(1, rest)], 1)
    return combine([(1, inner), (1 << bits, rest)]), bits


def wrapped(form: Form, bits: int) -> Form:
    """The form with the same lowest `bits` bits whose weights and values lie nearest to zero."""
    weights = ((atom, _centred(weight, bits)) for atom, weight in form.terms)
    form = Form(tuple(item for item in weights if item[1]), form.constant)
    middle = sum(bounds(form)) // 2
    return Form(form.terms, form.constant - middle + _centred(middle, bits))


def has_floor(form: Form) -> bool:
    return any(atom[0] == FLOOR for atom, _ in form.terms)


@lru_cache(maxsize=1 << 16)
def older(form: Form) -> Form:
    """The same value after one more beat has been offered."""

    def aged(atom: Atom) -> Atom:
        kind, inner, *rest = atom
        return kind, older(inner) if kind == FLOOR else inner._replace(age=inner.age + 1), *rest

    return Form(tuple((aged(atom), weight) for atom, weight in form.terms), form.constant)
