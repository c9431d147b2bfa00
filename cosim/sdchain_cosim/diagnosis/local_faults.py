"""Mistakes in one place of the datapath. They are tried if none of the common ones fits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

from sdchain import Design
from sdchain.io.words import signed
from sdchain.modulator.reference import clamp
from sdchain_cosim.stimulus.arithmetic import FeedbackTap, LoopArithmetic, rounded
from sdchain_cosim.stimulus.mistakes import ROUNDINGS

from .faults import mirrored
from .faulty_loop import Change, FaultyLoop, ProductFault

Candidate = tuple[str, FaultyLoop]
Multiply = Callable[[int, int, int], int]

_PARTS = {"re": "real", "im": "imaginary"}


def local_faults(design: Design, lanes: int, likely_lanes: Sequence[int]) -> Iterator[Candidate]:
    """Each mistake on both rails and on either: first in all lanes, then in each likely one."""
    right = LoopArithmetic.of(design)
    faults = [
        *_decisions(right),
        *_residues(right),
        *_inputs(design, right),
        *_offsets(right),
        *_products(design, right),
    ]
    for lane, (name, fault) in product([None, *likely_lanes], faults):
        for rails, where in (((0, 1), ""), ((0,), " on I"), ((1,), " on Q")):
            if lane is not None:
                where += f" in lane {lane}"
            prefix = f"{where.strip()}, " if where else ""
            yield prefix + name, replace(fault, rails=rails, lane=lane, lanes=lanes)


def _decisions(right: LoopArithmetic) -> Iterator[Candidate]:
    """Wrong codes, each with the residue taken from the wrong code and from the right one."""
    top, width = right.levels - 1, 2 * right.one

    def unclamped(acc: int) -> int:
        return (acc - right.boundary(0)) // width

    def code(acc: int) -> int:
        return clamp(unclamped(acc), 0, top)

    def moved(index: int, by: int, acc: int) -> int:
        return code(acc) - (acc >= right.boundary(index)) + (acc >= right.boundary(index) + by)

    def wrapping(bits: int, acc: int) -> int:
        return clamp(signed(unclamped(acc), bits), 0, top)

    changes: dict[str, Change] = {
        "a tie at a threshold goes down instead of up": lambda acc: code(acc - 1),
        "a tie at a negative threshold goes down instead of up": lambda acc: code(acc - (acc < 0)),
        "a tie at a positive threshold goes down instead of up": lambda acc: code(acc - (acc > 0)),
        "the code is not clamped at the top": lambda acc: max(unclamped(acc), 0),
        "the code is not clamped at the bottom": lambda acc: min(unclamped(acc), top),
        "the code is not clamped": unclamped,
        "the code's upper clamp is one too high": lambda acc: clamp(unclamped(acc), 0, top + 1),
        "the code's upper clamp is one too low": lambda acc: min(code(acc), top - 1),
        "the code's lower clamp is one too high": lambda acc: max(code(acc), 1),
        "under overload, the code saturates to the wrong end": lambda acc: (
            code(acc) if code(acc) == unclamped(acc) else top - code(acc)
        ),
    }
    for bits in range(top.bit_length() + 1, top.bit_length() + 4):
        changes[f"the code wraps around in {bits} bits before its clamp"] = partial(wrapping, bits)
    for index, shift in product(range(1, right.levels), range(right.one.bit_length())):
        for by in (1 << shift, -1 << shift):
            side = "high" if by > 0 else "low"
            name = (
                f"the threshold between the codes {index - 1} and {index} is {abs(by)} too {side}"
            )
            changes[f"{name}, in the accumulator's LSBs"] = partial(moved, index, by)
    mask = (1 << top.bit_length()) - 1

    def in_code_bits(change: Change, acc: int) -> int:
        return change(acc) & mask

    def at_port(change: Change, acc: int) -> int:
        """A word that is no code is read as -1."""
        return word if (word := in_code_bits(change, acc)) <= top else -1

    for name, change in changes.items():
        output = partial(at_port, change)
        yield name, FaultyLoop(right, decide=change, output=output)
        yield name, FaultyLoop(right, decide=partial(in_code_bits, change), output=output)
        yield f"{name}, for the output alone", FaultyLoop(right, output=output)


def _residues(right: LoopArithmetic) -> Iterator[Candidate]:
    full, drop, bits = right.full, right.drop, right.full.bit_length()
    half = 1 << drop >> 1

    def exact(error: int) -> int:
        return int(rounded(error, drop, right.rounding))

    def clamped(residue: int) -> int:
        return clamp(residue, -full, full - 1)

    before_clamp: dict[str, Change] = {
        f"the residue is {text}": partial(rounded, drop=drop, rounding=rounding)
        for rounding, text in ROUNDINGS.items()
    }
    if drop:
        before_clamp |= {
            "the residue's ties round to odd": lambda error: (
                (error + half - (error >> drop & 1)) >> drop
            ),
            "the residue is rounded up (ceiling)": lambda error: -(-error >> drop),
            "the residue's rounding ignores the error's lowest bit": lambda error: exact(
                error & ~1
            ),
            "the residue's rounding takes every half or more for a tie": lambda error: exact(
                error & -half
            ),
            "the residue's rounding constant is halved": lambda error: (error + half // 2) >> drop,
            "the residue's rounding constant is doubled": lambda error: (error >> drop) + 1,
            "the error is shifted without its sign": lambda error: (
                full if error < 0 else exact(error)
            ),
        }
    for wide in range(bits + 1, bits + 4):
        name = f"the rounded error wraps around in {wide} bits before its clamp"
        before_clamp[name] = partial(lambda wide, error: signed(exact(error), wide), wide)
    for name, change in before_clamp.items():
        yield name, FaultyLoop(right, residue=partial(lambda f, error: clamped(f(error)), change))
    of_rounded: dict[str, Change] = {
        "the residue wraps around instead of being clamped": partial(signed, bits=bits),
        "the residue has no upper clamp, and wraps": lambda r: signed(max(r, -full), bits),
        "the residue has no lower clamp, and wraps": lambda r: signed(min(r, full - 1), bits),
        "the residue's lower clamp lets -1 - LSB through, which wraps": lambda r: (
            full - 1 if r == -full - 1 else clamped(r)
        ),
        "the residue's upper clamp is one LSB too low": lambda r: min(clamped(r), full - 2),
        "the residue's lower clamp gives -1 + LSB instead of -1": lambda r: (
            1 - full if r < -full else clamped(r)
        ),
        "the residue's upper clamp gives 1 - 2 LSB instead of 1 - LSB": lambda r: (
            full - 2 if r >= full else clamped(r)
        ),
        "the residue's clamp saturates to the wrong end": lambda r: (
            r if r == clamped(r) else ~clamped(r)
        ),
        "the residue is zero where it should be clamped": lambda r: r if r == clamped(r) else 0,
        "the residue is stored without its sign bit": lambda r: signed(clamped(r), bits - 1),
        "the residue is read as unsigned": lambda r: clamped(r) % (2 * full),
        "the residue loses its lowest bit": lambda r: clamped(r) & ~1,
        "the residue has the wrong sign": lambda r: -clamped(r),
        "the residue is always zero": lambda _: 0,
    }
    for name, change in of_rounded.items():
        yield name, FaultyLoop(right, residue=partial(lambda f, error: f(exact(error)), change))


def _inputs(design: Design, right: LoopArithmetic) -> Iterator[Candidate]:
    bits, lowest = design.formats.input.bits, right.inputs[0]
    changes: dict[str, Change] = {
        "the input is read as unsigned": lambda word: word % (1 << bits),
        "the input loses its sign bit": partial(signed, bits=max(bits - 1, 1)),
        "the input loses its lowest bit": lambda word: word & ~1,
        "the input is shifted one bit too far left": lambda word: word << 1,
        "the input is shifted one bit too far right": lambda word: word >> 1,
        "the input has the wrong sign": lambda word: -word,
        f"the input word {lowest} is read as 0": lambda word: 0 if word == lowest else word,
    }
    return ((name, FaultyLoop(right, word=change)) for name, change in changes.items())


def _offsets(right: LoopArithmetic) -> Iterator[Candidate]:
    for shift, sign in product(range(right.one.bit_length()), (1, -1)):
        name = (
            f"the accumulator is always {1 << shift} too {'high' if sign > 0 else 'low'}, in LSBs"
        )
        yield name, FaultyLoop(right, accumulator=(sign << shift).__add__)


def _products(design: Design, right: LoopArithmetic) -> Iterator[Candidate]:
    taps = zip(design.require_fixed().taps, right.terms, strict=True)
    names: dict[FeedbackTap | None, str] = {
        tap: f"tap {list(fixed.delay)}" for fixed, tap in taps if tap in right.active
    }
    if len(names) > 1:
        names[None] = "every tap"
    for (tap, name), part in product(names.items(), (None, *_PARTS)):
        subject = f"the {_PARTS[part]} part of {name}" if part else name
        for text, multiply in _multipliers(design, right, tap, part).items():
            yield f"{subject} {text}", FaultyLoop(right, product=ProductFault(tap, part, multiply))
    for tap, name in names.items():
        if tap:
            yield from _whole_products(right, tap, name)
            yield from _wirings(right, tap, name)


def _whole_products(right: LoopArithmetic, tap: FeedbackTap, name: str) -> Iterator[Candidate]:
    """Faults in one tap's complex product, for a core that subtracts it or adds its negative."""
    most = right.max_feedback([tap]).bit_length() + 1
    changes: dict[str, Change] = {"loses its lowest bit": lambda value: value & -2 * right.tap_lsb}
    for bits in range(max(most - 3, 2), most + 6):
        changes[f"is zero-extended from {bits} bits"] = ((1 << bits) - 1).__and__
        changes[f"wraps around in {bits} bits"] = partial(signed, bits=bits)
    for text, change in changes.items():
        for variant in (change, partial(mirrored, change=change)):
            fault = FaultyLoop(right, complex_product=variant, only_tap=tap)
            yield f"the product of {name} {text}", fault


