"""The coverage that the scenarios achieved on a core."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.session import Record
from sdchain_cosim.stimulus.coverage import Coverage, coverage_of
from sdchain_cosim.stimulus.scenarios import DIRECTED, JOINED

from .verdict import ScenarioResult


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
