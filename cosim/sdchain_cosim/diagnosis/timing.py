"""Suspects for output that is right except for its timing, or for the loop's starting state."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from sdchain import Design
from sdchain.modulator.reference import Pair
from sdchain_cosim.checking.judge import observed
from sdchain_cosim.dut.beats import Output
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.simulation.session import Record
from sdchain_cosim.stimulus.arithmetic import LoopArithmetic

from .evidence import FLAGS, Evidence, WrongVector, common_stall

_NAMES = {"data": "the data", "overload": "the overload flag", "last": "last", "first": "first"}
_SHIFTS = sorted(range(-8, 33), key=abs)
# Fewer beats or samples than this could agree with a suspect by chance.
_CONVINCING = 8
_MAX_WRONG_VECTORS = 12


@dataclass(frozen=True)
class Shifts:
    """`latency` is the one with which a core that has no output valid would pass."""

    suspects: tuple[str, ...] = ()
    latency: int | None = None


def find_shifts(interface: Interface, runs: Sequence[tuple[Evidence, Record]]) -> Shifts:
    """The delay of each output field, if delays explain every failure at full rate."""

    def agrees(field: str, late: int) -> bool:
        if late and len(runs[0][1].payloads) < 2 * abs(late) + _CONVINCING:
            return False
        for item, record in runs:
            payloads = record.payloads[max(late, 0) :][max(-late, 0) :]
            seen = getattr(observed(replace(record, payloads=payloads), interface), field)
            wanted = getattr(item.expected, field)[2 * max(-late, 0) :]
            beats = min(len(payloads), len(wanted))
            if not np.array_equal(seen[:beats], wanted[:beats]):
                return False
        return True

    if sum(len(record.payloads) for _, record in runs) < 2 * max(_SHIFTS) + _CONVINCING:
        return Shifts()
    present = [field for field in _NAMES if getattr(runs[0][0].actual, field) is not None]
    shifts = {}
    for field in present:
        if (late := next((late for late in _SHIFTS if agrees(field, late)), None)) is None:
            return Shifts()
        shifts[field] = late
    if not any(shifts.values()):
        pairs = (zip(record.accepted, record.emitted, strict=False) for _, record in runs)
        delays = {left - came for pair in pairs for came, left in pair}
        if len(delays) == 1 and interface.latency not in (None, *delays):
            return Shifts((f"the latency is {delays.pop()} instead of {interface.latency}",))
        return Shifts()
    alike = len(set(shifts.values())) == 1
    suspects = tuple(
        f"a latency is off: {_NAMES[field]} comes {_cycles(late)}"
        for field, late in shifts.items()
        if late and (field == "data" or not alike)
    )
    stated = alike and not interface.has("out_valid")
    return Shifts(suspects, (interface.latency or 0) + shifts["data"] if stated else None)


def _cycles(late: int) -> str:
    count = "one cycle" if abs(late) == 1 else f"{abs(late)} cycles"
    return f"{count} {'late' if late > 0 else 'early'}"


def _rows(output: Output, like: Output) -> list[bytes]:
    """Each beat as one value, with the fields that `like` has."""
    flags = [getattr(output, name) for name in FLAGS if getattr(like, name) is not None]
    columns = [part.reshape(len(part), -1).astype(np.int64) for part in (output.data, *flags)]
    return [row.tobytes() for row in np.hstack(columns)]


def lost_or_repeated(evidence: Sequence[Evidence]) -> Iterator[str]:
    """Suspects for output that is right except for lost, repeated or early beats."""
    failing = [item for item in evidence if item.wrong_vectors][:_MAX_WRONG_VECTORS]
    pairs = [(_rows(e.actual, e.actual), _rows(e.expected, e.actual)) for e in failing]
    if not pairs:
        return

    def explained(short: list[bytes], long: list[bytes], *, repeats: bool) -> int | None:
        """If `short` is `long` with beats left out: the beats that agree after the first gap."""
        place, skipped, agreed = 0, 0, 0
        for index, beat in enumerate(long):
            if place == len(short):
                break
            if beat == short[place]:
                place, agreed = place + 1, agreed + (skipped > 0)
            elif repeats and (not index or beat != long[index - 1]):
                return None
            else:
                skipped += 1
        return agreed if repeats or (place == len(short) and 2 * skipped <= place) else None

    def after_one(seen: list[bytes], wanted: list[bytes]) -> int | None:
        """The stray beat may have left its residues in the first vector."""
        start, end = evidence[0].layout.group_beats, max(min(len(seen) - 1, len(wanted)), 0)
        return max(end - start, 0) if seen[start + 1 : end + 1] == wanted[start:end] else None

    theories = {
        "an output beat is repeated": [explained(w, s, repeats=True) for s, w in pairs],
        "a beat with no input comes out first, as when a valid survives the reset": [
            after_one(seen, wanted) if item.burst.reset else None
            for item, (seen, wanted) in zip(failing, pairs, strict=True)
        ],
        "a beat is lost: the rest are right, and come early": [
            explained(seen, wanted, repeats=False) for seen, wanted in pairs
        ],
    }
    for text, agreed in theories.items():
        if None not in agreed and sum(filter(None, agreed)) >= _CONVINCING:
            yield text + _when(failing, evidence)
            return


def _when(failing: Sequence[Evidence], evidence: Sequence[Evidence]) -> str:
    stall = common_stall(failing, evidence)
    return stall and f" during {stall}"


def _agree(model: Iterable[tuple[int, ...]], seen: Iterable[tuple[int, ...]]) -> bool:
    """Whether the samples are equal, as far as both go and in the fields that the core has."""
    return all(ours[: len(theirs)] == theirs for ours, theirs in zip(model, seen, strict=False))


def state_faults(design: Design, evidence: Sequence[Evidence]) -> Iterator[str]:
    """Suspects for vectors that would be right if the loop had begun in another state."""
    failing, loop = [item for item in evidence if item.wrong_vectors], LoopArithmetic.of(design)
    wrong_vectors = [wrong for item in failing for wrong in item.wrong_vectors]
    if not wrong_vectors or any(item.broken for item in failing):
        return
    if any(wrong.parts & {"last", "first"} for wrong in wrong_vectors):
        return
    when, sample = _when(failing, evidence), wrong_vectors[:_MAX_WRONG_VECTORS]
    restarts = [_restart(loop, wrong) for wrong in sample]
    left = sum(len(s.evidence.outputs[s.vector]) - s.antenna for s in sample)
    if None not in restarts and left >= _CONVINCING:
        place = f", first before antenna {restarts[0]} of vector {wrong_vectors[0].vector}"
        yield f"the state is cleared in mid-vector{when or place}"
    elif all(_continues(loop, wrong) for wrong in sample) and left >= _CONVINCING:
        place = f", first into vector {wrong_vectors[0].vector}"
        yield f"the state is kept from one vector to the next{when or place}"
    elif (
        when
        and len(wrong_vectors) > 2
        and all(_is_plausible(loop, wrong) for wrong in wrong_vectors)
    ):
        yield f"the state moves{when}"


def _restart(loop: LoopArithmetic, wrong: WrongVector) -> int | None:
    """The antenna before which a loss of every residue gives this vector's output."""
    inputs, seen = (
        wrong.evidence.inputs[wrong.vector].tolist(),
        wrong.evidence.outputs[wrong.vector],
    )
    for start in range(wrong.antenna, max(wrong.antenna - 24, 0), -1):
        cleared: list[Pair] = [(0, 0)] * start
        if _agree(loop.run(inputs[start:], cleared), seen[start:]):
            return start
    return None


