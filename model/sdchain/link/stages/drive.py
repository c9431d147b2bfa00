"""The drive stage: sets each user's power weight, and scales the modulator's input."""

import math
from typing import NamedTuple

import numpy as np

from sdchain.filters.noise import background_power
from sdchain.link.propagation.channels import Reals
from sdchain.link.trial import Trial
from sdchain.records.design import Design
from sdchain.records.spec import NoiseModel

from .precoder import PrecodedBlock, lower_peaks


class DrivenBlock(NamedTuple):
    """The modulator's input is `scale` times `block`, which was precoded with `weights`."""

    weights: Reals
    block: PrecodedBlock
    scale: float

    def rms(self) -> float:
        """The rms of the modulator's input."""
        return self.scale * self.block.rms()


def user_weights(trial: Trial, design: Design, snr_db: float, model: NoiseModel) -> Reals:
    """The paper's weights D, which give every user the same ratio of signal to expected noise.

    `model` is the noise model of a safe design. A tuned design always uses `finite`.
    """
    shaped = trial.channel.shaped_noise(design, "finite" if design.tuned else model)
    if design.front:
        # The dither is shaped like the quantization error, whose variance is 1/3.
        shaped = shaped * (1 + 3 * design.front.dither_power)
    weights = np.sqrt(shaped + background_power(design.levels, snr_db))
    if design.weights:
        weights = weights * trial.beam_power**-design.weights.tilt
    return weights


def drive(
    trial: Trial, design: Design, weights: Reals | None = None, rms: float | None = None
) -> DrivenBlock:
    """Precode the trial's symbols, and scale them to the design's `rms` or peak `amplitude`.

    An `rms` argument overrides the design's level and acts as a fixed gain: it is met on average,
    so a block whose symbols happen to be small is not scaled up.
    """
    weights = np.ones((1, 1)) if weights is None else weights
    block = trial.precode(weights)
    if design.peaks:
        block = lower_peaks(block, trial.channel.flat_estimate("design.peak_passes:"), design.peaks)
    if rms:
        rms *= math.sqrt(np.mean(np.abs(trial.symbols.points) ** 2) / trial.symbols.qam.mean_power)
    rms = rms or design.full_load_rms
    return DrivenBlock(weights, block, rms / block.rms() if rms else design.drive / block.peak())
