"""Runs Monte Carlo trials in batches. The results do not depend on the workers or their timing."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import SerializeAsAny

from sdchain.filters.noise import background_power
from sdchain.modulator.compiled.loops import new_tile
from sdchain.records.schema import Model
from sdchain.records.spec import LinkSpec
from sdchain.system.files import StrPath
from sdchain.system.progress import Progress, no_progress

from .checkpoint import Checkpoint, result_key
from .cluster import cluster_workers
from .quality import QualityPoint
from .scenario import LinkScenario
from .scores import SCORE, Scores, score
from .stages.modulator import LoopFactory, ModelLoop
from .stages.receiver import Reception
from .statistics import ber_interval
from .transmitters import Transmitter
from .trial import Trial
from .workers import keep_freed_memory, local_workers

Counts = NDArray[np.int32]

BATCH = 10
MIN_TRIALS_TO_STOP = 50


class Point(Model):
    """One transmitter at one SNR."""

    transmitter: SerializeAsAny[Transmitter]
    snr_db: float


@dataclass(frozen=True, kw_only=True)
class StopRule:
    """Run `trials`, or fewer once there are `target_errors` or the interval is narrow enough.

    `precision` is the half-width of the confidence interval, as a fraction of the BER.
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
        if len(errors) < MIN_TRIALS_TO_STOP or not (self.target_errors or self.precision):
            return False
        total = int(errors.sum())
        if self.target_errors and total >= self.target_errors:
            return True
        if not (self.precision and total):
            return False
        low, high = ber_interval(errors, trial_bits)
        return (high - low) / 2 <= self.precision * total / (len(errors) * trial_bits)


class Tally(ABC):
    """Accumulates the scores of one point. A subclass defines the score and what to keep.

    Batches may arrive in any order, but are accumulated in trial order, so that a stop rule always
    stops at the same trial.
    """

    DTYPE: ClassVar[np.dtype[np.void]]

    def __init__(self, point: Point) -> None:
        self.point, self.trials, self.finished = point, 0, False
        self._waiting: dict[int, Scores] = {}

    @staticmethod
    @abstractmethod
    def score(trial: Trial, reception: Reception, point: Point) -> tuple[Any, ...]:
        """One trial's record of type `DTYPE`. This runs on the workers."""

    @abstractmethod
    def _accumulate(self, scores: Scores) -> None:
        """Include the next batch, and set `finished` if no more are needed."""

    def add(self, first: int, scores: Scores) -> None:
        self._waiting[first] = scores
        while not self.finished and self.trials in self._waiting:
            batch = self._waiting.pop(self.trials)
            self.trials += len(batch)
            self._accumulate(batch)


class Measured(NamedTuple):
    """One point's bit errors and squared EVMs in each trial, and its mean leakage; see `SCORE`."""

    errors: Counts
    evm: NDArray[np.float32]
    worst_evm: NDArray[np.float32]
    leakage: NDArray[np.float64]

    def quality(self, scheme: str, snr_db: float) -> QualityPoint:
        return QualityPoint.of(scheme, snr_db, self.evm, self.leakage)


class ScoreTally(Tally):
    """Keeps each trial's bit errors and EVM, until the stop rule is met."""

    DTYPE = SCORE

    def __init__(self, point: Point, stop: StopRule, trial_bits: int) -> None:
        super().__init__(point)
        self._stop, self._trial_bits = stop, trial_bits
        self._errors, self._evms = np.zeros(0, np.int32), np.zeros((2, 0), np.float32)
        self._leakage = np.zeros(SCORE["leakage"].shape)

    @staticmethod
    def score(trial: Trial, reception: Reception, point: Point) -> tuple[Any, ...]:
        return score(trial, reception, background_power(point.transmitter.dac_levels, point.snr_db))

    def _accumulate(self, scores: Scores) -> None:
        if self.trials > len(self._errors):
            # The stop rule may end a run long before its cap, so the arrays grow as they fill.
            self._errors = np.pad(self._errors, (0, self.trials))
            self._evms = np.pad(self._evms, ((0, 0), (0, self.trials)))
        place = slice(self.trials - len(scores), self.trials)
        self._errors[place] = scores["errors"]
        self._evms[:, place] = scores["evm"], scores["worst_evm"]
        self._leakage += scores["leakage"].sum(axis=0, dtype=np.float64)
        self.finished = self._stop.met(self._errors[: self.trials], self._trial_bits)

    @property
    def measured(self) -> Measured:
        mean, worst = self._evms[:, : self.trials]
        return Measured(self._errors[: self.trials], mean, worst, self._leakage / self.trials)


