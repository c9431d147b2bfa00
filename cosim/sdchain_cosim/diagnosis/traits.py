"""Finds properties that the wrong vectors share, for failures that have no suspect."""

from collections.abc import Callable, Iterator, Sequence

from sdchain import Design, trace
from sdchain.modulator.reference import Step

from .evidence import Evidence, WrongVector, common_stall

# The reference model traces about this many of the wrong vectors.
_TRACED_VECTORS = 24
# A trait is reported if the probability that it arose by chance is below this.
_SIGNIFICANCE = 0.05


def traits(design: Design, evidence: Sequence[Evidence]) -> Iterator[str]:
    """Properties that hold at every vector's first wrong sample, and are unlikely to be chance."""
    wrong_vectors = [wrong for item in evidence for wrong in item.wrong_vectors]
    if not wrong_vectors:
        return
    vectors = sum(len(item.outputs) for item in evidence)
    yield f"{len(wrong_vectors):,} of the {vectors:,} vectors examined are wrong"
    parts = frozenset.union(*(wrong.parts for wrong in wrong_vectors))
    if len(parts) == 1 and (not parts & {"I", "Q"} or _is_significant(0.5, wrong_vectors)):
        (part,) = parts
        yield f"the {part} {'rail' if len(part) == 1 else 'flag'} is the first to go wrong"
    elif not parts & {"I", "Q"}:
        yield "the codes are right where a flag first goes wrong"
    yield from _position_traits(wrong_vectors, evidence[0].layout.lanes)
    yield from _time_traits(wrong_vectors, evidence)
    yield from _value_traits(
        design, wrong_vectors[:: max(len(wrong_vectors) // _TRACED_VECTORS, 1)]
    )


def _position_traits(wrong_vectors: list[WrongVector], lanes: int) -> Iterator[str]:
    antennas = {wrong.antenna for wrong in wrong_vectors}
    wrong_lanes = {antenna % lanes for antenna in antennas}
    if len(wrong_vectors) > 1 and len(antennas) == 1:
        yield f"they go wrong at antenna {min(antennas)}"
    elif len(wrong_vectors) > 3 and lanes > 1 and len(wrong_lanes) == 1:
        yield f"they go wrong in lane {min(antennas) % lanes}"
    elif len(wrong_vectors) > 7 and min(antennas):
        yield f"none goes wrong before antenna {min(antennas)}"


def _is_significant(share: float, wrong_vectors: Sequence[WrongVector]) -> bool:
    """Whether all wrong vectors are unlikely to have a trait that only this `share` of all has."""
    return share ** len(wrong_vectors) < _SIGNIFICANCE


def _time_traits(wrong_vectors: list[WrongVector], evidence: Sequence[Evidence]) -> Iterator[str]:
    vectors = [(item, number) for item in evidence for number in range(len(item.outputs))]

    def all_are(test: Callable[[Evidence, int], object]) -> bool:
        share = sum(bool(test(*vector)) for vector in vectors) / max(len(vectors), 1)
        all_have_it = all(test(wrong.evidence, wrong.vector) for wrong in wrong_vectors)
        return all_have_it and _is_significant(share, wrong_vectors)

    # These bursts differ from those that passed only in the registers' power-up values.
    powers = {wrong.evidence.burst.power for wrong in wrong_vectors}
    if not powers & {None, "unknown"} and any(item.burst.power is None for item in evidence):
        values = " or ".join(sorted(filter(None, powers)))
        yield f"uninitialized registers powered up as {values}, so one of them needs a reset"
    if all_are(lambda item, number: number < item.layout.interleave and item.burst.reset):
        bursts = [wrong.evidence for wrong in wrong_vectors]
        after_power_up = all(item.burst.power or item.starts_simulation for item in bursts)
        yield f"each is the first vector after {'a power-up' if after_power_up else 'a reset'}"
    elif all_are(lambda item, _: not item.burst.reset):
        yield "each is in a burst that follows another without a reset"
    stall = common_stall([wrong.evidence for wrong in wrong_vectors], evidence)
    if stall and all_are(lambda item, _: item.pauses):
        yield f"each comes after {stall}"


def _value_traits(design: Design, wrong_vectors: list[WrongVector]) -> Iterator[str]:
    word, one = design.formats.input, 1 << design.formats.accumulator.frac
    # Each window holds the steps of one sample and of the two before it.
    wrong_windows, all_windows = [], []
    for wrong in wrong_vectors:
        vector = wrong.evidence.burst.words[wrong.vector].reshape(-1, 2).tolist()
        steps = list(trace(design, vector))
        wrong_windows.append(steps[: wrong.antenna + 1][-3:])
        all_windows += [steps[max(n - 2, 0) : n + 1] for n in range(len(steps))]
    tests: dict[str, Callable[[list[Step]], bool]] = {
        "each is under overload, or just after it": lambda steps: any(s.overload for s in steps),
        "each is at an end of the input word, or just after one": lambda steps: any(
            {word.min, word.max} & set(step.input) for step in steps
        ),
        "each has an accumulator exactly on a threshold or a limit": lambda steps: any(
            (acc + design.levels * one) % (2 * one) == 0 for acc in steps[-1].accumulator
        ),
    }
    for text, test in tests.items():
        if all(map(test, wrong_windows)):
            share = sum(map(test, all_windows)) / len(all_windows)
            if _is_significant(share, wrong_vectors):
                yield text
