"""Finds the values of a few positive parameters at which a transmitter needs the least SNR.

The SNR needed jumps to infinity where the error floor passes the target, so it is hard to fit.
The BER at a set SNR is smooth. Each round therefore fits parabolas to that BER, and then moves the
SNR to what the best setting needs.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sdchain.link.transmitters import Transmitter
from sdchain.system.limits import MAX_SNR_DB

from .margins import Margins
from .trials import TuningTrials

Setting = dict[str, float]
Build = Callable[[Setting], Transmitter]

_PILOT_TRIALS = 30
_PILOT_STRIDE = 3.0
_MOST_ROUNDS = 8
_SETTLED_DB = 1.0
_SMALL_GAIN_DB = 0.1
_NARROW, _LEAST_STRIDE = 0.6, 0.3
_NEGLIGIBLE = 0.01  # of the BER, about 0.01 dB


@dataclass(frozen=True)
class Parameter:
    """Where a value starts, the ratio by which it is varied, and its range."""

    start: float
    step: float
    low: float
    high: float

    def stepped(self, value: float, steps: float) -> float:
        """`value` moved by `steps` steps, and rounded to three digits for use in a spec."""
        return float(f"{min(max(value * self.step**steps, self.low), self.high):.3g}")


@dataclass(frozen=True)
class Evaluation:
    """A setting, and the margins that the trials gave for it."""

    setting: Setting
    margins: Margins

    @property
    def snr_db(self) -> float:
        return float(np.clip(self.margins.working_db, -MAX_SNR_DB, MAX_SNR_DB))


def descend(
    trials: TuningTrials,
    build: Build,
    parameters: Mapping[str, Parameter],
    snr_db: float | None = None,
) -> Evaluation:
    """The best setting found. Without an `snr_db` near the answer, a few trials come first."""
    setting = {
        name: parameter.stepped(parameter.start, 0) for name, parameter in parameters.items()
    }
    strides = dict.fromkeys(parameters, 1.0)
    if snr_db is None:
        pilot = replace(trials, count=min(trials.count, _PILOT_TRIALS))
        guess = 20 - 10 * math.log10(trials.scenario.array.antennas)
        (first,) = _try(pilot, build, [setting], guess)
        strides = dict.fromkeys(parameters, _PILOT_STRIDE)
        rough = _rounds(pilot, build, parameters, setting, strides, first.snr_db)
        setting, snr_db = rough.setting, rough.snr_db
        strides = {name: min(stride, 1.0) for name, stride in strides.items()}
    return _rounds(trials, build, parameters, setting, strides, snr_db)


def _rounds(
    trials: TuningTrials,
    build: Build,
    parameters: Mapping[str, Parameter],
    centre: Setting,
    strides: dict[str, float],
    snr_db: float,
) -> Evaluation:
    """Try a stride to either side on each parameter, and move, until a round gains next to nothing.

    `strides` are shortened in place wherever the valley is too narrow for them.
    """
    for _ in range(_MOST_ROUNDS):
        sides = [
            _moved(centre, parameters, {name: side * strides[name]})
            for name in parameters
            for side in (-1, 1)
        ]
        tried = _try(trials, build, [centre, *sides], snr_db)
        working_db = _best(tried).snr_db
        middle, *costs = (math.log(t.margins.ber(working_db) + 1e-300) for t in tried)
        moves, settled = {}, abs(working_db - snr_db) <= _SETTLED_DB
        for name, below, above in zip(parameters, costs[::2], costs[1::2], strict=True):
            moves[name] = _move(below, middle, above) * strides[name]
            if below + above - 2 * middle > _NARROW and strides[name] > _LEAST_STRIDE:
                strides[name], settled = strides[name] / 2, False
        # Parameters that each mend the same fault overshoot together, so try half the move too.
        ahead = [
            _moved(centre, parameters, {name: share * move for name, move in moves.items()})
            for share in (1, 0.5)[: len(parameters)]
        ]
        tried += _try(trials, build, [s for s in ahead if s not in (centre, *sides)], snr_db)
        best = _best(tried)
        if settled and tried[0].margins.score - best.margins.score <= _SMALL_GAIN_DB:
            break
        centre, snr_db = best.setting, best.snr_db
    return best


def _moved(
    centre: Setting, parameters: Mapping[str, Parameter], steps: Mapping[str, float]
) -> Setting:
    """Move from `centre`. Good settings share one overload rate, so `rms` falls as taps grow."""
    moved = centre | {name: parameters[name].stepped(centre[name], n) for name, n in steps.items()}
    if "rms" in parameters and "tap_bound" in steps:
        rms = like_overload(centre["rms"], moved["tap_bound"] ** 2 - centre["tap_bound"] ** 2)
        moved["rms"] = parameters["rms"].stepped(rms, steps.get("rms", 0))
    return moved


def like_overload(rms: float, more_energy: float) -> float:
    """The `rms` that keeps the accumulator's variance when ‖g‖₂² grows by `more_energy`."""
    return math.sqrt(max(rms**2 - more_energy / 3, rms**2 / 4))


def _best(tried: list[Evaluation]) -> Evaluation:
    return min(tried, key=lambda found: found.margins.score)


def _try(
    trials: TuningTrials, build: Build, settings: list[Setting], snr_db: float
) -> list[Evaluation]:
    margins = trials.measure(list(map(build, settings)), snr_db) if settings else []
    return list(map(Evaluation, settings, margins))


def _move(below: float, centre: float, above: float) -> float:
    """The steps to the vertex of the parabola through three costs, and at most two."""
    slope, curvature = (above - below) / 2, above + below - 2 * centre
    return -slope / max(curvature, abs(slope) / 2, _NEGLIGIBLE)
