"""After a failure: name suspects, shrink the stimulus, and record a waveform of it."""

from collections.abc import Iterator, Sequence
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
from .control_faults import protocol_suspect
from .evidence import Evidence, pauses_of
from .replay import replay_text
from .stages import diagnose_block
from .suspects import diagnose, model_values
from .timing import find_timing_errors


class FailureAnalysis:
    """Explains the first failure of a simulation, and reproduces it with the least stimulus."""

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
        model: tuple[str, ...] = ()
        if mismatch := failure.mismatch:
            taps = designs_in_force(target, burst, record)[mismatch.vector]
            model = model_values(target.core.design, taps, burst, mismatch)
        if burst.accesses:
            return Explanation(model=model)
        runs = sorted(self._runs(), key=lambda run: run[0].burst is not burst)  # failing one first
        steady = [(item, record) for item, record in runs if item.burst.steady and item.burst.reset]
        timing = find_timing_errors(target.interface, steady) if burst.steady else None
        design, evidence = target.core.design, [item for item, _ in runs]
        if target.has_stages:
            diagnosis = diagnose_block(design, evidence, timing)
        else:
            diagnosis = diagnose(design, evidence, target.interface, timing)
        if not (diagnosis.suspects or diagnosis.port_map):
            suspect = protocol_suspect(failure, runs)
            diagnosis = replace(diagnosis, suspects=(suspect,) if suspect else ())
        return Explanation(**vars(replace(diagnosis, model=model)))

    def _runs(self) -> Iterator[tuple[Evidence, Record]]:
        """The evidence and the record of each simulated burst that has no register accesses."""
        for scenario, records in zip(self._scenarios, self._records, strict=False):
            previous = scenario.bursts[0]
            for burst, record in zip(scenario.bursts, records, strict=False):
                if not burst.accesses:
                    yield self._evidence(burst, record, previous), record
                previous = burst

    def _evidence(self, burst: Burst, record: Record, previous: Burst) -> Evidence:
        interface = self._target.interface
        # Without a reset between them, a stall in the previous burst can still have an effect.
        earlier = frozenset() if burst.reset else pauses_of(previous, interface)
        return Evidence(
            burst,
            burst.laid_out(interface.layout),
            expected_output(self._target, burst, record),
            observed(record, interface),
            pauses=pauses_of(burst, interface) | earlier,
            violated_protocol=record.violation is not None,
            starts_simulation=burst is self._scenarios[0].bursts[0],
        )

    def reproduce(self, explanation: Explanation, folder: OutputFolder, seed: int) -> Explanation:
        """Add to `explanation` the smallest stimulus that fails in the same way from power-up."""
        waves = self._session.simulator.folder / WAVEFORM
        # The verdict stands even if time runs out here.
        with suppress(ToolError):
            for bursts in self._attempts(seed):
                if failing := self._failing([bursts], seed, waves=waves):
                    return replace(
                        explanation,
                        smallest=shrink.size(bursts, self._target.interface.layout),
                        replay=folder.write(REPLAY, replay_text(failing[0])),
                        waveform=copy_into(folder, WAVEFORM, waves),
                    )
        return explanation

    def _attempts(self, seed: int) -> list[shrink.Bursts]:
        """Shorter stimuli that may reproduce the failure from power-up, smallest first.

        All single bursts are tried in one simulation. A failure may also need state that a faulty
        reset left from an earlier burst, so each pair of bursts gets a simulation of its own.
        """
        failure = self._failure
        earlier = tuple(burst for item in self._scenarios[: self._index] for burst in item.bursts)
        if self._index is None:
            return [earlier]
        failing = self._scenarios[self._index].bursts
        if failure.kind == "stopped":
            return [failing, earlier + failing]
        failing = failing[: failure.burst + 1]
        if failing[-1].power:
            earlier, failing = (), failing[-1:]
        parts = shrink.candidates(self._target, earlier[-1:] + failing, failure)
        singles: list[shrink.Bursts] = [bursts for bursts in parts if len(bursts) == 1]
        if failing[-1].power and not self._session.simulator.restores_power_up:
            singles = singles[:: max(len(singles) // 4, 1)]
        singles = self._failing(singles, seed)
        pairs = [bursts for bursts in parts if len(bursts) > 1]
        return list(dict.fromkeys([*singles[:1], *pairs, failing, earlier + failing]))

    def _failing(
        self, candidates: list[shrink.Bursts], seed: int, *, waves: Path | None = None
    ) -> list[shrink.Bursts]:
        """Simulate the candidates, and return those with the same kind of failure."""
        scenarios = [Scenario(str(n), bursts) for n, bursts in enumerate(candidates)]
        if not scenarios:
            return []
        scenarios = through_stages(self._target, scenarios)
        candidates = [scenario.bursts for scenario in scenarios]
        playback = self._session.play(scenarios, seed=seed, waves=waves)
        if self._failure.kind == "stopped":
            return candidates if playback.core_error else []
        results = judge(self._target, scenarios, playback)
        return [
            bursts
            for bursts, result in zip(candidates, results, strict=False)
            if result.failure and result.failure.kind == self._failure.kind
        ]
