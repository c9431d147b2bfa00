"""The spec's link in short trials of its own, on which transmitters are compared."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sdchain.link.channel import Scenario
from sdchain.link.transmitters import Transmitter
from sdchain.link.trial import Trial
from sdchain.link.workers import local_workers
from sdchain.modulator.compiled.loops import FixedLoop
from sdchain.modulator.compiled.simd import LANES
from sdchain.records.spec import Spec
from sdchain.system.progress import Progress, no_progress

from .margins import BINS, Margins, count_margins

# A spec's seed is below 2^63, so no spec can ask for the trials of these seeds.
TUNING_SEED, JUDGING_SEED = 2**63, 2**64

_MOST_TRIALS = 240
_LEAST_TRIALS = 40
_BLOCK_SAMPLES = 1 << 15
_SMALL_ARRAY = 128
_RARE_BER = 1e-4
_BATCH = 10


@dataclass(frozen=True)
class Runner:
    """How trials are run. Neither changes a result, so all runners are equal to a cache."""

    workers: int | None = field(default=None, compare=False)
    progress: Progress = field(default=no_progress, compare=False)


@dataclass(frozen=True, kw_only=True)
class Bench:
    """`trials` trials of a scenario, the same for every transmitter, and the BER that is sought."""

    scenario: Scenario
    trials: int
    at_ber: float
    runner: Runner
    stage: str

    @classmethod
    def of(cls, spec: Spec, runner: Runner, stage: str, seed: int = TUNING_SEED) -> Self:
        """Errors cluster in a few bad channels, so the work goes into many trials of few symbols.

        A low target BER takes more symbols, since rarer overloads decide it.
        """
        link, scenario = spec.require_link(), Scenario.of(spec)
        samples = _BLOCK_SAMPLES * np.clip(_RARE_BER / spec.design.at_ber, 1, 4)
        block = LANES * int(np.clip(samples // (LANES * spec.array.antennas), 1, 16))
        # A small array has the worst channels, and the cheapest trials.
        most = _MOST_TRIALS * (2 if spec.array.antennas <= _SMALL_ARRAY else 1)
        return cls(
            scenario=scenario.replace(seed=link.seed + seed).shortened(block),
            trials=int(np.clip(link.trials, _LEAST_TRIALS, most)),
            at_ber=spec.design.at_ber,
            runner=runner,
            stage=stage,
        )

    def measure(self, transmitters: Sequence[Transmitter], snr_db: float) -> list[Margins]:
        """Each transmitter's margins, with the weights D made for this SNR."""
        batches = [range(n, min(n + _BATCH, self.trials)) for n in range(0, self.trials, _BATCH)]
        counts = np.zeros((len(transmitters), BINS), dtype=np.int64)
        with local_workers(self.runner.workers) as (executor, _):
            parts = executor.map(partial(self._run, transmitters, snr_db), batches)
            for trials, part in zip(batches, parts, strict=True):
                counts += part
                self.runner.progress(self.stage, trials.stop, self.trials)
        bits = self.trials * self.scenario.trial_bits
        return [Margins(counts=c, bits=bits, snr_db=snr_db, at_ber=self.at_ber) for c in counts]

    def _run(
        self, transmitters: Sequence[Transmitter], snr_db: float, trials: range
    ) -> NDArray[np.int64]:
        counts = np.zeros((len(transmitters), BINS), dtype=np.int64)
        for index in trials:
            trial = Trial(self.scenario, index)
            for row, transmitter in zip(counts, transmitters, strict=True):
                reception = transmitter.send(trial, snr_db, FixedLoop)
                row += count_margins(trial, reception, transmitter.dac_levels, snr_db)
        return counts
