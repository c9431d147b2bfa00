"""The accumulator values at which a core is most likely to be wrong."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from .arithmetic import FeedbackTap, LoopArithmetic

EXTREMES, INPUT_ENDS = "extremes", "input ends"
_LEANS = 8


@dataclass(frozen=True)
class Corner:
    """A set of accumulator values. It is `certain` if some input provably reaches it.

    One with a `word` counts only while the rail's input is that word of the design. One with a
    `lean` is aimed at with about that many percent of the largest feedback.
    """

    group: str
    name: str
    values: range
    certain: bool
    word: int | None = None
    lean: int = 0

    def holds(self, word: int, acc: int) -> bool:
        return acc in self.values and self.word in (None, word)


def granule(loop: LoopArithmetic, terms: Sequence[FeedbackTap] | None = None) -> int:
    """The number that divides every accumulator value, or each of those that `terms` feed."""
    terms = loop.active if terms is None else terms
    return math.gcd(loop.step, *(part for term in terms for part in (term.re, term.im)))


def residue_unit(loop: LoopArithmetic) -> int:
    """The finest step in which the input can move a residue."""
    return max(loop.step, 1 << loop.drop)


def corners(loop: LoopArithmetic) -> list[Corner]:
    """Every corner, except those that a range or divisibility argument shows to be unreachable.

    The first antenna has no feedback, so whatever an input word equals is certain. So are the
    extremes, since the input can put each residue within one unit of any value.
    """
    least, most = loop.inputs[0] * loop.step, loop.inputs[-1] * loop.step
    norm = sum(abs(term.re) + abs(term.im) for term in loop.active)
    swing, fine = loop.swing(loop.active), granule(loop)
    found = []
    for group, name, values in _candidates(loop, least - swing, most + swing):
        if _meets(values, least - swing, most + swing, fine):
            found.append(Corner(group, name, values, _meets(values, least, most, loop.step)))
    sure = max(0, swing - norm * ((residue_unit(loop) >> loop.drop) + 1))
    highest, lowest = range(most + sure, most + swing + 1), range(least - swing, least - sure + 1)
    return [
        *found,
        Corner(EXTREMES, "highest accumulator", highest, is_steerable(loop)),
        Corner(EXTREMES, "lowest accumulator", lowest, is_steerable(loop)),
        *input_ends(loop, loop.active),
    ]


def is_steerable(loop: LoopArithmetic) -> bool:
    """Whether the input can bring the accumulator to any residue, whatever the feedback."""
    span = (loop.levels - 2) * loop.one + loop.inputs[-1] * loop.step
    return not loop.narrow and loop.swing(loop.active) <= max(span, loop.levels * loop.one)


def cell_corners(loop: LoopArithmetic, terms: Sequence[FeedbackTap]) -> list[Corner]:
    """The corners of a quantizer that only `terms` feed, except the extremes."""
    least, most = loop.inputs[0] * loop.step, loop.inputs[-1] * loop.step
    swing, fine = loop.swing(terms), granule(loop, terms)
    found = [
        Corner(group, name, values, not terms and _meets(values, least, most, fine))
        for group, name, values in _candidates(loop, least - swing, most + swing)
        if _meets(values, least - swing, most + swing, fine)
    ]
    return found + input_ends(loop, terms)


def input_ends(loop: LoopArithmetic, terms: Sequence[FeedbackTap]) -> list[Corner]:
    """Each end of the input word, where the word next to it would give another flag or code."""
    step, levels, swing, found = loop.step, loop.levels, loop.swing(terms), []
    for name, word, boundaries in (
        ("lowest", loop.inputs[0], {"limit": 0, "threshold": 1}),
        ("highest", loop.inputs[-1], {"limit": levels, "threshold": levels - 1}),
    ):
        for kind, index in boundaries.items():
            low = loop.boundary(index) + (-step if word < 0 else index == levels)
            values, at = range(low, low + step), word * step
            if _meets(values, at - swing, at + swing, granule(loop, terms)):
                text = f"{name} input word next to the {kind} {loop.boundary(index) // loop.one:+d}"
                found.append(Corner(INPUT_ENDS, text, values, False, word * loop.grain))
    return found


def rungs(loop: LoopArithmetic) -> list[Corner]:
    """Values one set bit away from a limit, a threshold or a tie, which a comparison that ignores
    that bit takes for the edge itself. They are aimed at, but are not coverage bins."""
    limit, middle, lsb = loop.levels * loop.one, loop.boundary(loop.levels // 2), 1 << loop.drop
    most, fine = -loop.inputs[0] * loop.step, granule(loop)
    half = 0 if loop.rounding == "floor" else lsb // 2
    values = []
    for bit in (1 << n for n in range(fine.bit_length() - 1, most.bit_length())):
        if limit + bit < most + loop.one:
            values += [limit + bit, -limit - bit]
        if bit <= loop.one:
            values.append(middle - half + bit)
        if bit <= half:
            values += [middle + loop.one + odd + half + bit for odd in (0, lsb)]
    return [Corner("rungs", str(value), range(value, value + 1), False) for value in values]


def leaning_limits(loop: LoopArithmetic) -> list[Corner]:
    """Each overload limit and one low bit beyond it, across the feedback that can reach them.

    The feedback's low bits may show nowhere else, so here they must meet each of its high ones.
    """
    swing, fine, found = loop.swing(loop.active), granule(loop), []
    bits = [1 << n for n in range(fine.bit_length() - 1, loop.step.bit_length() - 1)] or [fine]
    for sign in (1, -1) if swing else ():
        limit = sign * loop.levels * loop.one
        low = max(loop.inputs[0] * loop.step - limit, -swing) / swing
        high = min(loop.inputs[-1] * loop.step - limit, swing) / swing
        for n, beyond in product(range(_LEANS), (0, 1)) if low < high else ():
            value = limit + sign * beyond * bits[n % len(bits)]
            lean = round(100 * (low + (high - low) * (n + 0.5) / _LEANS))
            found.append(Corner("rungs", str(value), range(value, value + 1), False, lean=lean))
    return found


def _meets(values: range, low: int, high: int, spacing: int) -> bool:
    """Whether `values` holds a multiple of `spacing` from `low` to `high`."""
    if values.step > 1:
        return values.start % spacing == 0
    return -(-max(values.start, low) // spacing) * spacing <= min(values.stop - 1, high)


def _candidates(loop: LoopArithmetic, least: int, most: int) -> Iterator[tuple[str, str, range]]:
    one, step, levels, fine, lsb = loop.one, loop.step, loop.levels, granule(loop), 1 << loop.drop
    for index in range(levels + 1):
        at = loop.boundary(index)
        group = "thresholds" if 0 < index < levels else "overload limits"
        name = f"{at // one:+d}"
        yield group, f"exactly {name}", range(at, at + 1)
        yield group, f"within an input LSB below {name}", range(at - step, at)
        yield group, f"within an input LSB above {name}", range(at + 1, at + step + 1)
        if fine < step:
            yield group, f"one accumulator LSB below {name}", range(at - fine, at - fine + 1)
            yield group, f"one accumulator LSB above {name}", range(at + fine, at + fine + 1)
    yield "clamps", "code and residue clamped high", range(levels * one, most + 1)
    yield "clamps", "code and residue clamped low", range(least, -levels * one - lsb + 1)
    if not loop.drop:
        return
    middle = loop.boundary(levels // 2)
    if loop.rounding != "floor":
        yield "clamps", "residue rounded up to +1 and clamped", range(middle - lsb // 2, middle)
    for sign, start in (("negative", middle), ("positive", middle + one)):
        for first in range(start, start + min(one, 2 * lsb), lsb):
            parity = "odd" if (first - middle - one) // lsb % 2 else "even"
            ties = range(first + lsb // 2, start + one, 2 * lsb)
            yield "rounding ties", f"{sign} tie above an {parity} residue", ties
