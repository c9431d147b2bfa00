"""Finding the values of a few positive knobs at which a transmitter needs the least SNR.

The needed SNR has a cliff, where the error floor rises past the target. The BER at a set SNR has
none, so each round fits parabolas to that, and then moves the SNR to what the best setting needs.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sdchain.link.transmitters import Transmitter
from sdchain.system.limits import MAX_SNR_DB

from .bench import Bench
from .margins import Margins

Setting = dict[str, float]
Build = Callable[[Setting], Transmitter]

_PILOT_TRIALS = 30
_PILOT_STRIDE = 3.0
_MOST_ROUNDS = 8
_SETTLED_DB = 1.0
_NEGLIGIBLE = 0.01  # of the BER, about 0.01 dB


@dataclass(frozen=True)
class Knob:
    """Where a value starts, the ratio by which it is varied, and its range."""

    start: float
    step: float
    low: float
    high: float

    def turned(self, value: float, steps: float) -> float:
        """Three digits are more than the trials resolve, and can be typed into a spec."""
        return float(f"{min(max(value * self.step**steps, self.low), self.high):.3g}")


@dataclass(frozen=True)
class Found:
    """A setting, and its margins on the bench."""

    setting: Setting
    margins: Margins

    @property
    def snr_db(self) -> float:
        return float(np.clip(self.margins.working_db, -MAX_SNR_DB, MAX_SNR_DB))


def descend(
    bench: Bench, build: Build, knobs: Mapping[str, Knob], snr_db: float | None = None
) -> Found:
    """The best setting found. Without an `snr_db` near the answer, a few trials come first."""
    setting = {name: knob.turned(knob.start, 0) for name, knob in knobs.items()}
    if snr_db is None:
        pilot = replace(bench, trials=min(bench.trials, _PILOT_TRIALS))
        guess = 20 - 10 * math.log10(bench.scenario.array.antennas)
        first = Found(setting, *pilot.measure([build(setting)], guess))
        rough = _rounds(pilot, build, knobs, setting, first.snr_db, _PILOT_STRIDE)
        setting, snr_db = rough.setting, rough.snr_db
    return _rounds(bench, build, knobs, setting, snr_db, 1.0)


def _rounds(
    bench: Bench,
    build: Build,
    knobs: Mapping[str, Knob],
    centre: Setting,
    snr_db: float,
    stride: float,
) -> Found:
    """Try a step to either side on each knob, and move, until the least BER lies in between."""
    for _ in range(_MOST_ROUNDS):
        sides = [
            centre | {name: knob.turned(centre[name], steps)}
            for name, knob in knobs.items()
            for steps in (-stride, stride)
        ]
        tried = _try(bench, build, [centre, *sides], snr_db)
        best = min(tried, key=lambda found: found.margins.score)
        at_centre, *costs = (math.log(t.margins.ber(best.snr_db) + 1e-300) for t in tried)
        moves = [_move(a, at_centre, b) for a, b in zip(costs[::2], costs[1::2], strict=True)]
        centre = {
            name: knob.turned(centre[name], stride * move)
            for (name, knob), move in zip(knobs.items(), moves, strict=True)
        }
        if max(map(abs, moves), default=0) <= 1 and abs(best.snr_db - snr_db) <= _SETTLED_DB:
            break
        snr_db = best.snr_db
    if all(found.setting != centre for found in tried):
        tried += _try(bench, build, [centre], tried[0].margins.snr_db)
    return min(tried, key=lambda found: found.margins.score)


def _try(bench: Bench, build: Build, settings: list[Setting], snr_db: float) -> list[Found]:
    return list(map(Found, settings, bench.measure(list(map(build, settings)), snr_db)))


def _move(below: float, centre: float, above: float) -> float:
    """The steps to the vertex of the parabola through three costs, and at most two."""
    if min(below, above) > centre - _NEGLIGIBLE and abs(above - below) < _NEGLIGIBLE:
        return 0.0
    slope, curvature = (above - below) / 2, above + below - 2 * centre
    steps = -slope / max(curvature, abs(slope) / 2, 1e-12)
    return steps if min(below, above) < centre - _NEGLIGIBLE else float(np.clip(steps, -1, 1))
