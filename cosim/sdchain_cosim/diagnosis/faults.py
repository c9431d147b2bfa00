"""The most common arithmetic mistakes. One that gives a failing core's output is a suspect."""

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
    right = LoopArithmetic.of(design)
    common = common_mistakes(right)
    # A truncated residue is much the same as a truncated accumulator.
    roundings = {name: wrong for name, wrong in common.items() if wrong.rounding != right.rounding}
    yield from ({name: wrong} for name, wrong in common.items() if name not in roundings)
    yield from ({name: wrong} for name, (_, wrong) in tap_mistakes(design).items())
    yield _on_any_rail(_narrow_words(design, right))
    yield {**roundings, **_rounded_products(design, right)}
    yield _on_any_rail(_residues(right))
    yield _flags(right)
    yield _on_any_rail(_input_ends(right))
    taps = zip(design.require_fixed().taps, right.terms, strict=True)
    yield from (
        _moved(right, term, f"tap {list(tap.delay)}") for tap, term in taps if term in right.active
    )


def _on_any_rail(both: Mapping[str, FaultyLoop]) -> Family:
    return dict(both) | {
        f"{name} on {'IQ'[rail]}": replace(wrong, rails=(rail,))
        for (name, wrong), rail in product(both.items(), range(2))
    }


def _changed_at(right: LoopArithmetic, place: str, change: Any) -> FaultyLoop:
    return FaultyLoop(right, **{place: change})


def _saturated(value: int, bits: int) -> int:
    return clamp(value, -1 << bits - 1, (1 << bits - 1) - 1)


def mirrored(value: int, change: Change) -> int:
    return -change(-value)


def _narrow_words(design: Design, right: LoopArithmetic) -> dict[str, FaultyLoop]:
    word, found = design.formats.accumulator, {}
    places = {"accumulator": "the accumulator", "feedback": "the sum of the products"}
    places |= {"complex_product": "each product"}
    for place, bits in product(places, range(word.bits - 1, word.frac, -1)):
        for verb, change in (("wraps around", signed), ("saturates", _saturated)):
            size = 1 << bits - 1 - word.frac
            name = f"{places[place]} is too narrow: it {verb} at ±{size} (s{bits}.{word.frac})"
            found[name] = _changed_at(right, place, partial(change, bits=bits))
            if place != "accumulator":
                # A core that adds the products of -g wraps one value sooner at the other end.
                negated = partial(mirrored, change=partial(change, bits=bits))
                found[f"{name}, counted with the taps negated"] = _changed_at(right, place, negated)
    return found


def _input_ends(right: LoopArithmetic) -> dict[str, FaultyLoop]:
    lowest, highest = right.inputs[0], right.inputs[-1]
    misreadings = [(lowest, other) for other in (lowest + 1, 0, highest)] + [(highest, highest - 1)]
    return {
        f"the input word {word} is read as {other}": FaultyLoop(
            right, word=partial(lambda table, x: table.get(x, x), {word: other})
        )
        for word, other in misreadings
    }


def _coarse(value: int, drop: int, rounding: str) -> int:
    return int(rounded(value, drop, rounding)) << drop


def _rounded_products(design: Design, right: LoopArithmetic) -> Family:
    frac, found = design.formats.accumulator.frac, {}
    places = {"complex_product": "each tap's product", "real_product": "each real product"}
    places |= {"feedback": "the sum of the products", "accumulator": "the accumulator"}
    for kept, place, rounding in product(range(frac), places, ("floor", "half_up", "half_even")):
        name = f"{places[place]} is {ROUNDINGS[rounding]} to {kept} fraction bits; it must be exact"
        change = partial(_coarse, drop=frac - kept, rounding=rounding)
        found[name] = _changed_at(right, place, change)
    return found


def _residues(right: LoopArithmetic) -> dict[str, FaultyLoop]:
    full = right.full

    def clamped(error: int, low: int = -full, high: int = full - 1) -> int:
        return clamp(rounded(error, right.drop, right.rounding), low, high)

    changes: dict[str, Change] = {
        "q = level - acc is stored in place of the residue r = acc - level, so its rounding and "
        "its clamp are mirrored": lambda error: -clamped(-error),
        "the residue's clamp is symmetric, from -1 + LSB to 1 - LSB": partial(
            clamped, low=1 - full
        ),
        "the residue's clamp is symmetric, from -1 to +1": partial(clamped, high=full),
        "the residue's clamp lets +1 through, which wraps to -1": lambda error: (
            -full if (exact := clamped(error, high=full + 1)) == full else min(exact, full - 1)
        ),
        "the residue is clamped before it is rounded, so that +1 wraps to -1": lambda error: (
            -full if error < right.one and clamped(error, high=full) == full else clamped(error)
        ),
        "the residue is not clamped": lambda error: int(rounded(error, right.drop, right.rounding)),
        "the residue loses its lowest bit": lambda error: clamped(error) & ~1,
    }
    return {name: FaultyLoop(right, residue=change) for name, change in changes.items()}


def _flags(right: LoopArithmetic) -> Family:
    limit = right.levels * right.one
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
    return {name: FaultyLoop(right, flag=test) for name, test in tests.items()}


def _moved(right: LoopArithmetic, term: FeedbackTap, name: str) -> Family:
    def shifted(by: int) -> FeedbackTap:
        across = max(term.across + by, 0) if right.width < right.antennas else 0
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
        **({"is delayed by one antenna too few": shifted(-1)} if term.offset > 1 else {}),
    }
    return {
        f"{name} {text}": replace(
            right, terms=tuple(other if t == term else t for t in right.terms)
        )
        for text, other in others.items()
    }
