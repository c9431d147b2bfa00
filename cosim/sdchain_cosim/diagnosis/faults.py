"""Imitations of the most common arithmetic mistakes, to compare with a failing core's output."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from sdchain import Design
from sdchain.io.words import signed
from sdchain.modulator.reference import clamp
from sdchain_cosim.stimulus.arithmetic import FeedbackTap, LoopArithmetic, rounded
from sdchain_cosim.stimulus.mistakes import ROUNDINGS, common_mistakes, tap_mistakes

from .faulty_loop import Change, FaultyLoop

Family = Mapping[str, LoopArithmetic | FaultyLoop]
"""The variants of one mistake, by description. Only the first that fits is named."""


def families(design: Design) -> Iterator[Family]:
    """Every common mistake that this design could have, grouped with its variants."""
    loop = LoopArithmetic.of(design)
    common = common_mistakes(loop)
    # A truncated residue and a truncated accumulator often give the same output, so the wrong
    # roundings share a family with the rounded products.
    roundings = {
        name: mutant for name, mutant in common.items() if mutant.rounding != loop.rounding
    }
    yield from ({name: mutant} for name, mutant in common.items() if name not in roundings)
    yield from ({name: mutant} for name, (_, mutant) in tap_mistakes(design).items())
    yield _on_any_rail(_narrow_words(design, loop))
    yield {**roundings, **_rounded_products(design, loop)}
    yield _on_any_rail(_residues(loop))
    yield _flags(loop)
    yield _on_any_rail(_input_ends(loop))
    taps = zip(design.require_fixed().taps, loop.terms, strict=True)
    for tap, term in taps:
        if term in loop.active:
            yield _wrong_tap(loop, term, f"tap {list(tap.delay)}")


def _on_any_rail(both: Mapping[str, FaultyLoop]) -> Family:
    """The faults that affect `both` rails, and then each of them on I alone and on Q alone."""
    return dict(both) | {
        f"{name} on {'IQ'[rail]}": replace(mutant, rails=(rail,))
        for (name, mutant), rail in product(both.items(), range(2))
    }


def _changed_at(loop: LoopArithmetic, place: str, change: Any) -> FaultyLoop:
    return FaultyLoop(loop, **{place: change})


def _saturated(value: int, bits: int) -> int:
    limit = 1 << (bits - 1)
    return clamp(value, -limit, limit - 1)


def mirrored(value: int, change: Change) -> int:
    """The effect of `change` in a core that holds this value with the opposite sign."""
    return -change(-value)


def _narrow_words(design: Design, loop: LoopArithmetic) -> dict[str, FaultyLoop]:
    word, mutants = design.formats.accumulator, {}
    places = {"accumulator": "the accumulator", "feedback": "the sum of the products"}
    places |= {"complex_product": "each product"}
    for place, bits in product(places, range(word.bits - 1, word.frac, -1)):
        for verb, change in (("wraps around", signed), ("saturates", _saturated)):
            size = 1 << (bits - 1 - word.frac)
            name = f"{places[place]} is too narrow: it {verb} at ±{size} (s{bits}.{word.frac})"
            mutants[name] = _changed_at(loop, place, partial(change, bits=bits))
            if place != "accumulator":
                # A core that adds the products of the negated taps has the mirrored range.
                negated = partial(mirrored, change=partial(change, bits=bits))
                mutants[f"{name}, counted with the taps negated"] = _changed_at(
                    loop, place, negated
                )
    return mutants


def _input_ends(loop: LoopArithmetic) -> dict[str, FaultyLoop]:
    lowest, highest = loop.inputs[0], loop.inputs[-1]
    misreadings = [(lowest, other) for other in (lowest + 1, 0, highest)] + [(highest, highest - 1)]
    return {
        f"the input word {word} is read as {other}": FaultyLoop(
            loop, word=partial(lambda table, x: table.get(x, x), {word: other})
        )
        for word, other in misreadings
    }


def _rounded_in_place(value: int, drop: int, rounding: str) -> int:
    return int(rounded(value, drop, rounding)) << drop


def _rounded_products(design: Design, loop: LoopArithmetic) -> Family:
    frac, mutants = design.formats.accumulator.frac, {}
    places = {"complex_product": "each tap's product", "real_product": "each real product"}
    places |= {"feedback": "the sum of the products", "accumulator": "the accumulator"}
    for kept, place, rounding in product(range(frac), places, ("floor", "half_up", "half_even")):
        name = f"{places[place]} is {ROUNDINGS[rounding]} to {kept} fraction bits; it must be exact"
        change = partial(_rounded_in_place, drop=frac - kept, rounding=rounding)
        mutants[name] = _changed_at(loop, place, change)
    return mutants


def _residues(loop: LoopArithmetic) -> dict[str, FaultyLoop]:
    full = loop.residue_one

    def clamped(error: int, low: int = -full, high: int = full - 1) -> int:
        return clamp(rounded(error, loop.dropped_bits, loop.rounding), low, high)

    def one_wraps(error: int) -> int:
        return -full if rounded(error, loop.dropped_bits, loop.rounding) == full else clamped(error)

    changes: dict[str, Change] = {
        "q = level - acc is stored in place of the residue r = acc - level, so its rounding and "
        "its clamp are mirrored": lambda error: -clamped(-error),
        "the residue's clamp is symmetric, from -1 + LSB to 1 - LSB": partial(
            clamped, low=1 - full
        ),
        "the residue's clamp is symmetric, from -1 to +1": partial(clamped, high=full),
        "the residue's clamp lets +1 through, which wraps to -1": one_wraps,
        "the residue is clamped before it is rounded, so that +1 wraps to -1": lambda error: (
            one_wraps(error) if error < loop.one else clamped(error)
        ),
        "the residue is not clamped": lambda error: int(
            rounded(error, loop.dropped_bits, loop.rounding)
        ),
        "the residue loses its lowest bit": lambda error: clamped(error) & ~1,
    }
    return {name: FaultyLoop(loop, residue=change) for name, change in changes.items()}


def _flags(loop: LoopArithmetic) -> Family:
    limit = loop.levels * loop.one
    tests: dict[str, Callable[[int, int], bool]] = {
        "overload is never flagged, as with an accumulator that saturates at ±M": lambda *_: False,
        "overload is flagged from the I rail alone": lambda i, _: abs(i) > limit,
        "overload is flagged from the Q rail alone": lambda _, q: abs(q) > limit,
        "overload is flagged only when both rails overload": lambda *a: min(map(abs, a)) > limit,
        "overload is not flagged when both rails overload": lambda i, q: (
            (abs(i) > limit) != (abs(q) > limit)
        ),
        "overload is flagged only above +M": lambda *accs: max(accs) > limit,
        "overload is flagged only below -M": lambda *accs: min(accs) < -limit,
        "overload is flagged at +M too": lambda *a: max(a) >= limit or min(a) < -limit,
        "overload is flagged at -M too": lambda *a: max(a) > limit or min(a) <= -limit,
    }
    return {name: FaultyLoop(loop, flag=test) for name, test in tests.items()}


def _wrong_tap(loop: LoopArithmetic, term: FeedbackTap, name: str) -> Family:
    def shifted(by: int) -> FeedbackTap:
        across = max(term.across + by, 0) if loop.width < loop.antennas else 0
        return term._replace(offset=term.offset + by, across=across)

    others = {
        "is missing": term._replace(re=0, im=0),
        "lacks its real part": term._replace(re=0),
        "lacks its imaginary part": term._replace(im=0),
        "has the wrong sign": term._replace(re=-term.re, im=-term.im),
        "is conjugated": term._replace(im=-term.im),
        "has the wrong sign in its real part": term._replace(re=-term.re),
        "has its real and imaginary parts swapped": term._replace(re=term.im, im=term.re),
        "is delayed by one antenna too many": shifted(1),
    }
    if term.offset > 1:
        others["is delayed by one antenna too few"] = shifted(-1)
    return {f"{name} {text}": loop.with_term(term, other) for text, other in others.items()}
