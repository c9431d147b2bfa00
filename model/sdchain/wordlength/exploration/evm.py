"""Holding an exploration's candidates to a limit on the EVM."""

import math
from collections.abc import Sequence
from dataclasses import replace

from sdchain.link.engine import Point, StopRule
from sdchain.link.quality import EvmCheck, QualityPoint
from sdchain.records.design import Design
from sdchain.wordlength.loss.tracer import CurveTracer

from .reference import MOST_TRIALS, Reference, design_transmitter

_SCREEN_TRIALS, _SCREEN_SAMPLES = 20, 128
_SCATTER = 0.05  # of a squared EVM, as the screen estimates it


def with_trials_for_evm(reference: Reference, max_evm: float) -> Reference:
    """Double the trials until the float design's interval takes at most half of its room."""
    most = max(reference.spec.require_link().trials, MOST_TRIALS)
    while math.isfinite(reference.snr_db) and (trials := reference.tracer.trials) < most:
        own = EvmLimit(reference, max_evm).own.worst
        if own.evm_low > max_evm or 2 * own.evm_high <= max_evm + own.evm_percent:
            break
        tracer = replace(reference.tracer, trials=min(2 * trials, most))
        reference = reference.on(tracer, "Trials needed")
    return reference


class EvmLimit:
    """Judges designs as the gate does. `own` is the verdict on the float design.

    Candidates are chosen at the float design's worst SNR, and confirmed at every SNR. A screen on
    a few short trials, paired with the float design, can rule one out but never in.
    """

    def __init__(self, reference: Reference, max_evm: float) -> None:
        self.max_evm, self._reference, tracer = max_evm, reference, reference.tracer
        self.own = self.confirm(reference.design, tracer, "Float design", "float")
        self._snr_db = self.own.worst.snr_db
        scenario = tracer.scenario.shortened(_SCREEN_SAMPLES)
        self._screen = replace(tracer, scenario=scenario, trials=_SCREEN_TRIALS)
        (self._own_screened,) = self._screened([reference.design])

    def check(self, designs: Sequence[Design], stage: str) -> list[EvmCheck]:
        """Each design's verdict on the trials that choose."""
        jobs = [(design, self._snr_db) for design in designs]
        points = self._measure(jobs, self._reference.tracer, stage)
        return [EvmCheck.of([point], self.max_evm) for point in points]

    def confirm(
        self, design: Design, tracer: CurveTracer, stage: str, name: str = "fixed"
    ) -> EvmCheck:
        """One design's verdict at every SNR of the spec, on this tracer's trials."""
        jobs = [(design, snr_db) for snr_db in self._reference.spec.require_link().snr_db]
        return EvmCheck.of(self._measure(jobs, tracer, stage, name), self.max_evm)

    def hopeful(self, designs: Sequence[Design]) -> list[bool]:
        """Whether the screen leaves each design a chance."""
        return [square <= self.max_evm**2 * (1 + _SCATTER) for square in self._estimates(designs)]

    def unharmed(self, design: Design) -> bool:
        """Whether it uses at most an eighth of the room between the float design and the limit."""
        own = self.own.worst.evm_percent**2
        room = self.max_evm**2 - self.own.worst.evm_high**2
        return self._estimates([design])[0] - own <= max(room / 8, _SCATTER * own / 2)

    def _estimates(self, designs: Sequence[Design]) -> list[float]:
        """Squared EVMs on all trials, if the screen's difference or else its ratio carries over."""
        own, base = self.own.worst.evm_percent**2, max(self._own_screened, 1e-30)
        return [min(own + it - base, own * it / base) for it in self._screened(designs)]

    def _screened(self, designs: Sequence[Design]) -> list[float]:
        jobs = [(design, self._snr_db) for design in designs]
        return [point.evm_percent**2 for point in self._measure(jobs, self._screen, "EVM screen")]

    def _measure(
        self,
        jobs: Sequence[tuple[Design, float]],
        tracer: CurveTracer,
        stage: str,
        name: str = "fixed",
    ) -> list[QualityPoint]:
        if not jobs:
            return []
        spec, stop = self._reference.spec, StopRule(trials=tracer.trials)
        points = [
            Point(transmitter=design_transmitter(d, spec)(snr), snr_db=snr) for d, snr in jobs
        ]
        measured = tracer.engine.measure(tracer.scenario, points, stop, stage)
        return [it.quality(name, snr) for it, (_, snr) in zip(measured, jobs, strict=True)]
