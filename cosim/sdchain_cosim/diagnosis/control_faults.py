"""Suspects in the reset, the framing and the handshakes, found by comparing bursts.

Each is named only if the core fails under one kind of stimulus and passes under the others.
"""

from collections.abc import Iterator, Sequence

from sdchain_cosim.checking.verdict import Failure
from sdchain_cosim.simulation.session import Record

from .evidence import Evidence, WrongVector, common_stall

# Fewer wrong vectors than this could fit a suspect by chance.
_MIN_WRONG_VECTORS = 3


def protocol_suspect(failure: Failure, runs: Sequence[tuple[Evidence, Record]]) -> str | None:
    """A suspect for an X or a handshake violation. The failing burst is first in `runs`."""
    failing, failing_record = runs[0]
    passed = [item for item, _ in runs if _has_passed(item)]
    violating = [item for item, _ in runs if item.violated_protocol]
    if failure.kind == "unknown":
        without_x = [record for item, record in runs if item.burst.power not in (None, "unknown")]
        if without_x and not any(map(_has_unknown, without_x)):
            return "a register that is X at power-up is read before it is reset or written"
    elif not passed:
        return None
    elif failure.kind == "surplus" and failing.burst.reset and not failing_record.accepted:
        if any("the input is idle" in item.pauses for item in passed):
            return "the reset does not clear a valid bit or a FIFO's fill count"
    elif failure.kind == "hold" and failure.message.startswith("valid fell"):
        return "the output's valid is cleared without waiting for ready"
    elif failure.kind == "hold":
        return "an output register, or a full FIFO, is written while its beat waits for ready"
    elif failure.kind == "missing" and all(item.burst.traffic.lazy for item in violating):
        return "the output's valid waits for ready"
    return None


def _has_passed(item: Evidence) -> bool:
    return len(item.actual) > 0 and not (item.violated_protocol or item.wrong_vectors)


def _has_unknown(record: Record) -> bool:
    handshakes = record.violation is not None and record.violation[0] == "unknown"
    return handshakes or any(payload.strip("01") for payload in record.payloads)


def control_faults(evidence: Sequence[Evidence]) -> Iterator[str]:
    """A suspect for wrong codes that depend on something other than the vector's input."""
    failing = [item for item in evidence if item.wrong_vectors]
    wrong_vectors = [wrong for item in failing for wrong in item.wrong_vectors]
    if len(wrong_vectors) < _MIN_WRONG_VECTORS or not _is_right_elsewhere(wrong_vectors, evidence):
        return
    stall = common_stall(failing, evidence)
    if all(map(_follows_reset, wrong_vectors)):
        yield "a register is wrong just after a reset, since only the first vector ever fails"
    elif all(item.burst.ends_vectors_early for item in failing):
        yield "a vector that ends early does not restart the loop or its position counter"
    elif stall and len(failing) > 1 and not stall.startswith("a long"):
        yield f"a register is updated wrongly, or a beat is dropped, during {stall}"
    elif not any(map(_follows_reset, wrong_vectors)) and _fails_early(wrong_vectors):
        yield "part of the state is carried from one vector into the next"


def _follows_reset(wrong: WrongVector) -> bool:
    return bool(wrong.evidence.burst.reset) and wrong.vector < wrong.evidence.layout.interleave


def _fails_early(wrong_vectors: Sequence[WrongVector]) -> bool:
    """Whether a code goes wrong within a few vectors of a reset, with no stall to explain it."""
    return any(
        wrong.evidence.burst.reset
        and wrong.evidence.burst.steady
        and wrong.vector < 4 * wrong.evidence.layout.interleave
        and wrong.parts & {"I", "Q"}
        for wrong in wrong_vectors
    )


def _is_right_elsewhere(wrong_vectors: Sequence[WrongVector], evidence: Sequence[Evidence]) -> bool:
    """Whether an input vector that failed once gave the right output at another time.

    A mistake in the arithmetic would fail on that vector every time.
    """
    failed = {(id(wrong.evidence), wrong.vector) for wrong in wrong_vectors}
    # For each input vector: the most antennas for which it has given the right output.
    right_antennas: dict[bytes, int] = {}
    for item in evidence:
        for vector, (words, output) in enumerate(zip(item.burst.words, item.outputs, strict=False)):
            if (id(item), vector) not in failed:
                key = words.tobytes()
                right_antennas[key] = max(len(output), right_antennas.get(key, 0))
    return any(
        right_antennas.get(wrong.evidence.burst.words[wrong.vector].tobytes(), 0) > wrong.antenna
        for wrong in wrong_vectors
    )
