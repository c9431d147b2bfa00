"""Checks an exploration's candidates against a limit on the EVM."""

import math
from collections.abc import Sequence
from dataclasses import replace

from sdchain.link.engine import StopRule
from sdchain.link.quality import EvmCheck, QualityPoint
from sdchain.records.design import Design
from sdchain.wordlength.loss.tracer import CurveTracer

from .reference import MAX_AUTO_TRIALS, Reference

_SCREEN_TRIALS, _SCREEN_SAMPLES = 20, 128
_SCREEN_TOLERANCE = 0.05  # relative error allowed for in the screen's estimate of a squared EVM


def with_trials_for_evm(reference: Reference, max_evm: float) -> Reference:
    """Double the trials until the float design's EVM is known well enough for `max_evm`.

    That is when the EVM's interval reaches at most halfway to the limit, or lies wholly above it.
    """
    max_trials = max(reference.spec.require_link().trials, MAX_AUTO_TRIALS)
    while math.isfinite(reference.snr_db) and (trials := reference.tracer.trials) < max_trials:
        worst = EvmLimit(reference, max_evm).float_check.worst
        if worst.evm_low > max_evm or 2 * worst.evm_high <= max_evm + worst.evm_percent:
            break
        tracer = replace(reference.tracer, trials=min(2 * trials, max_trials))
        reference = reference.on_trials(tracer, "Trials needed")
    return reference


class EvmLimit:
    """Checks designs' EVM as the EVM gate does. `float_check` is the float design's result.

    Candidates are chosen at the SNR where the float design's EVM is worst, and confirmed at every
    SNR. Before that, a screen compares them with the float design on a few short trials. The screen
    can reject a candidate but cannot accept one.
    """

    def __init__(self, reference: Reference, max_evm: float) -> None:
        self.max_evm, self._reference, tracer = max_evm, reference, reference.tracer
        self.float_check = self.confirm(reference.design, tracer, "Float design", "float")
        self._snr_db = self.float_check.worst.snr_db
        scenario = tracer.scenario.shortened(_SCREEN_SAMPLES)
        self._screen = replace(tracer, scenario=scenario, trials=_SCREEN_TRIALS)
        (self._float_square_on_screen,) = self._screen_squared_evms([reference.design])

    def check(self, designs: Sequence[Design], stage: str) -> list[EvmCheck]:
        """Each design's verdict on the reference's trials, at the float design's worst SNR."""
        jobs = [(design, self._snr_db) for design in designs]
        points = self._measure(jobs, self._reference.tracer, stage)
        return [EvmCheck.of([point], self.max_evm) for point in points]

    def confirm(
        self, design: Design, tracer: CurveTracer, stage: str, name: str = "fixed"
    ) -> EvmCheck:
        """One design's verdict at every SNR of the spec, on this tracer's trials."""
        jobs = [(design, snr_db) for snr_db in self._reference.spec.require_link().snr_db]
        return EvmCheck.of(self._measure(jobs, tracer, stage, name), self.max_evm)

    def may_pass(self, designs: Sequence[Design]) -> list[bool]:
        """For each design, False if the screen shows its EVM to be clearly above the limit."""
        limit = self.max_evm**2 * (1 + _SCREEN_TOLERANCE)
        return [square <= limit for square in self._estimate_squared_evms(designs)]

    def adds_little_evm(self, design: Design) -> bool:
        """Whether the design uses at most 1/8 of the float design's margin to the EVM limit."""
        float_square = self.float_check.worst.evm_percent**2
        margin = self.max_evm**2 - self.float_check.worst.evm_high**2
        added = self._estimate_squared_evms([design])[0] - float_square
        return added <= max(margin / 8, _SCREEN_TOLERANCE * float_square / 2)

    def _estimate_squared_evms(self, designs: Sequence[Design]) -> list[float]:
        """Estimate each design's squared EVM on all trials from the screen's few trials.

        The screen's difference from the float design, or its ratio to it, is applied to the float
        design's full result, whichever gives the lower estimate.
        """
        float_square, base = (
            self.float_check.worst.evm_percent**2,
            max(self._float_square_on_screen, 1e-30),
        )
        return [
            min(float_square + square - base, float_square * square / base)
            for square in self._screen_squared_evms(designs)
        ]

    def _screen_squared_evms(self, designs: Sequence[Design]) -> list[float]:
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
        points = [self._reference.point(design, snr_db) for design, snr_db in jobs]
        stop = StopRule(trials=tracer.trials)
        measured = tracer.engine.measure(tracer.scenario, points, stop, stage)
        return [result.quality(name, snr) for result, (_, snr) in zip(measured, jobs, strict=True)]