def _wirings(right: LoopArithmetic, tap: FeedbackTap, name: str) -> Iterator[Candidate]:
    others = {"takes the residue of one antenna too early": tap._replace(offset=tap.offset + 1)}
    if tap.offset > 1:
        others["takes the residue of one antenna too late"] = tap._replace(offset=tap.offset - 1)
    if tap.across:
        others["is not masked at the start of a row"] = tap._replace(across=0)
    for text, other in others.items():
        terms = tuple(other if it == tap else it for it in right.terms)
        yield f"{name} {text}", FaultyLoop(right, rewired=replace(right, terms=terms))


def _multipliers(
    design: Design, right: LoopArithmetic, tap: FeedbackTap | None, part: str | None
) -> dict[str, Multiply]:
    full, lsb, tap_bits = right.full, right.tap_lsb, design.formats.tap.bits
    found: dict[str, Multiply] = {
        "is missing": lambda weight, own, other: 0,
        "has the wrong sign": lambda weight, own, other: -weight * own,
        "takes the other rail's residue": lambda weight, own, other: weight * other,
        "is doubled": lambda weight, own, other: 2 * weight * own,
        "is halved": lambda weight, own, other: weight * own >> 1,
        "reads its residue as unsigned": lambda weight, own, other: weight * (own % (2 * full)),
        "is read as unsigned": lambda weight, own, other: weight % (lsb << tap_bits) * own,
        "takes a residue without its lowest bit": lambda weight, own, other: weight * (own & ~1),
        "negates its residue in too few bits, which fails for -1": lambda weight, own, other: (
            weight * (full if own == -full else own)
        ),
        "gives a product without its lowest bit": lambda weight, own, other: (
            weight * own & -2 * lsb
        ),
    }
    if tap is None or part is None:
        return found
    # A wrong constant, or a wrong term in a product by shifts and adds.
    value = getattr(tap, part) // lsb
    powers = [sign << shift for shift in range(abs(value).bit_length() + 1) for sign in (1, -1)]
    for error in powers + [3 * power for power in powers]:
        wrong = (value + error) * lsb
        found[f"is {value + error} instead of {value}"] = partial(
            lambda wrong, weight, own, other: wrong * own, wrong
        )
    return found
