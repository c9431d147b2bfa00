"""Suspects for output that is right except for its timing, or for the loop's starting state."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from sdchain import Design
from sdchain.modulator.reference import Pair
from sdchain_cosim.checking.compare import FLAGS
from sdchain_cosim.checking.judge import observed
from sdchain_cosim.dut.beats import Output
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.simulation.session import Record
from sdchain_cosim.stimulus.arithmetic import LoopArithmetic

from .evidence import Evidence, WrongVector, common_stall

_NAMES = {"data": "the data", "overload": "the overload flag", "last": "last", "first": "first"}
_SHIFTS = sorted(range(-8, 33), key=abs)
# Fewer beats or samples than this could agree with a suspect by chance.
_MIN_MATCHES = 8
_MAX_WRONG_VECTORS = 12


@dataclass(frozen=True)
class TimingErrors:
    """Suspects in the timing, and the `latency` at which a core without an output valid passes."""

    suspects: tuple[str, ...] = ()
    latency: int | None = None


def find_timing_errors(
    interface: Interface, runs: Sequence[tuple[Evidence, Record]]
) -> TimingErrors:
    """Find the output fields that come early or late, if that explains every run at full rate."""

    def agrees(field: str, late: int) -> bool:
        if late and len(runs[0][1].payloads) < 2 * abs(late) + _MIN_MATCHES:
            return False
        for item, record in runs:
            payloads = record.payloads[max(late, 0) :][max(-late, 0) :]
            actual = getattr(observed(replace(record, payloads=payloads), interface), field)
            expected = getattr(item.expected, field)[2 * max(-late, 0) :]
            beats = min(len(payloads), len(expected))
            if not np.array_equal(actual[:beats], expected[:beats]):
                return False
        return True

    if sum(len(record.payloads) for _, record in runs) < 2 * max(_SHIFTS) + _MIN_MATCHES:
        return TimingErrors()
    present = [field for field in _NAMES if getattr(runs[0][0].actual, field) is not None]
    shifts = {}
    for field in present:
        late = next((late for late in _SHIFTS if agrees(field, late)), None)
        if late is None:
            return TimingErrors()
        shifts[field] = late
    if not any(shifts.values()):
        latencies = {
            emitted - accepted
            for _, record in runs
            for accepted, emitted in zip(record.accepted, record.emitted, strict=False)
        }
        if len(latencies) == 1 and interface.latency not in (None, *latencies):
            return TimingErrors(
                (f"the latency is {latencies.pop()} instead of {interface.latency}",)
            )
        return TimingErrors()
    all_equal = len(set(shifts.values())) == 1
    suspects = tuple(
        f"a latency is off: {_NAMES[field]} comes {_cycles(late)}"
        for field, late in shifts.items()
        if late and (field == "data" or not all_equal)
    )
    if all_equal and not interface.has("out_valid"):
        return TimingErrors(suspects, (interface.latency or 0) + shifts["data"])
    return TimingErrors(suspects)


def _cycles(late: int) -> str:
    count = "one cycle" if abs(late) == 1 else f"{abs(late)} cycles"
    return f"{count} {'late' if late > 0 else 'early'}"


def _rows(output: Output, like: Output) -> list[bytes]:
    """Each beat as one value, with the fields that `like` has."""
    flags = [getattr(output, name) for name in FLAGS if getattr(like, name) is not None]
    columns = [part.reshape(len(part), -1).astype(np.int64) for part in (output.data, *flags)]
    return [row.tobytes() for row in np.hstack(columns)]


def lost_or_repeated(evidence: Sequence[Evidence]) -> Iterator[str]:
    """Yield a suspect if the output is right except for lost, repeated or stray beats."""
    failing = [item for item in evidence if item.wrong_vectors][:_MAX_WRONG_VECTORS]
    if not failing:
        return
    # For each suspect and burst: the number of beats that support the suspect, or None if refuted.
    repeated, stray, lost = [], [], []
    for item in failing:
        actual, expected = _rows(item.actual, item.actual), _rows(item.expected, item.actual)
        start = evidence[0].layout.group_beats
        repeated.append(_matches_after_gap(expected, actual, only_repeats=True))
        stray.append(_matches_after_stray(actual, expected, start) if item.burst.reset else None)
        lost.append(_matches_after_gap(actual, expected, only_repeats=False))
    for text, matches in (
        ("an output beat is repeated", repeated),
        ("a beat with no input comes out first, as when a valid survives the reset", stray),
        ("a beat is lost: the rest are right, and come early", lost),
    ):
        if None not in matches and sum(filter(None, matches)) >= _MIN_MATCHES:
            yield text + _during_stall(failing, evidence)
            return


def _matches_after_gap(short: list[bytes], long: list[bytes], *, only_repeats: bool) -> int | None:
    """If `short` is `long` with beats left out, the number of equal beats after the first gap.

    With `only_repeats`, each beat that is left out must repeat the beat before it.
    """
    place, skipped, matches = 0, 0, 0
    for index, beat in enumerate(long):
        if place == len(short):
            break
        if beat == short[place]:
            place += 1
            if skipped:
                matches += 1
        elif only_repeats and (index == 0 or beat != long[index - 1]):
            return None
        else:
            skipped += 1
    return matches if only_repeats or (place == len(short) and 2 * skipped <= place) else None


def _matches_after_stray(actual: list[bytes], expected: list[bytes], start: int) -> int | None:
    """If `actual` is `expected` after one stray beat, the number of equal beats.

    The beats before `start` are ignored, since the stray beat may have left residues in them.
    """
    end = max(min(len(actual) - 1, len(expected)), 0)
    return max(end - start, 0) if actual[start + 1 : end + 1] == expected[start:end] else None


def _during_stall(failing: Sequence[Evidence], evidence: Sequence[Evidence]) -> str:
    stall = common_stall(failing, evidence)
    return f" during {stall}" if stall else ""


def _agree(model: Iterable[tuple[int, ...]], actual: Iterable[tuple[int, ...]]) -> bool:
    """Whether the samples are equal, up to the shorter length, in the fields that the core has."""
    return all(full[: len(sample)] == sample for full, sample in zip(model, actual, strict=False))


def state_faults(design: Design, evidence: Sequence[Evidence]) -> Iterator[str]:
    """Suspects for vectors that would be right if the loop had begun in another state."""
    failing, loop = [item for item in evidence if item.wrong_vectors], LoopArithmetic.of(design)
    wrong_vectors = [wrong for item in failing for wrong in item.wrong_vectors]
    if not wrong_vectors or any(item.violated_protocol for item in failing):
        return
    if any(wrong.parts & {"last", "first"} for wrong in wrong_vectors):
        return
    # At an overload limit, almost any other state flips the flag, so one wrong flag shows nothing.
    if [wrong.parts for wrong in wrong_vectors] == [{"overload"}]:
        return
    during, examined = _during_stall(failing, evidence), wrong_vectors[:_MAX_WRONG_VECTORS]
    restarts = [_restart(loop, wrong) for wrong in examined]
    samples = sum(len(wrong.evidence.outputs[wrong.vector]) - wrong.antenna for wrong in examined)
    if None not in restarts and samples >= _MIN_MATCHES:
        place = f", first before antenna {restarts[0]} of vector {wrong_vectors[0].vector}"
        yield f"the state is cleared in mid-vector{during or place}"
    elif all(_keeps_state(loop, wrong) for wrong in examined) and samples >= _MIN_MATCHES:
        place = f", first into vector {wrong_vectors[0].vector}"
        yield f"the state is kept from one vector to the next{during or place}"
    elif during and len(wrong_vectors) > 2 and all(_is_plausible(loop, w) for w in wrong_vectors):
        yield f"the state changes{during}"


def _restart(loop: LoopArithmetic, wrong: WrongVector) -> int | None:
    """An antenna at which clearing all residues reproduces this vector's output, or None."""
    inputs = wrong.evidence.inputs[wrong.vector].tolist()
    actual = wrong.evidence.outputs[wrong.vector]
    for start in range(wrong.antenna, max(wrong.antenna - 24, 0), -1):
        cleared: list[Pair] = [(0, 0)] * start
        if _agree(loop.run(inputs[start:], cleared), actual[start:]):
            return start
    return None


