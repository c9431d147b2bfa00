"""The short trials on which the tuner compares transmitters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sdchain.link.engine import Engine, Point
from sdchain.link.scenario import LinkScenario
from sdchain.link.transmitters import Transmitter
from sdchain.modulator.compiled.simd import LANES
from sdchain.records.spec import Spec

from .margins import Margins, MarginTally

# A spec's seed is below 2^63, so no spec can ask for the trials of these seeds.
TUNING_SEED, EVALUATION_SEED = 2**63, 2**64

_MAX_TRIALS = 240
_MIN_TRIALS = 40
_BLOCK_SAMPLES = 1 << 15
_SMALL_ARRAY = 128
_RARE_BER = 1e-4


@dataclass(frozen=True, kw_only=True)
class TuningTrials:
    """`count` trials of a scenario, the same for every transmitter, and the target BER."""

    scenario: LinkScenario
    count: int
    at_ber: float
    engine: Engine
    stage: str

    @classmethod
    def of(cls, spec: Spec, engine: Engine, stage: str, seed: int = TUNING_SEED) -> Self:
        """Choose many short trials, because the errors cluster in a few bad channels.

        A low target BER gets more symbols in each trial, because it depends on rarer overloads.
        """
        link, scenario = spec.require_link(), LinkScenario.of(spec)
        samples = _BLOCK_SAMPLES * np.clip(_RARE_BER / spec.design.at_ber, 1, 4)
        block = LANES * int(np.clip(samples // (LANES * spec.array.antennas), 1, 16))
        # A small array has the worst channels, and the cheapest trials.
        max_trials = _MAX_TRIALS * (2 if spec.array.antennas <= _SMALL_ARRAY else 1)
        return cls(
            scenario=scenario.replace(seed=link.seed + seed).shortened(block),
            count=int(np.clip(link.trials, _MIN_TRIALS, max_trials)),
            at_ber=spec.design.at_ber,
            engine=engine.local,
            stage=stage,
        )

    def measure(self, transmitters: Sequence[Transmitter], snr_db: float) -> list[Margins]:
        """Each transmitter's margins, with the weights D made for this SNR."""
        points = (Point(transmitter=transmitter, snr_db=snr_db) for transmitter in transmitters)
        tallies = [MarginTally(point) for point in points]
        self.engine.fill(self.scenario, tallies, self.count, self.stage)
        bits = self.count * self.scenario.trial_bits
        return [
            Margins(counts=tally.counts, bits=bits, snr_db=snr_db, at_ber=self.at_ber)
            for tally in tallies
        ]
