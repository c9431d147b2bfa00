"""The corner cases of the quantizer: accumulator values at which RTL is most likely to be wrong.

Values at and next to a threshold or an overload limit expose `<` in place of `<=`, and constants
that are off by one. Ties expose a wrong rounding mode, clamped values a residue that wraps, and the
extremes an accumulator that is too narrow.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .arithmetic import FeedbackTap, LoopArithmetic

EXTREMES, INPUT_ENDS = "extremes", "input ends"
_WALKING_ONES = "walking ones"
_FEEDBACK_SIZES = 8  # each overload limit is hit with this many sizes of feedback


@dataclass(frozen=True)
class CornerCase:
    """A set of accumulator values to be hit on one rail.

    Attributes:
        proven_reachable: Some input is known to produce one of the `values`.
        word: If set, a hit counts only while the rail's input equals this word.
        feedback_percent: If not 0, the feedback to steer for, as a signed percentage of the largest
            possible.
    """

    group: str
    name: str
    values: range
    proven_reachable: bool
    word: int | None = None
    feedback_percent: int = 0

    def is_hit(self, word: int, acc: int) -> bool:
        return acc in self.values and self.word in (None, word)


def accumulator_unit(loop: LoopArithmetic, terms: Sequence[FeedbackTap] | None = None) -> int:
    """The spacing of the accumulator's possible values when `terms`, or all taps, feed it."""
    terms = loop.active if terms is None else terms
    return math.gcd(loop.step, *(part for term in terms for part in (term.re, term.im)))


def residue_unit(loop: LoopArithmetic) -> int:
    """The smallest change of a residue that the input can cause, in accumulator LSBs."""
    return max(loop.step, loop.residue_lsb)


def corners(loop: LoopArithmetic) -> list[CornerCase]:
    """Every corner case, except those that range or divisibility shows to be unreachable.

    The extremes are proven reachable if the loop `is_steerable`, since the input can then put each
    residue within one `residue_unit` of any value.
    """
    least, most = loop.inputs[0] * loop.step, loop.inputs[-1] * loop.step
    norm = sum(abs(term.re) + abs(term.im) for term in loop.active)
    max_feedback = loop.max_feedback(loop.active)
    proven_feedback = max(0, max_feedback - norm * ((residue_unit(loop) >> loop.dropped_bits) + 1))
    highest = range(most + proven_feedback, most + max_feedback + 1)
    lowest = range(least - max_feedback, least - proven_feedback + 1)
    return [
        *_quantizer_corners(loop, loop.active, serves_unfed_antenna=True),
        CornerCase(EXTREMES, "highest accumulator", highest, is_steerable(loop)),
        CornerCase(EXTREMES, "lowest accumulator", lowest, is_steerable(loop)),
        *input_end_corners(loop, loop.active),
    ]


def is_steerable(loop: LoopArithmetic) -> bool:
    """Whether the input range is wide enough to produce any residue, whatever the feedback."""
    span = (loop.levels - 2) * loop.one + loop.inputs[-1] * loop.step
    most_feedback = max(span, loop.levels * loop.one)
    return not loop.narrow_port and loop.max_feedback(loop.active) <= most_feedback


def cell_corners(loop: LoopArithmetic, terms: Sequence[FeedbackTap]) -> list[CornerCase]:
    """The corner cases, except the extremes, of a quantizer that is fed only by `terms`."""
    cases = _quantizer_corners(loop, terms, serves_unfed_antenna=not terms)
    return cases + input_end_corners(loop, terms)


def _quantizer_corners(
    loop: LoopArithmetic, terms: Sequence[FeedbackTap], *, serves_unfed_antenna: bool
) -> list[CornerCase]:
    """The candidates that range and divisibility allow in a quantizer that `terms` feed.

    At an antenna without feedback, any value that an input word equals is proven reachable.
    """
    least, most = loop.inputs[0] * loop.step, loop.inputs[-1] * loop.step
    low, high = least - loop.max_feedback(terms), most + loop.max_feedback(terms)
    unit, cases = accumulator_unit(loop, terms), []
    for group, name, values in _candidates(loop, low, high):
        if _has_multiple(values, low, high, unit):
            proven = serves_unfed_antenna and _has_multiple(values, least, most, loop.step)
            cases.append(CornerCase(group, name, values, proven))
    return cases


def input_end_corners(loop: LoopArithmetic, terms: Sequence[FeedbackTap]) -> list[CornerCase]:
    """Corner cases for the lowest and the highest input word.

    In each, the accumulator is so near a threshold or an overload limit that the neighbouring input
    word would give another code or flag.
    """
    step, levels, cases = loop.step, loop.levels, []
    max_feedback, unit = loop.max_feedback(terms), accumulator_unit(loop, terms)
    for name, word, boundaries in (
        ("lowest", loop.inputs[0], {"limit": 0, "threshold": 1}),
        ("highest", loop.inputs[-1], {"limit": levels, "threshold": levels - 1}),
    ):
        for kind, index in boundaries.items():
            low = loop.boundary(index)
            if word < 0:
                low -= step
            elif index == levels:
                low += 1  # +M itself is not an overload
            values = range(low, low + step)
            if _has_multiple(values, word * step - max_feedback, word * step + max_feedback, unit):
                text = f"{name} input word next to the {kind} {loop.boundary(index) // loop.one:+d}"
                raw = word * loop.grain
                cases.append(CornerCase(INPUT_ENDS, text, values, proven_reachable=False, word=raw))
    return cases


