"""Finds the values of a few positive parameters at which a transmitter needs the least SNR.

The required SNR jumps to infinity where the error floor passes the target, so it is hard to fit.
The BER at a fixed SNR is smooth. Each round therefore fits a parabola to the log BER along each
parameter, and then moves the SNR to the value that the best setting needs.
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
_PILOT_STRIDE = 3.0  # a stride is the distance to each probe, in steps of its parameter
_MAX_ROUNDS = 8
# The search ends when a round moves the SNR, and improves the best score, by no more than these.
_SETTLED_DB = 1.0
_SMALL_GAIN_DB = 0.1
_MAX_CURVATURE = 0.6  # of the log BER over one stride; above it, the stride is halved
_MIN_CURVATURE = 0.01  # a 1% change of the BER, or about 0.01 dB
_MIN_STRIDE = 0.3


@dataclass(frozen=True)
class Parameter:
    """A parameter to tune: its starting value, the ratio of one step, and its range."""

    start: float
    step: float
    low: float
    high: float

    def rounded(self, value: float) -> float:
        """`value` clamped to the range, and rounded to three digits for use in a spec."""
        return float(f"{min(max(value, self.low), self.high):.3g}")

    def stepped(self, value: float, steps: float) -> float:
        """`value` moved by `steps` steps, and then `rounded`."""
        return self.rounded(value * self.step**steps)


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
    """Search for the best setting, starting at `snr_db`.

    If `snr_db` is None, a coarse pilot search on a few trials finds a starting point first.
    """
    setting = {name: parameter.rounded(parameter.start) for name, parameter in parameters.items()}
    strides = dict.fromkeys(parameters, 1.0)
    if snr_db is None:
        pilot = replace(trials, count=min(trials.count, _PILOT_TRIALS))
        guess = 20 - 10 * math.log10(trials.scenario.array.antennas)
        (first,) = _evaluate(pilot, build, [setting], guess)
        strides = dict.fromkeys(parameters, _PILOT_STRIDE)
        rough = _refine(pilot, build, parameters, setting, strides, first.snr_db)
        setting, snr_db = rough.setting, rough.snr_db
        strides = {name: min(stride, 1.0) for name, stride in strides.items()}
    return _refine(trials, build, parameters, setting, strides, snr_db)


def find_required_snr(
    trials: TuningTrials, transmitter: Transmitter, snr_db: float | None = None
) -> Evaluation:
    """Find the SNR that one transmitter needs: a descent with no parameter to tune."""
    return descend(trials, lambda _: transmitter, {}, snr_db)


def _refine(
    trials: TuningTrials,
    build: Build,
    parameters: Mapping[str, Parameter],
    centre: Setting,
    strides: dict[str, float],
    snr_db: float,
) -> Evaluation:
    """Probe one stride to each side on each parameter, and move. Repeat until the gain is small.

    Where a minimum is too sharp for its stride, the stride is halved in the caller's `strides`.
    """
    for _ in range(_MAX_ROUNDS):
        probes = [
            _moved(centre, parameters, {name: side * strides[name]})
            for name in parameters
            for side in (-1, 1)
        ]
        tried = _evaluate(trials, build, [centre, *probes], snr_db)
        working_db = _best(tried).snr_db
        middle, *costs = (math.log(each.margins.ber(working_db) + 1e-300) for each in tried)
        moves, settled = {}, abs(working_db - snr_db) <= _SETTLED_DB
        for name, below, above in zip(parameters, costs[::2], costs[1::2], strict=True):
            moves[name] = _steps_to_vertex(below, middle, above) * strides[name]
            if below + above - 2 * middle > _MAX_CURVATURE and strides[name] > _MIN_STRIDE:
                strides[name], settled = strides[name] / 2, False
        # Parameters with the same effect overshoot when moved together, so try half the move too.
        shares = (1, 0.5) if len(parameters) > 1 else (1,)
        targets = [
            _moved(centre, parameters, {name: share * move for name, move in moves.items()})
            for share in shares
        ]
        untried = [target for target in targets if target not in (centre, *probes)]
        tried += _evaluate(trials, build, untried, snr_db)
        best = _best(tried)
        if settled and tried[0].margins.score - best.margins.score <= _SMALL_GAIN_DB:
            break
        centre, snr_db = best.setting, best.snr_db
    return best


def _moved(
    centre: Setting, parameters: Mapping[str, Parameter], steps: Mapping[str, float]
) -> Setting:
    """`centre` moved by `steps`. `rms` also follows `tap_bound`, to keep the overload rate."""
    moved = centre | {name: parameters[name].stepped(centre[name], n) for name, n in steps.items()}
    if "rms" in parameters and "tap_bound" in steps:
        rms = rms_at_same_overload(
            centre["rms"], moved["tap_bound"] ** 2 - centre["tap_bound"] ** 2
        )
        moved["rms"] = parameters["rms"].stepped(rms, steps.get("rms", 0))
    return moved


def rms_at_same_overload(rms: float, added_energy: float) -> float:
    """The `rms` that keeps the accumulator's variance when ‖g‖₂² grows by `added_energy`."""
    return math.sqrt(max(rms**2 - added_energy / 3, rms**2 / 4))


def _best(tried: list[Evaluation]) -> Evaluation:
    return min(tried, key=lambda evaluation: evaluation.margins.score)


def _evaluate(
    trials: TuningTrials, build: Build, settings: list[Setting], snr_db: float
) -> list[Evaluation]:
    margins = trials.measure(list(map(build, settings)), snr_db) if settings else []
    return list(map(Evaluation, settings, margins))


def _steps_to_vertex(below: float, centre: float, above: float) -> float:
    """The steps to the vertex of the parabola through three costs, and at most two."""
    slope, curvature = (above - below) / 2, above + below - 2 * centre
    return -slope / max(curvature, abs(slope) / 2, _MIN_CURVATURE)