def score_trials(
    scenario: LinkScenario,
    points: Sequence[Point],
    trials: Sequence[int],
    tally: type[Tally] = ScoreTally,
    fixed_loop: LoopFactory = ModelLoop,
) -> Scores:
    """The scores that `tally` defines, in the shape (points, trials). This is one worker's task."""
    scores = np.empty((len(points), len(trials)), dtype=tally.DTYPE)
    fixed_loop = cache(fixed_loop)
    keep_freed_memory()
    tile = new_tile(scenario.array, np.float64)
    for column, index in enumerate(trials):
        trial = Trial(scenario, index, tile)
        for row, point in enumerate(points):
            reception = point.transmitter.send(trial, point.snr_db, fixed_loop)
            scores[row, column] = tally.score(trial, reception, point)
    return scores


def count_errors(
    scenario: LinkScenario,
    points: Sequence[Point],
    trials: range,
    fixed_loop: LoopFactory = ModelLoop,
) -> Counts:
    """Bit errors in the shape (points, trials), counted on this thread."""
    return score_trials(scenario, points, trials, ScoreTally, fixed_loop)["errors"]


@dataclass(frozen=True, kw_only=True)
class Engine:
    """Runs trials on `workers` threads (default: all cores) or on a Dask `scheduler`.

    With a `checkpoint` folder, finished batches are saved there and reused by later runs. None of
    these settings affects a result, so they are left out of comparisons and of cache keys.
    """

    workers: int | None = field(default=None, compare=False)
    scheduler: str | None = field(default=None, compare=False)
    checkpoint: StrPath | None = field(default=None, compare=False)
    progress: Progress = field(default=no_progress, compare=False)

    @property
    def local(self) -> "Engine":
        """This engine without its cluster and checkpoint, for the many short runs of a search."""
        return Engine(workers=self.workers, progress=self.progress)

    def run(
        self, scenario: LinkScenario, points: Sequence[Point], stop: StopRule, stage: str = "BER"
    ) -> list[Counts]:
        """Each point's bit errors in trials 0, 1, ... until its stop rule is met."""
        return [point.errors for point in self.measure(scenario, points, stop, stage)]

    def measure(
        self, scenario: LinkScenario, points: Sequence[Point], stop: StopRule, stage: str
    ) -> list[Measured]:
        """Like `run`, with the EVM and the leakage too."""
        tallies = [ScoreTally(point, stop, scenario.trial_bits) for point in points]
        self.fill(scenario, tallies, stop.trials, stage)
        return [tally.measured for tally in tallies]

    def fill(
        self, scenario: LinkScenario, tallies: Sequence[Tally], max_trials: int, stage: str
    ) -> None:
        """Run trials until each tally has finished or has `max_trials`.

        All the tallies must be of the same class.
        """
        running: dict[Future[Scores], tuple[range, list[Tally]]] = {}
        with ExitStack() as stack:
            saved, keys = None, {}
            if self.checkpoint is not None:
                saved = stack.enter_context(closing(Checkpoint(Path(self.checkpoint))))
                keys = {t: result_key(type(t).__name__, scenario, t.point) for t in tallies}
            executor, threads = stack.enter_context(
                cluster_workers(self.scheduler) if self.scheduler else local_workers(self.workers)
            )

            def collect(at_most: int) -> None:
                while len(running) > at_most:
                    done = wait(running, return_when=FIRST_COMPLETED).done
                    # Finished batches are saved before a failed one ends the run.
                    for future in sorted(done, key=lambda f: f.exception() is not None):
                        (trials, needed_by), scores = running.pop(future), future.result()
                        if saved:
                            saved.save([keys[tally] for tally in needed_by], trials, scores)
                        for tally, row in zip(needed_by, scores, strict=True):
                            tally.add(trials.start, row)
                    report()

            def report() -> None:
                done = sum(max_trials if tally.finished else tally.trials for tally in tallies)
                self.progress(stage, done, len(tallies) * max_trials)

            report()
            for first in range(0, max_trials, BATCH):
                trials = range(first, min(first + BATCH, max_trials))
                needed_by = []
                for tally in (tally for tally in tallies if not tally.finished):
                    scores = saved.load(keys[tally], trials, tally.DTYPE) if saved else None
                    if scores is None:
                        needed_by.append(tally)
                    else:
                        tally.add(first, scores)
                if needed_by:
                    points = [tally.point for tally in needed_by]
                    drawn = scenario.picks[first : trials.stop] or trials
                    task = scenario.for_trials(drawn), points, drawn, type(needed_by[0])
                    running[executor.submit(score_trials, *task)] = trials, needed_by
                    collect(at_most=threads)
                if all(tally.finished for tally in tallies):
                    break
            collect(at_most=0)
            report()
