"""Monte Carlo in batches, with counts that do not depend on who ran them or when."""

from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sdchain.filters.noise import background_power
from sdchain.modulator.compiled.loops import FixedLoop, new_tile
from sdchain.records.schema import Model
from sdchain.records.spec import LinkSpec
from sdchain.system.files import StrPath
from sdchain.system.progress import Progress, no_progress

from .channel import Scenario
from .checkpoint import Checkpoint, result_key
from .cluster import cluster_workers
from .quality import QualityPoint
from .scores import SCORE, Scores, score
from .statistics import ber_interval
from .transmitters import LoopFactory, Transmitter
from .trial import Trial
from .workers import local_workers

Counts = NDArray[np.int32]

BATCH = 10
LEAST_TRIALS_TO_STOP = 50


class Point(Model):
    """One transmitter at one SNR."""

    transmitter: Transmitter
    snr_db: float


@dataclass(frozen=True, kw_only=True)
class StopRule:
    """Run `trials`, or fewer once there are `target_errors` or the interval is narrow enough.

    `precision` is the interval's half-width as a fraction of the BER.
    """

    trials: int
    target_errors: int | None = None
    precision: float | None = None

    @classmethod
    def of(cls, link: LinkSpec) -> Self:
        return cls(trials=link.trials, target_errors=link.target_errors, precision=link.precision)

    def met(self, errors: Counts, trial_bits: int) -> bool:
        if len(errors) == self.trials:
            return True
        if len(errors) < LEAST_TRIALS_TO_STOP or not (self.target_errors or self.precision):
            return False
        total = int(errors.sum())
        if self.target_errors and total >= self.target_errors:
            return True
        if not (self.precision and total):
            return False
        low, high = ber_interval(errors, trial_bits)
        return (high - low) / 2 <= self.precision * total / (len(errors) * trial_bits)


def score_trials(
    scenario: Scenario,
    points: Sequence[Point],
    trials: Sequence[int],
    fixed_loop: LoopFactory = FixedLoop,
) -> Scores:
    """Scores of shape (points, trials). This is the unit of work."""
    scores = np.empty((len(points), len(trials)), dtype=SCORE)
    fixed_loop = cache(fixed_loop)
    tile = new_tile(scenario.array, np.float64)
    for column, index in enumerate(trials):
        trial = Trial(scenario, index, tile)
        for row, point in enumerate(points):
            transmitter = point.transmitter
            noise = background_power(transmitter.dac_levels, point.snr_db)
            reception = transmitter.send(trial, point.snr_db, fixed_loop)
            scores[row, column] = score(trial, reception, noise)
    return scores


def count_errors(
    scenario: Scenario, points: Sequence[Point], trials: range, fixed_loop: LoopFactory = FixedLoop
) -> Counts:
    """Bit errors, shape (points, trials)."""
    return score_trials(scenario, points, trials, fixed_loop)["errors"]


class Measured(NamedTuple):
    """One point's bit errors and mean squared EVM in each trial, and its mean leakage."""

    errors: Counts
    evm: NDArray[np.float32]
    leakage: NDArray[np.float64]

    def quality(self, scheme: str, snr_db: float) -> QualityPoint:
        return QualityPoint.of(scheme, snr_db, self.evm, self.leakage)


class _Tally:
    """One point's scores. Batches may arrive in any order, but are judged in the trials' order."""

    def __init__(self, scenario: Scenario, point: Point, stop: StopRule) -> None:
        self.point, self.key = point, result_key(scenario, point)
        self.length, self.finished = 0, False
        self._stop, self._trial_bits = stop, scenario.trial_bits
        self._errors, self._evm = np.zeros(stop.trials, np.int32), np.zeros(stop.trials, np.float32)
        self._leakage = np.zeros(SCORE["leakage"].shape)
        self._early: dict[int, Scores] = {}

    @property
    def measured(self) -> Measured:
        done = slice(self.length)
        return Measured(self._errors[done], self._evm[done], self._leakage / self.length)

    @property
    def settled(self) -> int:
        return self._stop.trials if self.finished else self.length

    def add(self, first: int, scores: Scores) -> None:
        self._early[first] = scores
        while not self.finished and self.length in self._early:
            batch = self._early.pop(self.length)
            place = slice(self.length, self.length + len(batch))
            self._errors[place], self._evm[place] = batch["errors"], batch["evm"]
            self._leakage += batch["leakage"].sum(axis=0, dtype=np.float64)
            self.length += len(batch)
            self.finished = self._stop.met(self._errors[: self.length], self._trial_bits)


@dataclass(frozen=True, kw_only=True)
class Engine:
    """How trials are run: on `workers` threads (default: all cores) or a Dask `scheduler`.

    With a `checkpoint` folder, finished batches are saved there and found again.
    """

    workers: int | None = None
    scheduler: str | None = None
    checkpoint: StrPath | None = None
    progress: Progress = no_progress

    def run(
        self, scenario: Scenario, points: Sequence[Point], stop: StopRule, stage: str = "BER"
    ) -> list[Counts]:
        """Each point's bit errors in trials 0, 1, ... until its stop rule is met."""
        return [point.errors for point in self.measure(scenario, points, stop, stage)]

    def measure(
        self, scenario: Scenario, points: Sequence[Point], stop: StopRule, stage: str
    ) -> list[Measured]:
        """`run`, with the EVM and the leakage too."""
        tallies = [_Tally(scenario, point, stop) for point in points]
        running: dict[Future[Scores], tuple[range, list[_Tally]]] = {}
        with ExitStack() as stack:
            saved = None
            if self.checkpoint is not None:
                saved = stack.enter_context(closing(Checkpoint(Path(self.checkpoint))))
            executor, width = stack.enter_context(
                cluster_workers(self.scheduler) if self.scheduler else local_workers(self.workers)
            )

            def collect(at_most: int) -> None:
                while len(running) > at_most:
                    done = wait(running, return_when=FIRST_COMPLETED).done
                    # Finished batches are saved before a failed one ends the run.
                    for future in sorted(done, key=lambda f: f.exception() is not None):
                        (trials, owners), scores = running.pop(future), future.result()
                        if saved:
                            saved.save([tally.key for tally in owners], trials, scores)
                        for tally, row in zip(owners, scores, strict=True):
                            tally.add(trials.start, row)
                    report()

            def report() -> None:
                self.progress(stage, sum(t.settled for t in tallies), len(tallies) * stop.trials)

            report()
            for first in range(0, stop.trials, BATCH):
                trials = range(first, min(first + BATCH, stop.trials))
                owners = []
                for tally in (tally for tally in tallies if not tally.finished):
                    if saved and (scores := saved.load(tally.key, trials, SCORE)) is not None:
                        tally.add(first, scores)
                    else:
                        owners.append(tally)
                if owners:
                    wanted = [tally.point for tally in owners]
                    drawn = scenario.picks[first : trials.stop] or trials
                    future = executor.submit(score_trials, scenario.excerpt(drawn), wanted, drawn)
                    running[future] = trials, owners
                    collect(at_most=width)
                if all(tally.finished for tally in tallies):
                    break
            collect(at_most=0)
            report()
        return [tally.measured for tally in tallies]
