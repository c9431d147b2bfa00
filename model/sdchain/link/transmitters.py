"""Transmitters, which combine the drive and a modulator to send a trial's symbols."""

from abc import abstractmethod
from functools import lru_cache

import numpy as np

from sdchain.filters.channels import ChannelTarget
from sdchain.filters.designer import solve_design
from sdchain.filters.noise import background_power
from sdchain.quantize.fixing import apply_words
from sdchain.records.design import Design
from sdchain.records.schema import Stage
from sdchain.records.spec import NoiseModel, Spec, User

from .scenario import LinkScenario
from .stages.drive import DrivenBlock, drive, user_weights
from .stages.modulator import (
    FixedModulator,
    FloatModulator,
    LoopFactory,
    ModelLoop,
    Modulator,
    SaturatingFloatModulator,
)
from .stages.receiver import Receiver, Reception
from .trial import Trial
from .waveform import Complex

_RMS_TRIALS = 20


class Transmitter(Stage):
    """The base of every scheme that the link can simulate."""

    @property
    @abstractmethod
    def dac_levels(self) -> int: ...

    @property
    @abstractmethod
    def drive_rms(self) -> float | None:
        """The `rms` of a tuned drive, or None where the block's peak sets the scale."""

    @abstractmethod
    def send(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory = ModelLoop) -> Reception:
        """Send the trial's symbols without noise. The SNR affects only the weights and taps."""

    def transmit(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory = ModelLoop) -> Complex:
        """The received symbols with noise, divided by the gain that each user expects."""
        clean, gain, _ = self.send(trial, snr_db, fixed_loop)
        return (clean + trial.noise * np.sqrt(background_power(self.dac_levels, snr_db))) / gain


class SigmaDelta(Transmitter):
    """Sends every trial through one design, in floating point or, if `fixed`, bit for bit.

    By default, each block is scaled to the design's drive. With an `rms`, the gain is fixed so that
    the loop's input has that rms on average, which models a radio below its full load.
    """

    design: Design
    fixed: bool = False
    noise_model: NoiseModel = "asymptotic"
    rms: float | None = None

    @property
    def dac_levels(self) -> int:
        return self.design.levels

    @property
    def drive_rms(self) -> float | None:
        return self.design.rms

    def send(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory = ModelLoop) -> Reception:
        weights, block, scale = self.drive(trial, snr_db)
        expected = self.design.weights.expected_gain if self.design.weights else 1
        modulator = self.modulator(trial, fixed_loop)
        received = modulator.send(block, scale, Receiver(trial, self.dac_levels))
        return Reception.of(trial, received, modulator.gain * expected * scale * weights)

    def drive(self, trial: Trial, snr_db: float) -> DrivenBlock:
        design = _quantized(self.design) if self.fixed else self.design
        return drive(trial, design, user_weights(trial, design, snr_db, self.noise_model), self.rms)

    def full_load_rms(self, scenario: LinkScenario, snr_db: float) -> float:
        """The rms of the loop's input when `scenario` is the full load.

        A safe design without a front end has no fixed level, because `drive` scales each block by
        its peak. The result is then the mean over the first few trials.
        """
        if (rms := self.design.full_load_rms) is not None:
            return rms
        trials = (Trial(scenario, index) for index in range(_RMS_TRIALS))
        return float(np.mean([self.drive(trial, snr_db).rms() for trial in trials]))

    def modulator(self, trial: Trial, fixed_loop: LoopFactory = ModelLoop) -> Modulator:
        first_vector = trial.index * trial.scenario.vectors
        if self.fixed:
            return FixedModulator(self.design, fixed_loop(self.design), first_vector)
        if self.design.front or (self.rms and self.design.amplitude):
            return SaturatingFloatModulator(self.design, first_vector)
        return FloatModulator(self.design)

    def signal(self, trial: Trial, snr_db: float, max_vectors: int | None = None) -> Complex:
        """The modulator's input with cyclic prefixes, of shape (times, *array shape).

        `max_vectors` limits the number of sample times.
        """
        _, block, scale = self.drive(trial, snr_db)
        times = np.arange(block.times).reshape(-1, trial.waveform.size)
        samples = block.samples(trial.waveform.with_prefix(times)[:max_vectors])
        return np.multiply(samples.T, scale, order="C").reshape(-1, *trial.array.shape)


class UserTargeted(Transmitter):
    """Designs new taps for the users of each trial, by the method of `spec`."""

    spec: Spec
    fixed: bool = False

    @property
    def dac_levels(self) -> int:
        return self.spec.modulator.levels

    @property
    def drive_rms(self) -> float | None:
        return self.spec.design.rms

    def send(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory = ModelLoop) -> Reception:
        design = design_for_trial(self.spec, trial)
        if self.fixed and self.spec.fixed:
            design = apply_words(design, self.spec.fixed)
        model = self.spec.design.noise_model
        transmitter = SigmaDelta(design=design, fixed=self.fixed, noise_model=model)
        return transmitter.send(trial, snr_db, fixed_loop)


def design_for_trial(spec: Spec, trial: Trial) -> Design:
    """The design for this trial's users. Its float and fixed-point schemes share one solve."""
    channel = trial.channel

    def solve() -> Design:
        if spec.design.method == "users" and not channel.knows_angles:
            target = ChannelTarget.of(spec, channel.estimate.rows)
            return solve_design(spec.replace(design=target), quickly=True)
        drawn = zip(channel.azimuth, channel.elevation, channel.user_gain, strict=True)
        users = [User(azimuth=a, elevation=e, gain=g) for a, e, g in drawn]
        return solve_design(spec.with_design(users=users), quickly=True)

    return trial.cached(spec, solve)


def design_transmitters(design: Design, spec: Spec) -> list[SigmaDelta]:
    """The design's float transmitter and then, if it has words, its fixed-point transmitter."""
    model = spec.design.noise_model
    bare = design.replace(spec=None, versions=None, figures=None)
    floating = SigmaDelta(design=bare.replace(fixed=None), noise_model=model)
    if design.fixed is None:
        return [floating]
    return [floating, SigmaDelta(design=bare, fixed=True, noise_model=model)]


@lru_cache(maxsize=256)
def _quantized(design: Design) -> Design:
    return design.quantized
