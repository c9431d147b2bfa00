"""Mistakes in one place of the datapath. They are tried if none of the common ones fits."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from operator import add, and_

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
    """Each mistake on both rails, on I and on Q: first in all lanes, then in each likely lane."""
    loop = LoopArithmetic.of(design)
    faults = [
        *_decisions(loop),
        *_residues(loop),
        *_inputs(design, loop),
        *_offsets(loop),
        *_products(design, loop),
    ]
    for lane, (name, fault) in product([None, *likely_lanes], faults):
        for rails, where in (((0, 1), ""), ((0,), " on I"), ((1,), " on Q")):
            if lane is not None:
                where += f" in lane {lane}"
            prefix = f"{where.strip()}, " if where else ""
            yield prefix + name, replace(fault, rails=rails, lane=lane, lanes=lanes)


def _decisions(loop: LoopArithmetic) -> Iterator[Candidate]:
    """Faults in the quantizer. Each is tried with and without an effect on the residue."""
    top, width = loop.levels - 1, 2 * loop.one

    def unclamped(acc: int) -> int:
        return (acc - loop.boundary(0)) // width

    def code(acc: int) -> int:
        return clamp(unclamped(acc), 0, top)

    def moved(index: int, by: int, acc: int) -> int:
        """The code if threshold `index` is too high `by` this much."""
        threshold = loop.boundary(index)
        if threshold <= acc < threshold + by:
            return code(acc) - 1
        return code(acc) + 1 if threshold + by <= acc < threshold else code(acc)

    def wrapping(bits: int, acc: int) -> int:
        return clamp(signed(unclamped(acc), bits), 0, top)

    changes: dict[str, Change] = {
        "a tie at a threshold goes down instead of up": lambda acc: code(acc - 1),
        "a tie at a negative threshold goes down instead of up": lambda acc: code(
            acc - 1 if acc < 0 else acc
        ),
        "a tie at a positive threshold goes down instead of up": lambda acc: code(
            acc - 1 if acc > 0 else acc
        ),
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
    for index, shift in product(range(1, loop.levels), range(loop.one.bit_length())):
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
        """The code as the checker reads it, which is -1 for a word that is not a code."""
        word = in_code_bits(change, acc)
        return word if word <= top else -1

    for name, change in changes.items():
        output = partial(at_port, change)
        yield name, FaultyLoop(loop, decide=change, output=output)
        yield name, FaultyLoop(loop, decide=partial(in_code_bits, change), output=output)
        yield f"{name}, for the output alone", FaultyLoop(loop, output=output)


def _residues(loop: LoopArithmetic) -> Iterator[Candidate]:
    full, drop, bits = loop.residue_one, loop.dropped_bits, loop.residue_one.bit_length()
    half = 1 << drop >> 1

    def exact(error: int) -> int:
        return int(rounded(error, drop, loop.rounding))

    def clamped(residue: int) -> int:
        return clamp(residue, -full, full - 1)

    def chained(first: Change, then: Change) -> Change:
        return lambda value: then(first(value))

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
        before_clamp[name] = chained(exact, partial(signed, bits=wide))
    for name, change in before_clamp.items():
        yield name, FaultyLoop(loop, residue=chained(change, clamped))
    after_rounding: dict[str, Change] = {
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
    for name, change in after_rounding.items():
        yield name, FaultyLoop(loop, residue=chained(exact, change))


def _inputs(design: Design, loop: LoopArithmetic) -> Iterator[Candidate]:
    bits, lowest = design.formats.input.bits, loop.inputs[0]
    changes: dict[str, Change] = {
        "the input is read as unsigned": lambda word: word % (1 << bits),
        "the input loses its sign bit": partial(signed, bits=max(bits - 1, 1)),
        "the input loses its lowest bit": lambda word: word & ~1,
        "the input is shifted one bit too far left": lambda word: word << 1,
        "the input is shifted one bit too far right": lambda word: word >> 1,
        "the input has the wrong sign": lambda word: -word,
        f"the input word {lowest} is read as 0": lambda word: 0 if word == lowest else word,
    }
    return ((name, FaultyLoop(loop, word=change)) for name, change in changes.items())


def _offsets(loop: LoopArithmetic) -> Iterator[Candidate]:
    for shift, sign in product(range(loop.one.bit_length()), (1, -1)):
        side = "high" if sign > 0 else "low"
        name = f"the accumulator is always {1 << shift} too {side}, in LSBs"
        yield name, FaultyLoop(loop, accumulator=partial(add, sign << shift))


def _products(design: Design, loop: LoopArithmetic) -> Iterator[Candidate]:
    taps = zip(design.require_fixed().taps, loop.terms, strict=True)
    names: dict[FeedbackTap | None, str] = {
        tap: f"tap {list(fixed.delay)}" for fixed, tap in taps if tap in loop.active
    }
    if len(names) > 1:
        names[None] = "every tap"
    for (tap, name), part in product(names.items(), (None, *_PARTS)):
        subject = f"the {_PARTS[part]} part of {name}" if part else name
        for text, multiply in _multipliers(design, loop, tap, part).items():
            yield f"{subject} {text}", FaultyLoop(loop, product=ProductFault(tap, part, multiply))
    for tap, name in names.items():
        if tap:
            yield from _whole_products(loop, tap, name)
            yield from _wirings(loop, tap, name)


def _whole_products(loop: LoopArithmetic, tap: FeedbackTap, name: str) -> Iterator[Candidate]:
    """Faults in one tap's complex product, for a core that subtracts it or adds its negative."""
    most = loop.max_feedback([tap]).bit_length() + 1
    changes: dict[str, Change] = {"loses its lowest bit": lambda value: value & -2 * loop.tap_lsb}
    for bits in range(max(most - 3, 2), most + 6):
        changes[f"is zero-extended from {bits} bits"] = partial(and_, (1 << bits) - 1)
        changes[f"wraps around in {bits} bits"] = partial(signed, bits=bits)
    for text, change in changes.items():
        for variant in (change, partial(mirrored, change=change)):
            fault = FaultyLoop(loop, complex_product=variant, only_tap=tap)
            yield f"the product of {name} {text}", fault