def _continues(loop: LoopArithmetic, wrong: WrongVector) -> bool:
    """Whether this vector's output is explained by residues left from the previous one."""
    inputs, seen = wrong.evidence.inputs, wrong.evidence.outputs[wrong.vector]
    if (before := wrong.vector - wrong.evidence.layout.interleave) < 0:
        return False
    samples = list(loop.run([*inputs[before].tolist(), *inputs[wrong.vector].tolist()], []))
    return _agree(samples[inputs.shape[1] :], seen)


def counts_antennas(design: Design, evidence: Sequence[Evidence]) -> bool:
    """Whether all is right until a vector ends early, and then the core goes on as if it had not.

    That shows in its own `last`, or else in its codes.
    """
    first, wrong_vectors = evidence[0], evidence[0].wrong_vectors
    failing = [item for item in evidence if item.wrong_vectors]
    if not wrong_vectors or any(
        i.burst.reset and not (i.burst.closed or i.burst.span) for i in failing
    ):
        return False
    at_once = wrong_vectors[0].vector < first.layout.interleave
    if at_once and wrong_vectors[0].parts == {"last"} and (first.burst.closed or first.burst.span):
        return True
    short = [item for item in failing if item.burst.span and item.layout.interleave == 1]
    return bool(short) and all(_runs_on(LoopArithmetic.of(design), item) for item in short)


def _runs_on(loop: LoopArithmetic, item: Evidence) -> bool:
    """Whether a burst of short vectors gave the output of whole ones."""
    words, seen = item.inputs.reshape(-1, 2).tolist(), chain.from_iterable(item.outputs)
    whole = (words[at : at + loop.antennas] for at in range(0, len(words), loop.antennas))
    samples = chain.from_iterable(loop.run(vector, []) for vector in whole)
    return _agree(samples, seen)


def _is_plausible(loop: LoopArithmetic, wrong: WrongVector) -> bool:
    """Whether some feedback would give the wrong sample's codes for its input."""
    max_feedback, codes = (
        loop.max_feedback(loop.active),
        wrong.evidence.outputs[wrong.vector][wrong.antenna],
    )
    words = wrong.evidence.inputs[wrong.vector, wrong.antenna].tolist()
    return all(
        loop.quantize(x * loop.step - max_feedback)[0]
        <= code
        <= loop.quantize(x * loop.step + max_feedback)[0]
        for x, code in zip(words, codes, strict=False)
    )
