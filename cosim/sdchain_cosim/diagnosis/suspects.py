"""Explaining a failure: what the model did there, and which known mistake fits the output."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import eq

import numpy as np

from sdchain import Design, modulate_fixed, trace
from sdchain.records.formats import Word
from sdchain_cosim.checking.compare import Mismatch
from sdchain_cosim.checking.judge import observed
from sdchain_cosim.dut.beats import Layout, Output
from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.session import Record
from sdchain_cosim.stimulus.arithmetic import Arithmetic, Vector
from sdchain_cosim.stimulus.bursts import Burst
from sdchain_cosim.stimulus.mistakes import common_mistakes, tap_mistakes

_MAX_BEATS = 1 << 14
_MAX_RESIDUES = 8

Evidence = tuple[Burst, Record]


def model_lines(design: Design, vector: Vector, mismatch: Mismatch) -> tuple[str, ...]:
    """The model's arithmetic at a mismatch, raw and as real values."""
    steps = {step.antenna: step for step in trace(design, vector)}
    step, formats = steps[mismatch.antenna], design.formats

    def shown(label: str, pair: tuple[int, int], word: Word) -> str:
        i, q = (f"{raw} ({raw / 2**word.frac:+.10g})" for raw in pair)
        return f"{label:<20} {word!s:<7} I={i} Q={q}"

    sources = [
        (tap.delay, tuple(n - lag for n, lag in zip(step.antenna, tap.delay, strict=True)))
        for tap in design.require_fixed().taps
        if tap.re or tap.im
    ]
    fed = [(delay, steps[source]) for delay, source in sorted(sources) if source in steps]
    return (
        shown("input", step.input, formats.input),
        shown("accumulator", step.accumulator, formats.accumulator),
        shown("new residue", step.residue, formats.residue),
        *(
            shown(f"residue for tap {list(delay)}", source.residue, formats.residue)
            for delay, source in fed[:_MAX_RESIDUES]
        ),
    )


def fitting_mistakes(
    design: Design, layout: Layout, runs: Sequence[tuple[np.ndarray, Output]]
) -> list[str]:
    """The arithmetic mistakes that give all this output, each run being input words and beats."""
    right = Arithmetic.of(design)
    vectors = [(words[:_MAX_BEATS], _by_vector(layout, design, out)) for words, out in runs]

    def fits(loop: Arithmetic) -> bool:
        for words, outputs in vectors:
            states: list[list[tuple[int, int]]] = [[] for _ in range(layout.interleave)]
            for index, (vector, seen) in enumerate(zip(words, outputs, strict=False)):
                state = states[index % layout.interleave] if loop.keeps_state else []
                samples = loop.run(vector.reshape(-1, 2).tolist(), state)
                if not all(map(eq, (sample[: len(seen[0])] for sample in samples), seen)):
                    return False
        return True

    if fits(right):
        return []
    taps = {name: wrong for name, (_, wrong) in tap_mistakes(design).items()}
    return [name for name, wrong in (common_mistakes(right) | taps).items() if fits(wrong)]


def _by_vector(layout: Layout, design: Design, output: Output) -> list[list[tuple[int, ...]]]:
    """The codes, and the flag if there is one, of each vector that came out whole or in part."""
    data = output.data[:_MAX_BEATS].astype(np.int64)
    if layout.signed_levels:
        doubled = data + design.levels - 1
        data = np.where(doubled % 2, -1, doubled // 2)
    if output.overload is not None:
        data = np.concatenate([data, output.overload[:_MAX_BEATS, :, None]], axis=-1)
    vectors: dict[int, list[tuple[int, ...]]] = {}
    for beat, lanes in enumerate(data.tolist()):
        vectors.setdefault(layout.locate(beat)[0], []).extend(map(tuple, lanes))
    return list(vectors.values())


def _timing_mistakes(target: Target, runs: Sequence[Evidence]) -> Iterator[str]:
    interface, design = target.interface, target.core.design
    delays = {
        left - came for _, r in runs for came, left in zip(r.accepted, r.emitted, strict=False)
    }
    if len(delays) == 1 and interface.latency is not None and interface.latency not in delays:
        yield f"the latency is {delays.pop()} instead of {interface.latency}"
    expected = [interface.layout.expected(modulate_fixed(design, b.words)) for b, _ in runs]

    def agrees(field: str, late: int) -> bool:
        for (_, record), right in zip(runs, expected, strict=True):
            payloads = record.payloads[max(late, 0) :]
            seen = getattr(observed(replace(record, payloads=payloads), interface), field)
            wanted = getattr(right, field)[max(-late, 0) :]
            beats = min(len(payloads), len(wanted))
            if seen is None or not np.array_equal(seen[:beats], wanted[:beats]):
                return False
        return True

    names = {"data": "the data", "overload": "the overload flag", "last": "last", "first": "first"}
    for field, name in names.items():
        for late, word in ((1, "late"), (-1, "early")):
            if not agrees(field, 0) and agrees(field, late):
                yield f"a latency is off by one: {name} comes one cycle {word}"


def suspects(target: Target, evidence: Sequence[Evidence]) -> tuple[str, ...]:
    """The usual suspects that account for every burst of `evidence`, the failing one first."""
    interface = target.interface
    plain = [(burst, record) for burst, record in evidence if not burst.accesses]
    runs = [(burst.words, observed(record, interface)) for burst, record in plain]
    steady = [(b, r) for b, r in plain if b.steady]
    return (
        *fitting_mistakes(target.core.design, interface.layout, runs),
        *(_timing_mistakes(target, steady) if steady else ()),
    )
