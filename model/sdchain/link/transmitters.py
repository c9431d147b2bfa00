"""The schemes that turn precoded symbols into antenna signals."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sdchain.filters.cones import solve_directly
from sdchain.filters.designer import assemble, design_modulator
from sdchain.filters.noise import background_power, noise_power
from sdchain.filters.objective import Objective
from sdchain.filters.optimizer import optimize
from sdchain.modulator.compiled.loops import Codes, FloatLoop, new_tile
from sdchain.quantize.fixing import apply_words
from sdchain.records.design import Design
from sdchain.records.schema import Model
from sdchain.records.spec import Baseline, NoiseModel, Spec, User

from . import kernels
from .trial import Trial

Tile = NDArray[np.float64]
Received = NDArray[np.complex128]


class Loop(Protocol):
    """A fixed-point modulator with the interface of `FixedLoop`, such as simulated RTL."""

    dtype: type

    def run(self, tile: NDArray[Any], codes: Codes) -> None: ...


LoopFactory = Callable[[Design], Loop]


class Unshaped(Model):
    """No modulator: full resolution, or each antenna quantized by itself."""

    kind: Baseline
    levels: int

    def transmit(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory) -> Received:
        """What the users receive, divided by the gain that each expects."""
        noise = background_power(self.levels, snr_db)
        if self.kind == "unquantized":
            gain = (self.levels - 1) / _unweighted_peak(trial)
            return trial.symbols + trial.noise * (np.sqrt(noise) / gain)
        if self.kind == "direct":
            clean, gain = _direct(trial, self.levels)
            return (clean + trial.noise * np.sqrt(noise)) / gain
        plain = _plain_quantizer(trial, self.levels)
        return SigmaDelta(design=plain).transmit(trial, snr_db, fixed_loop)


class SigmaDelta(Model):
    """One design for every trial, in floating point or, if `fixed`, bit for bit."""

    design: Design
    fixed: bool = False
    noise_model: NoiseModel = "asymptotic"

    def transmit(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory) -> Received:
        design = _quantized(self.design) if self.fixed else self.design
        noise = background_power(design.levels, snr_db)
        shaped = noise_power(design, trial.frequencies, self.noise_model)
        weights = np.sqrt(trial.gain**2 * (2 * trial.array.antennas / 3) * shaped + noise)
        scale = design.drive / (trial.rms if design.tuned else trial.peak)(weights)
        if self.fixed:
            clean = trial.receive(_bit_accurate(self.design, fixed_loop, trial, weights, scale))
        else:
            clean = trial.through(FloatLoop(design), weights, scale)
        return (clean + trial.noise * np.sqrt(noise)) / (scale * weights[:, None])


class Targeted(Model):
    """A new design for the users of each trial, by the method of `spec`."""

    spec: Spec
    fixed: bool = False

    def transmit(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory) -> Received:
        design = design_for_trial(self.spec, trial)
        if self.fixed and self.spec.fixed:
            design = apply_words(design, self.spec.fixed)
        model = self.spec.design.noise_model
        modulator = SigmaDelta(design=design, fixed=self.fixed, noise_model=model)
        return modulator.transmit(trial, snr_db, fixed_loop)


Transmitter = Unshaped | SigmaDelta | Targeted


def design_for_trial(spec: Spec, trial: Trial) -> Design:
    """The design for this trial's users, shared by a scheme and its fixed-point twin."""

    def solve() -> Design:
        drawn = zip(trial.azimuth, trial.elevation, trial.gain, strict=True)
        return design_quickly(
            spec.with_design(users=[User(azimuth=a, elevation=e, gain=g) for a, e, g in drawn])
        )

    return trial.once(spec, solve)


def design_quickly(spec: Spec) -> Design:
    """`design_modulator` for the inner loop: a user-targeted design does not go through CVXPY."""
    if spec.design.method != "users":
        return design_modulator(spec)
    objective = Objective.of(spec)
    return assemble(spec, zip(objective.delays, optimize(objective, solve_directly), strict=True))


def _bit_accurate(
    design: Design,
    fixed_loop: LoopFactory,
    trial: Trial,
    weights: NDArray[np.float64],
    scale: float,
) -> Iterator[Tile]:
    """The fixed-point modulator's output levels for `scale`·H†Ds, tile by tile."""
    fixed, loop = design.require_fixed(), fixed_loop(design)
    word = design.formats.input
    low, high = (-fixed.amplitude, fixed.amplitude) if fixed.amplitude else (word.min, word.max)
    words, codes = new_tile(design.array, loop.dtype), new_tile(design.array, np.int16)
    for tile in trial.precode(weights):
        kernels.round_tile(tile, scale * 2.0**fixed.data_frac, _within(low), _within(high), words)
        loop.run(words, codes)
        kernels.codes_to_levels(codes, design.levels - 1, tile)
        yield tile


def _within(limit: int) -> float:
    """The double nearest to a word that is no larger in magnitude."""
    nearest = float(limit)
    return nearest if abs(nearest) <= abs(limit) else math.nextafter(nearest, 0)


@lru_cache(maxsize=256)
def _quantized(design: Design) -> Design:
    return design.quantized


def _plain_quantizer(trial: Trial, levels: int) -> Design:
    return Design(levels=levels, array=trial.array, amplitude=levels, taps=())


def _unweighted_peak(trial: Trial) -> float:
    return trial.once("peak", lambda: trial.peak(np.ones(len(trial.gain))))


def _direct(trial: Trial, levels: int) -> tuple[Received, float]:
    """Direct quantization has no weights, so one pass serves every SNR."""
    scale, ones = levels / _unweighted_peak(trial), np.ones(len(trial.gain))
    loop = FloatLoop(_plain_quantizer(trial, levels))
    return trial.once(("direct", levels), lambda: trial.through(loop, ones, scale)), scale
