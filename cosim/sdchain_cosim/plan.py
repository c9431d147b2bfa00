"""The scenarios for one core, and the coverage that they achieved on it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdchain import Design, InputError
from sdchain.words import checked_words

from .dut import Target
from .session import Record
from .stimulus.bursts import Burst, Scenario
from .stimulus.coverage import Coverage, coverage_of
from .stimulus.disturbances import Disturbances
from .stimulus.programming import programming
from .stimulus.scenarios import (
    DIRECTED,
    JOINED,
    data_scenarios,
    is_long,
    joined,
    vector_count,
)
from .verdict import ScenarioResult

MAX_SIGNAL_SAMPLES = 1 << 22


def check_signal_size(design: Design, vectors: int) -> None:
    if not 1 <= vectors <= (most := max(MAX_SIGNAL_SAMPLES // design.array.antennas, 1)):
        raise InputError(f"signal: must have from 1 to {most:,} vectors, not {vectors:,}")


def checked_signal(design: Design, signal: ArrayLike) -> NDArray[np.int64]:
    words, shape = checked_words(signal, design.formats.input), (*design.array.shape, 2)
    if words.shape[1:] != shape:
        wanted = ", ".join(map(str, shape))
        raise InputError(f"signal: must have shape (T, {wanted}), not {words.shape}")
    check_signal_size(design, len(words))
    return words.astype(np.int64)


def plan(
    target: Target, seed: int, signal: NDArray[np.int64] | None
) -> tuple[list[Scenario], Coverage]:
    """The scenarios, and the coverage that they give if the core passes them."""
    core, layout = target.core, target.interface.layout
    scenarios, coverage = data_scenarios(core.design, layout, seed)
    pool = next(item for item in scenarios if item.name == DIRECTED).bursts[0].words
    disturbances = Disturbances(core.design, layout, pool, target.interface.likely_latency, seed)
    scenarios = [joined(scenarios)] if is_long(layout) else scenarios
    scenarios += [disturbances.stalls(), disturbances.resets()]
    framed = {"in_last", "in_valid"} <= target.interface.ports.keys()
    if framed and not layout.passes_last and layout.antennas > 1:
        scenarios.append(disturbances.framing())
    if core.programmable:
        scenarios.append(programming(core, layout, vector_count(layout, 256, least=1), seed))
    if signal is not None:
        scenarios.append(Scenario("signal", (Burst(words=layout.fill_groups(signal), seed=seed),)))
    return scenarios, coverage


def achieved(
    target: Target,
    promised: Coverage,
    results: Sequence[ScenarioResult],
    records: Sequence[Sequence[Record]],
) -> Coverage:
    """Only what was compared counts, together with what the bench saw of the handshakes."""
    passed = {r.name: seen for r, seen in zip(results, records, strict=False) if r.passed}
    compared = DIRECTED in passed or JOINED in passed
    bins = tuple(replace(item, hit=item.hit and compared) for item in promised.bins)
    events = _events(target, passed.get("stalls", ()), passed.get("resets", ()))
    return Coverage(bins + coverage_of(("handshakes", *event, True) for event in events).bins)


def _events(
    target: Target, stalls: Sequence[Record], resets: Sequence[Record]
) -> Iterator[tuple[str, bool]]:
    ports, group = target.interface.ports, target.interface.layout.group_beats

    def pause_at(offset: int, side: str) -> bool:
        cycles = [getattr(record, side) for record in stalls]
        return any(
            run[beat] - run[beat - 1] > 1
            for run in cycles
            for beat in range(group + offset, len(run), group)
            if beat
        )

    if "in_valid" in ports:
        yield "input paused for long", any(record.idle_cycles > 32 for record in stalls[-1:])
        yield "junk between input beats", any(record.idle_cycles for record in stalls)
        yield "input paused before a vector's last beat", pause_at(-1, "accepted")
        yield "input paused between vectors", pause_at(0, "accepted")
    if "out_ready" in ports:
        yield "output blocked for long", any(record.held_cycles > 32 for record in stalls[-1:])
        yield "output held back", any(record.held_cycles for record in stalls)
        yield "output paused before a vector's last beat", pause_at(-1, "emitted")
        yield "output paused between vectors", pause_at(0, "emitted")
    if group > 1:
        yield "reset in mid-vector", any(len(record.accepted) % group for record in resets[:-1])
