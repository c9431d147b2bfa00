"""Following BER curves, on whole decibels, to where they cross a target."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sdchain.ber.schemes import plan_points
from sdchain.link.engine import Engine, Point, StopRule
from sdchain.link.scenario import LinkScenario
from sdchain.link.transmitters import Transmitter
from sdchain.records.design import Design
from sdchain.records.spec import Spec
from sdchain.system.limits import MAX_SNR_DB

from .statistic import Counts, Curve, Goal

TransmitterAtSnr = Callable[[float], Transmitter]
"""A scheme's transmitter at each SNR."""

_PILOT_TRIALS = 30
_STRAY_RESAMPLES = 0.005


def method_transmitter(
    spec: Spec, design: Design | None = None, *, fixed: bool = False
) -> TransmitterAtSnr:
    """The spec's method or its fixed-point form as `sdchain ber` runs it, at any SNR."""
    spec = spec if fixed else spec.replace(fixed=None)

    def transmitter_at(snr_db: float) -> Transmitter:
        link = spec.require_link().replace(snr_db=snr_db, schemes=spec.design.method)
        return list(plan_points(spec.replace(link=link), design).values())[fixed][0].transmitter

    return transmitter_at


@dataclass(frozen=True, kw_only=True)
class CurveTracer:
    """Measures crossings on the first `trials` trials of one scenario, within `span` dB of SNR."""

    engine: Engine
    scenario: LinkScenario
    goal: Goal
    trials: int
    span: tuple[int, int]

    @classmethod
    def of(cls, spec: Spec, engine: Engine, goal: Goal) -> Self:
        """Spans the SNRs from where noise drowns the strongest user to where none hears it."""
        scenario, top = LinkScenario.of(spec), spec.modulator.levels - 1
        gains = [user.gain for user in scenario.listed] or scenario.gain
        drowned = -20 * math.log10(10 * spec.array.antennas * max(gains))
        silent = 20 * math.log10(30 * top / min(gains))
        span = max(math.floor(drowned), -MAX_SNR_DB), min(math.ceil(silent), MAX_SNR_DB)
        trials = spec.require_link().trials
        return cls(engine=engine, scenario=scenario, goal=goal, trials=trials, span=span)

    def locate(self, transmitter_at: TransmitterAtSnr, near: Sequence[float], stage: str) -> Curve:
        """Follow one curve from `near` some SNRs, first with a few trials and then with all."""
        pilot = replace(self, trials=min(self.trials, _PILOT_TRIALS))
        (rough,) = pilot.follow([(transmitter_at, float(np.mean(near)))], stage, resolve=False)
        if not np.isfinite(start := rough.crossing):
            start = min(rough.points(""), key=lambda point: point.ber).snr_db
        (curve,) = self.follow([(transmitter_at, start)], stage)
        return curve

    def near(self, reference: Curve) -> Self:
        """A tracer that gives up on curves far beyond the reference."""
        top = math.ceil(reference.crossing + self.goal.reach)
        return replace(self, span=(self.span[0], min(top, MAX_SNR_DB)))

    def follow(
        self,
        transmitters: Sequence[tuple[TransmitterAtSnr, float]],
        stage: str,
        resolve: bool = True,
    ) -> list[Curve]:
        """Extend each curve from its starting SNR until two points 1 dB apart enclose the target.

        With `resolve`, points are added until the bootstrap's crossings lie between points too.
        """
        low, high = self.span
        starts = [math.floor(np.clip(start, low, high - 1)) for _, start in transmitters]
        wanted = [[start, start + 1] for start in starts]
        counts: list[dict[float, Counts]] = [{} for _ in transmitters]
        curves = [Curve(known, self.scenario.trial_bits, self.goal.at_ber) for known in counts]
        while jobs := [(index, snr) for index, snrs in enumerate(wanted) for snr in snrs]:
            points = [Point(transmitter=transmitters[i][0](snr), snr_db=snr) for i, snr in jobs]
            for (index, snr), errors in zip(jobs, self.count(points, stage), strict=True):
                counts[index][snr] = errors
            for index in {index for index, _ in jobs}:
                curves[index] = replace(curves[index])
                wanted[index] = self._next_points(curves[index], resolve)
        return curves

    def count(self, points: Sequence[Point], stage: str) -> list[Counts]:
        """Each point's errors in every trial; none in those that the scenario does not pick."""
        picks = list(self.scenario.picks or range(self.trials))
        counts = np.zeros((len(points), self.trials), dtype=np.int32)
        counts[:, picks] = self.engine.run(
            self.scenario, points, StopRule(trials=len(picks)), stage
        )
        return list(counts)

    def _next_points(self, curve: Curve, resolve: bool) -> list[int]:
        snr, (least, most) = curve.snr_db.astype(int).tolist(), curve.bounds
        wanted = set()
        if np.isfinite(curve.crossing):
            after = max(int(np.searchsorted(snr, curve.crossing)), 1)
            wanted.add((snr[after - 1] + snr[after]) // 2)
        step = max((snr[-1] - snr[0]) // 2, 1)
        resolve = resolve and curve.effective_trials > 0
        for bounds, beyond in ((least, snr[0] - step), (most, snr[-1] + step)):
            strays = np.isinf(bounds)
            if strays[0] or (resolve and strays.mean() > _STRAY_RESAMPLES):
                wanted.add(int(np.clip(beyond, *self.span)))
        return sorted(wanted - set(snr))


def shortfall(curve: Curve) -> str:
    """Why a float design's curve gives no SNR at which to judge others."""
    if curve.crossing < 0:
        return f"the float design is below a BER of {curve.target:g} at every SNR"
    best = min(curve.points(""), key=lambda point: point.ber)
    return (
        f"the float design itself never reaches a BER of {curve.target:g}: its lowest in "
        f"{curve.trials} trials is {best.ber:.1e} (95%: {best.ci_low:.1e} to {best.ci_high:.1e}), "
        f"at {best.snr_db:g} dB, with SNRs tried up to {curve.snr_db[-1]:g} dB; "
        "choose a higher target BER, or a better design"
    )
