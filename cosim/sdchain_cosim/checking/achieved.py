"""The coverage and the history that a run achieved, counting only the scenarios that passed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.session import Record
from sdchain_cosim.stimulus.bursts import Scenario
from sdchain_cosim.stimulus.coverage import Bin, Coverage
from sdchain_cosim.stimulus.histories import HISTORY, History, LongestRunTracker
from sdchain_cosim.stimulus.scenarios import ALL_DATAPATH, DIRECTED

from .judge import expected_output
from .verdict import ScenarioResult

_LONG_PAUSE_CYCLES = 1000


def achieved_coverage(
    target: Target,
    planned: Coverage,
    results: Sequence[ScenarioResult],
    records: Sequence[Sequence[Record]],
) -> Coverage:
    """The `planned` coverage, if its vectors passed, with the handshake bins added."""
    passed = {
        result.name: run for result, run in zip(results, records, strict=False) if result.passed
    }
    corners_passed = DIRECTED in passed or ALL_DATAPATH in passed
    bins = tuple(replace(item, hit=item.hit and corners_passed) for item in planned.bins)
    handshakes = _handshake_bins(
        target, *(passed.get(name, ()) for name in ("stalls", "resets", HISTORY))
    )
    bins += tuple(Bin.of("handshakes", *item, proven_reachable=True) for item in handshakes)
    return Coverage(bins)


def longest_history(
    target: Target,
    scenarios: Sequence[Scenario],
    results: Sequence[ScenarioResult],
    records: Sequence[Sequence[Record]],
) -> History:
    """The longest runs and pauses in the scenarios that passed."""
    tracker = LongestRunTracker(target.interface)
    for scenario, result, burst_records in zip(scenarios, results, records, strict=False):
        if not result.passed:
            continue
        for burst, record in zip(scenario.bursts, burst_records, strict=True):
            overload = expected_output(target, burst, record).overload
            assert overload is not None
            tracker.add(burst, overload[: len(record.emitted)])
    return tracker.longest


def _handshake_bins(
    target: Target, stalls: Sequence[Record], resets: Sequence[Record], history: Sequence[Record]
) -> Iterator[tuple[str, bool]]:
    """The name of each handshake bin that applies to this core, and whether it was hit."""
    has, group = target.interface.has, target.interface.layout.group_beats

    def pause_at(offset: int, side: str) -> bool:
        """Whether "accepted" or "emitted" beats paused `offset` beats from a group's start."""
        cycles = [getattr(record, side) for record in stalls]
        return any(
            run[beat] - run[beat - 1] > 1
            for run in cycles
            for beat in range(group + offset, len(run), group)
            if beat
        )

    if has("in_valid"):
        yield (
            "input paused for long",
            any(record.idle_cycles > _LONG_PAUSE_CYCLES for record in history),
        )
        yield "junk between input beats", any(record.idle_cycles for record in stalls)
        yield "input paused before a vector's last beat", pause_at(-1, "accepted")
        yield "input paused between vectors", pause_at(0, "accepted")
    if has("out_ready"):
        yield (
            "output blocked for long",
            any(record.held_cycles > _LONG_PAUSE_CYCLES for record in history),
        )
        yield "output held back", any(record.held_cycles for record in stalls)
        yield "output paused before a vector's last beat", pause_at(-1, "emitted")
        yield "output paused between vectors", pause_at(0, "emitted")
    if has("clock_enable"):
        yield "clock disabled amid junk", any(record.disabled for record in stalls)
        yield (
            "clock disabled for long",
            any(len(record.disabled) > _LONG_PAUSE_CYCLES for record in history),
        )
    if group > 1 and target.interface.can_reset:
        # A reset ends every burst of this scenario except the last.
        yield "reset in mid-vector", any(len(record.accepted) % group for record in resets[:-1])
