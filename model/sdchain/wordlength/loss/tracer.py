"""Simulates BER curves at whole-dB SNRs, adding points until each crosses its target BER."""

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
_MAX_UNBRACKETED_SHARE = 0.005


def method_transmitter(
    spec: Spec, design: Design | None = None, *, fixed: bool = False
) -> TransmitterAtSnr:
    """The spec's method or its fixed-point form as `sdchain ber` runs it, at any SNR."""
    spec = spec if fixed else spec.replace(fixed=None)

    def transmitter_at(snr_db: float) -> Transmitter:
        link = spec.require_link().replace(snr_db=snr_db, schemes=spec.design.method)
        curves = list(plan_points(spec.replace(link=link), design).values())
        points = curves[1] if fixed else curves[0]
        return points[0].transmitter

    return transmitter_at


@dataclass(frozen=True, kw_only=True)
class CurveTracer:
    """Finds where BER curves cross the target, on the first `trials` trials of one scenario.

    `span` is the lowest and the highest SNR that may be simulated, in dB.
    """

    engine: Engine
    scenario: LinkScenario
    goal: Goal
    trials: int
    span: tuple[int, int]

    @classmethod
    def of(cls, spec: Spec, engine: Engine, goal: Goal) -> Self:
        """A tracer for the spec's link.

        Its span runs from an SNR at which the strongest user receives only noise to one at which
        the background noise is negligible for the weakest user.
        """
        scenario, top = LinkScenario.of(spec), spec.modulator.levels - 1
        gains = [user.gain for user in scenario.listed] or scenario.gain
        lowest_db = -20 * math.log10(10 * spec.array.antennas * max(gains))
        highest_db = 20 * math.log10(30 * top / min(gains))
        span = max(math.floor(lowest_db), -MAX_SNR_DB), min(math.ceil(highest_db), MAX_SNR_DB)
        trials = spec.require_link().trials
        return cls(engine=engine, scenario=scenario, goal=goal, trials=trials, span=span)

    def locate(self, transmitter_at: TransmitterAtSnr, near: Sequence[float], stage: str) -> Curve:
        """Trace one curve, starting at the mean of `near`: with a few trials, then with all."""
        pilot = replace(self, trials=min(self.trials, _PILOT_TRIALS))
        start = float(np.mean(near))
        (rough,) = pilot.follow([(transmitter_at, start)], stage, cover_resamples=False)
        start = rough.crossing
        if not np.isfinite(start):
            start = min(rough.points(""), key=lambda point: point.ber).snr_db
        (curve,) = self.follow([(transmitter_at, start)], stage)
        return curve

    def near(self, reference: Curve) -> Self:
        """A tracer whose span ends `goal.reach` dB above the reference's crossing."""
        top = math.ceil(reference.crossing + self.goal.reach)
        return replace(self, span=(self.span[0], min(top, MAX_SNR_DB)))

    def follow(
        self,
        transmitters: Sequence[tuple[TransmitterAtSnr, float]],
        stage: str,
        cover_resamples: bool = True,
    ) -> list[Curve]:
        """Extend each curve from its starting SNR until two points 1 dB apart enclose the target.

        With `cover_resamples`, the points must also enclose the bootstrap resamples' crossings.
        """
        low, high = self.span
        starts = [math.floor(np.clip(start, low, high - 1)) for _, start in transmitters]
        next_snrs = [[start, start + 1] for start in starts]
        counts: list[dict[float, Counts]] = [{} for _ in transmitters]
        curves = [Curve(by_snr, self.scenario.trial_bits, self.goal.at_ber) for by_snr in counts]
        while jobs := [(index, snr) for index, snrs in enumerate(next_snrs) for snr in snrs]:
            points = [Point(transmitter=transmitters[i][0](snr), snr_db=snr) for i, snr in jobs]
            for (index, snr), errors in zip(jobs, self.count(points, stage), strict=True):
                counts[index][snr] = errors
            for index in {index for index, _ in jobs}:
                curves[index] = replace(curves[index])  # a copy, to drop its cached properties
                next_snrs[index] = self._next_points(curves[index], cover_resamples)
        return curves

    def count(self, points: Sequence[Point], stage: str) -> list[Counts]:
        """Each point's bit errors in every trial; 0 for trials outside the scenario's `picks`."""
        picks = list(self.scenario.picks or range(self.trials))
        counts = np.zeros((len(points), self.trials), dtype=np.int32)
        counts[:, picks] = self.engine.run(
            self.scenario, points, StopRule(trials=len(picks)), stage
        )
        return list(counts)

    def _next_points(self, curve: Curve, cover_resamples: bool) -> list[int]:
        """The SNRs to simulate next: bisect around the crossing, or extend the range toward it."""
        snr, (low, high) = curve.snr_db.astype(int).tolist(), curve.bounds
        next_snrs = set()
        if np.isfinite(curve.crossing):
            after = max(int(np.searchsorted(snr, curve.crossing)), 1)
            next_snrs.add((snr[after - 1] + snr[after]) // 2)
        step = max((snr[-1] - snr[0]) // 2, 1)
        cover_resamples = cover_resamples and curve.effective_trials > 0
        for bounds, beyond in ((low, snr[0] - step), (high, snr[-1] + step)):
            unbracketed = np.isinf(bounds)
            if unbracketed[0] or (cover_resamples and unbracketed.mean() > _MAX_UNBRACKETED_SHARE):
                next_snrs.add(int(np.clip(beyond, *self.span)))
        return sorted(next_snrs - set(snr))


def unreachable_reason(curve: Curve) -> str:
    """The message for a float design whose curve does not cross the target BER."""
    if curve.crossing < 0:
        return f"the float design is below a BER of {curve.target:g} at every SNR"
    best = min(curve.points(""), key=lambda point: point.ber)
    return (
        f"the float design itself never reaches a BER of {curve.target:g}: its lowest in "
        f"{curve.trials} trials is {best.ber:.1e} (95%: {best.ci_low:.1e} to {best.ci_high:.1e}), "
        f"at {best.snr_db:g} dB, with SNRs tried up to {curve.snr_db[-1]:g} dB; "
        "choose a higher target BER, or a better design"
    )
