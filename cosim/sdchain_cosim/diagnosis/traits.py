"""What a core's failures have in common, for when no known mistake explains them."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from sdchain import Design, trace
from sdchain.modulator.reference import Step

from .evidence import Evidence, Slip, common_stall

_TRACED = 24


def traits(design: Design, evidence: Sequence[Evidence]) -> Iterator[str]:
    """Each trait holds for the first wrong sample of every vector that has one."""
    slips = [slip for item in evidence for slip in item.slips]
    if not slips:
        return
    vectors = sum(len(item.outputs) for item in evidence)
    yield f"{len(slips):,} of {vectors:,} vectors are wrong"
    parts = frozenset.union(*(slip.parts for slip in slips))
    if len(parts) == 1:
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


def _moments(slips: list[Slip], evidence: Sequence[Evidence]) -> Iterator[str]:
    bursts = [slip.evidence.burst for slip in slips]
    powers = {burst.power for burst in bursts}
    if not powers & {None, "unknown"}:
        values = " or ".join(sorted(filter(None, powers)))
        yield f"unknown registers woke as {values}, so one that matters lacks a reset"
    if all(s.vector < s.evidence.layout.interleave and s.evidence.burst.reset for s in slips):
        first = all(slip.evidence.burst.power or slip.evidence.first for slip in slips)
        yield f"each is the first vector after {'a power-up' if first else 'a reset'}"
    elif not any(burst.reset for burst in bursts):
        yield "each comes late, in a burst that goes on from another with no reset"
    if stall := common_stall([slip.evidence for slip in slips], evidence):
        yield f"each comes after {stall}"


def _values(design: Design, slips: list[Slip]) -> Iterator[str]:
    word, one = design.formats.input, 1 << design.formats.accumulator.frac
    pasts = []
    for slip in slips:
        vector = slip.evidence.burst.words[slip.vector].reshape(-1, 2).tolist()
        pasts.append(list(islice(trace(design, vector), slip.antenna + 1))[-3:])
    tests: dict[str, Callable[[list[Step]], bool]] = {
        "each is under overload, or just after it": lambda steps: any(s.overload for s in steps),
        "each is at an end of the input word, or just after one": lambda steps: any(
            {word.min, word.max} & set(step.input) for step in steps
        ),
        "each has an accumulator exactly on a threshold or a limit": lambda steps: any(
            (acc + design.levels * one) % (2 * one) == 0 for acc in steps[-1].accumulator
        ),
    }
    yield from (text for text, test in tests.items() if all(map(test, pasts)))