def walking_one_corners(loop: LoopArithmetic) -> list[CornerCase]:
    """Accumulator values that lie one power of two from an overload limit, a threshold or a tie.

    This is a walking-ones test of the comparators and the rounding. Logic that ignores one bit of
    the accumulator mistakes such a value for the limit, threshold or tie itself. The stimulus
    includes these values, but they are not coverage bins.
    """
    limit, middle, lsb = loop.levels * loop.one, loop.boundary(loop.levels // 2), loop.residue_lsb
    most, unit = -loop.inputs[0] * loop.step, accumulator_unit(loop)
    half = 0 if loop.rounding == "floor" else lsb // 2
    values = []
    for bit in (1 << n for n in range(unit.bit_length() - 1, most.bit_length())):
        if limit + bit < most + loop.one:
            values += [limit + bit, -limit - bit]
        if bit <= loop.one:
            values.append(middle - half + bit)
        if bit <= half:
            values += [middle + loop.one + odd + half + bit for odd in (0, lsb)]
    return [_single_value(value) for value in values]


def limit_feedback_corners(loop: LoopArithmetic) -> list[CornerCase]:
    """Each overload limit, and one low bit beyond it, at feedback of several sizes and both signs.

    The lowest bits of the feedback may affect nothing but the overload flag. If a fault in those
    bits depends on the upper bits, it shows only when the limit is tested with the right feedback.
    """
    max_feedback, unit, cases = loop.max_feedback(loop.active), accumulator_unit(loop), []
    bits = [1 << n for n in range(unit.bit_length() - 1, loop.step.bit_length() - 1)] or [unit]
    if not max_feedback:
        return []
    for sign in (1, -1):
        limit = sign * loop.levels * loop.one
        low = max(loop.inputs[0] * loop.step - limit, -max_feedback) / max_feedback
        high = min(loop.inputs[-1] * loop.step - limit, max_feedback) / max_feedback
        if low >= high:
            continue
        for n in range(_FEEDBACK_SIZES):
            percent = round(100 * (low + (high - low) * (n + 0.5) / _FEEDBACK_SIZES))
            beyond = limit + sign * bits[n % len(bits)]
            cases += [_single_value(limit, percent), _single_value(beyond, percent)]
    return cases


def _single_value(value: int, feedback_percent: int = 0) -> CornerCase:
    values = range(value, value + 1)
    return CornerCase(
        _WALKING_ONES, str(value), values, proven_reachable=False, feedback_percent=feedback_percent
    )


def _has_multiple(values: range, low: int, high: int, spacing: int) -> bool:
    """Whether `values` holds a multiple of `spacing` from `low` to `high`."""
    if values.step > 1:
        return values.start % spacing == 0
    return -(-max(values.start, low) // spacing) * spacing <= min(values.stop - 1, high)


def _candidates(loop: LoopArithmetic, least: int, most: int) -> Iterator[tuple[str, str, range]]:
    """The group, name and values of each corner case, whether or not it is reachable."""
    one, step, levels = loop.one, loop.step, loop.levels
    unit, lsb = accumulator_unit(loop), loop.residue_lsb
    for index in range(levels + 1):
        at = loop.boundary(index)
        group = "thresholds" if 0 < index < levels else "overload limits"
        name = f"{at // one:+d}"
        yield group, f"exactly {name}", range(at, at + 1)
        yield group, f"within an input LSB below {name}", range(at - step, at)
        yield group, f"within an input LSB above {name}", range(at + 1, at + step + 1)
        if unit < step:
            yield group, f"one accumulator LSB below {name}", range(at - unit, at - unit + 1)
            yield group, f"one accumulator LSB above {name}", range(at + unit, at + unit + 1)
    yield "clamps", "code and residue clamped high", range(levels * one, most + 1)
    yield "clamps", "code and residue clamped low", range(least, -levels * one - lsb + 1)
    if not loop.dropped_bits:
        return
    middle = loop.boundary(levels // 2)
    if loop.rounding != "floor":
        yield "clamps", "residue rounded up to +1 and clamped", range(middle - lsb // 2, middle)
    for sign, start in (("negative", middle), ("positive", middle + one)):
        for first in range(start, start + min(one, 2 * lsb), lsb):
            parity = "odd" if (first - middle - one) // lsb % 2 else "even"
            ties = range(first + lsb // 2, start + one, 2 * lsb)
            yield "rounding ties", f"{sign} tie above an {parity} residue", ties