def _keeps_state(loop: LoopArithmetic, wrong: WrongVector) -> bool:
    """Whether this vector's output is explained by residues left from the previous one."""
    inputs, actual = wrong.evidence.inputs, wrong.evidence.outputs[wrong.vector]
    if (before := wrong.vector - wrong.evidence.layout.interleave) < 0:
        return False
    samples = list(loop.run([*inputs[before].tolist(), *inputs[wrong.vector].tolist()], []))
    return _agree(samples[inputs.shape[1] :], actual)


def counts_antennas(design: Design, evidence: Sequence[Evidence]) -> bool:
    """Whether the core ignores an early `last`, and fails only on vectors that end early.

    Either its output's `last` or its codes show that it went on to the end of the array.
    """
    first, wrong_vectors = evidence[0], evidence[0].wrong_vectors
    failing = [item for item in evidence if item.wrong_vectors]
    if not wrong_vectors:
        return False
    if any(item.burst.reset and not item.burst.ends_vectors_early for item in failing):
        return False
    in_first_group = wrong_vectors[0].vector < first.layout.interleave
    if in_first_group and wrong_vectors[0].parts == {"last"} and first.burst.ends_vectors_early:
        return True
    short = [item for item in failing if item.burst.span and item.layout.interleave == 1]
    return bool(short) and all(_ignores_last(LoopArithmetic.of(design), item) for item in short)


def _ignores_last(loop: LoopArithmetic, item: Evidence) -> bool:
    """Whether short vectors gave the output of the same samples sent as whole vectors."""
    words, actual = item.inputs.reshape(-1, 2).tolist(), chain.from_iterable(item.outputs)
    whole = (words[at : at + loop.antennas] for at in range(0, len(words), loop.antennas))
    samples = chain.from_iterable(loop.run(vector, []) for vector in whole)
    return _agree(samples, actual)


def _is_plausible(loop: LoopArithmetic, wrong: WrongVector) -> bool:
    """Whether some feedback would give the wrong sample's codes for its input."""
    max_feedback = loop.max_feedback(loop.active)
    codes = wrong.evidence.outputs[wrong.vector][wrong.antenna]
    words = wrong.evidence.inputs[wrong.vector, wrong.antenna].tolist()
    return all(
        loop.quantize(x * loop.step - max_feedback)[0]
        <= code
        <= loop.quantize(x * loop.step + max_feedback)[0]
        for x, code in zip(words, codes, strict=False)
    )