def _wirings(loop: LoopArithmetic, tap: FeedbackTap, name: str) -> Iterator[Candidate]:
    others = {"takes the residue of one antenna too early": tap._replace(offset=tap.offset + 1)}
    if tap.offset > 1:
        others["takes the residue of one antenna too late"] = tap._replace(offset=tap.offset - 1)
    if tap.across:
        others["is not masked at the start of a row"] = tap._replace(across=0)
    for text, other in others.items():
        yield f"{name} {text}", FaultyLoop(loop, rewired=loop.with_term(tap, other))


def _multipliers(
    design: Design, loop: LoopArithmetic, tap: FeedbackTap | None, part: str | None
) -> dict[str, Multiply]:
    full, lsb, tap_bits = loop.residue_one, loop.tap_lsb, design.formats.tap.bits
    # Each function gets the weight w, the correct rail r of the residue, and its other rail.
    multipliers: dict[str, Multiply] = {
        "is missing": lambda w, r, _: 0,
        "has the wrong sign": lambda w, r, _: -w * r,
        "takes the other rail's residue": lambda w, _, other_rail: w * other_rail,
        "is doubled": lambda w, r, _: 2 * w * r,
        "is halved": lambda w, r, _: (w * r) >> 1,
        "reads its residue as unsigned": lambda w, r, _: w * (r % (2 * full)),
        "is read as unsigned": lambda w, r, _: w % (lsb << tap_bits) * r,
        "takes a residue without its lowest bit": lambda w, r, _: w * (r & ~1),
        "negates its residue in too few bits, which fails for -1": lambda w, r, _: (
            w * (full if r == -full else r)
        ),
        "gives a product without its lowest bit": lambda w, r, _: (w * r) & (-2 * lsb),
    }
    if tap is None or part is None:
        return multipliers

    def with_weight(weight: int) -> Multiply:
        return lambda w, r, _: weight * r

    # A wrong constant, or a wrong term in a product by shifts and adds.
    value = getattr(tap, part) // lsb
    powers = [sign << shift for shift in range(abs(value).bit_length() + 1) for sign in (1, -1)]
    for error in powers + [3 * power for power in powers]:
        multipliers[f"is {value + error} instead of {value}"] = with_weight((value + error) * lsb)
    return multipliers
