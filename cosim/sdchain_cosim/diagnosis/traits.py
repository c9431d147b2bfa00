"""What a core's failures have in common, for when no known mistake explains them."""

from collections.abc import Callable, Iterator, Sequence

from sdchain import Design, trace
from sdchain.modulator.reference import Step

from .evidence import Evidence, Slip, common_stall

_TRACED = 24
_CHANCE = 0.05


def traits(design: Design, evidence: Sequence[Evidence]) -> Iterator[str]:
    """Each trait holds for every vector's first wrong sample, and is unlikely to be chance."""
    slips = [slip for item in evidence for slip in item.slips]
    if not slips:
        return
    vectors = sum(len(item.outputs) for item in evidence)
    yield f"{len(slips):,} of {vectors:,} vectors are wrong"
    parts = frozenset.union(*(slip.parts for slip in slips))
    if len(parts) == 1 and (not parts & {"I", "Q"} or _is_telling(0.5, slips)):
        (part,) = parts
        yield f"the {part} {'rail' if len(part) == 1 else 'flag'} is the first to go wrong"
    elif not parts & {"I", "Q"}:
        yield "the codes are right where a flag first goes wrong"
    yield from _places(slips, evidence[0].layout.lanes)
    yield from _moments(slips, evidence)
    yield from _values(design, slips[:: max(len(slips) // _TRACED, 1)])


def _places(slips: list[Slip], lanes: int) -> Iterator[str]:
    antennas = {slip.antenna for slip in slips}
    if len(slips) > 1 and len(antennas) == 1:
        yield f"they go wrong at antenna {min(antennas)}"
    elif len(slips) > 3 and lanes > 1 and len({antenna % lanes for antenna in antennas}) == 1:
        yield f"they go wrong in lane {min(antennas) % lanes}"
    elif len(slips) > 7 and min(antennas):
        yield f"none goes wrong before antenna {min(antennas)}"


def _is_telling(share: float, slips: Sequence[Slip]) -> bool:
    """Whether chance is unlikely to give every slip a trait that this share of vectors has."""
    return share ** len(slips) < _CHANCE


def _moments(slips: list[Slip], evidence: Sequence[Evidence]) -> Iterator[str]:
    vectors = [(item, number) for item in evidence for number in range(len(item.outputs))]

    def all_are(test: Callable[[Evidence, int], object]) -> bool:
        share = sum(bool(test(*vector)) for vector in vectors) / max(len(vectors), 1)
        return all(test(slip.evidence, slip.vector) for slip in slips) and _is_telling(share, slips)

    # Only the wake-up sets these bursts apart from others that passed.
    powers = {slip.evidence.burst.power for slip in slips}
    if not powers & {None, "unknown"} and any(item.burst.power is None for item in evidence):
        values = " or ".join(sorted(filter(None, powers)))
        yield f"unknown registers woke as {values}, so one that matters lacks a reset"
    if all_are(lambda item, number: number < item.layout.interleave and item.burst.reset):
        first = all(slip.evidence.burst.power or slip.evidence.first for slip in slips)
        yield f"each is the first vector after {'a power-up' if first else 'a reset'}"
    elif all_are(lambda item, _: not item.burst.reset):
        yield "each comes late, in a burst that goes on from another with no reset"
    stall = common_stall([slip.evidence for slip in slips], evidence)
    if stall and all_are(lambda item, _: item.pauses):
        yield f"each comes after {stall}"


def _values(design: Design, slips: list[Slip]) -> Iterator[str]:
    word, one = design.formats.input, 1 << design.formats.accumulator.frac
    pasts, usual = [], []
    for slip in slips:
        vector = slip.evidence.burst.words[slip.vector].reshape(-1, 2).tolist()
        steps = list(trace(design, vector))
        pasts.append(steps[: slip.antenna + 1][-3:])
        usual += [steps[max(n - 2, 0) : n + 1] for n in range(len(steps))]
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
        if all(map(test, pasts)) and _is_telling(sum(map(test, usual)) / len(usual), slips):
            yield text
