"""After a failure: name suspects, shrink the stimulus, and record a waveform of it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from sdchain import ToolError
from sdchain.system.files import OutputFolder
from sdchain_cosim.blocks.scenarios import through_stages
from sdchain_cosim.checking.judge import designs_in_force, expected_output, judge, observed
from sdchain_cosim.checking.results import REPLAY, WAVEFORM, copy_into
from sdchain_cosim.checking.verdict import Explanation, Failure
from sdchain_cosim.simulation.session import Playback, Record, Session
from sdchain_cosim.stimulus.bursts import Burst, Scenario

from . import shrink
from .control_faults import protocol_faults
from .evidence import Evidence, pauses_of
from .replay import replay_text
from .stages import find_block_clues
from .suspects import find_clues, lines_at
from .timing import find_shifts


class FailureAnalysis:
    """Explains the first failure of a playback, and reproduces it with the least stimulus."""

    def __init__(
        self, session: Session, scenarios: Sequence[Scenario], playback: Playback, failure: Failure
    ) -> None:
        self._session, self._target, self._failure = session, session.target, failure
        self._scenarios, self._records = scenarios, playback.records
        names = [scenario.name for scenario in scenarios]
        self._index = names.index(failure.scenario) if failure.scenario in names else None

    def diagnosis(self) -> Explanation:
        """The diagnosis from the recorded output, without another simulation."""
        failure, target = self._failure, self._target
        if self._index is None or failure.kind == "stopped":
            return Explanation()
        burst = self._scenarios[self._index].bursts[failure.burst]
        record = self._records[self._index][failure.burst]
        lines: tuple[str, ...] = ()
        if mismatch := failure.mismatch:
            design = designs_in_force(target, burst, record)[mismatch.vector]
            lines = lines_at(target.core.design, design, burst, mismatch)
        runs = [
            (self._evidence(*pair, scenario.bursts[max(index - 1, 0)]), pair[1])
            for scenario, records in zip(self._scenarios, self._records, strict=False)
            for index, pair in enumerate(zip(scenario.bursts, records, strict=False))
            if not pair[0].accesses
        ]
        if burst.accesses:
            return Explanation(model=lines)
        runs.sort(key=lambda run: run[0].burst is not burst)
        steady = [run for run in runs if run[0].burst.steady and run[0].burst.reset]
        shifts = find_shifts(target.interface, steady) if burst.steady else None
        design, evidence = target.core.design, [run[0] for run in runs]
        if target.has_stages:
            found = find_block_clues(design, evidence, shifts)
        else:
            found = find_clues(design, evidence, target.interface, shifts)
        if not (found.suspects or found.port_map) and (
            more := tuple(protocol_faults(failure, runs))
        ):
            found = replace(found, suspects=more)
        return Explanation(model=lines, **vars(found))

    def _evidence(self, burst: Burst, record: Record, before: Burst) -> Evidence:
        interface = self._target.interface
        # Without a reset between them, a stall in the previous burst can still have an effect.
        earlier = frozenset() if burst.reset else pauses_of(before, interface)
        return Evidence(
            burst,
            burst.laid_out(interface.layout),
            expected_output(self._target, burst, record),
            observed(record, interface),
            pauses=pauses_of(burst, interface) | earlier,
            broken=record.violation is not None,
            first=burst is self._scenarios[0].bursts[0],
        )

    def reproduce(self, found: Explanation, folder: OutputFolder, seed: int) -> Explanation:
        """`found`, with the smallest stimulus that fails alike from power-up."""
        waves = self._session.simulator.folder / WAVEFORM
        # The verdict stands even if time runs out here.
        with suppress(ToolError):
            for bursts in self._attempts(seed):
                for driven in self._failing([bursts], seed, waves=waves):
                    return replace(
                        found,
                        smallest=shrink.size(bursts, self._target.interface.layout),
                        replay=folder.write(REPLAY, replay_text(driven)),
                        waveform=copy_into(folder, WAVEFORM, waves),
                    )
        return found

    def _attempts(self, seed: int) -> list[shrink.Bursts]:
        """Shorter stimuli that may reproduce the failure from power-up, smallest first.

        All single bursts are tried in one simulation. A failure may also need state that a faulty
        reset left from an earlier burst, so each pair of bursts gets a simulation of its own.
        """
        failure = self._failure
        before = tuple(b for scenario in self._scenarios[: self._index] for b in scenario.bursts)
        if self._index is None:
            return [before]
        own = self._scenarios[self._index].bursts
        if failure.kind == "stopped":
            return [own, before + own]
        own = own[: failure.burst + 1]
        if own[-1].power:
            before, own = (), own[-1:]
        parts = shrink.candidates(self._target, before[-1:] + own, failure)
        singles: list[shrink.Bursts] = [bursts for bursts in parts if len(bursts) == 1]
        if own[-1].power and not self._session.simulator.restores_power_up:
            singles = singles[:: max(len(singles) // 4, 1)]
        singles = self._failing(singles, seed)
        pairs = [bursts for bursts in parts if len(bursts) > 1]
        return list(dict.fromkeys([*singles[:1], *pairs, own, before + own]))

    def _failing(
        self, candidates: list[shrink.Bursts], seed: int, *, waves: Path | None = None
    ) -> list[shrink.Bursts]:
        scenarios = [Scenario(str(n), bursts) for n, bursts in enumerate(candidates)]
        if not scenarios:
            return []
        scenarios = through_stages(self._target, scenarios)
        candidates = [scenario.bursts for scenario in scenarios]
        playback = self._session.play(scenarios, seed=seed, waves=waves)
        if self._failure.kind == "stopped":
            return candidates if playback.core_error else []
        results = zip(candidates, judge(self._target, scenarios, playback), strict=False)
        return [item for item, r in results if r.failure and r.failure.kind == self._failure.kind]
