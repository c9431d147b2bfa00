"""Samples the users of the first trials, and keeps the figures needed to predict their BER."""

import numpy as np
from numpy.typing import NDArray

from sdchain.filters.noise import noise_power
from sdchain.link.scenario import LinkScenario
from sdchain.link.stages.drive import drive, user_weights
from sdchain.link.transmitters import SigmaDelta
from sdchain.link.trial import Trial
from sdchain.records.design import Design
from sdchain.records.spec import NoiseModel
from sdchain.wordlength.noise_terms import NoiseTransfer, Power

_MAX_TRIALS = 500
_MIN_TRIALS = 20
_MAX_CHANNEL_VALUES = 1 << 19  # over all trials, when channel vectors are stored instead of angles
_SAMPLES = 512


class SampledUsers:
    """Arrays with a row for each trial and a column for each user, on one subcarrier per trial.

    `unshaped_noise` is the noise power that each user would receive from a quantizer without
    feedback. With the squared user weights D², the sum of `peak` · D² over the users is the square
    of the block's peak, or of its rms if the reference is tuned. `floor` is the reference's symbol
    error power beyond its white quantization noise, which is zero on the paper's ideal link. `tilt`
    is the factor by which tuned weights change D².
    """

    def __init__(
        self,
        reference: Design,
        snr_db: float,
        scenario: LinkScenario,
        trials: int,
        model: NoiseModel,
    ) -> None:
        self._model, self._knows_angles = model, Trial(scenario, 0).channel.knows_angles
        if scenario.ofdm:
            scenario = scenario.shortened(_SAMPLES)
        trials_that_fit = max(
            _MAX_CHANNEL_VALUES // (scenario.users * scenario.array.antennas), _MIN_TRIALS
        )
        count = min(trials, _MAX_TRIALS, trials if self._knows_angles else trials_that_fit)
        draws = (self._draw(reference, snr_db, Trial(scenario, index)) for index in range(count))
        columns = map(np.array, zip(*draws, strict=True))
        self._locations, self.unshaped_noise, self.peak, self.floor, self.tilt = columns

    def _draw(self, design: Design, snr_db: float, trial: Trial) -> tuple[NDArray[np.generic], ...]:
        shaped = trial.channel.shaped_noise(design, self._model)
        tilt = trial.beam_power ** (-2 * design.weights.tilt if design.weights else 0)
        weights = user_weights(trial, design, snr_db, self._model)
        squared_weights = weights**2
        scale = drive(trial, design.replace(peaks=None, front=None), weights).scale
        squared_level = (design.drive / scale) ** 2  # the block's peak or rms, before scaling
        subcarrier = trial.scenario.rng(trial.index).integers(squared_weights.shape[1])
        channel = trial.channel.estimate.matrix(int(subcarrier))
        power = np.sum(np.abs(np.linalg.pinv(channel)) ** 2, axis=0)
        floor = np.zeros(len(channel))
        if not trial.is_exact or trial.scenario.dac:
            transmitter = SigmaDelta(design=design, noise_model=self._model)
            clean, gain, _ = transmitter.send(trial, snr_db)
            error = np.mean(np.abs(clean / gain - trial.symbols.points) ** 2, axis=1)
            white = np.mean(shaped / squared_weights, axis=1) * squared_level / design.drive**2
            floor = np.maximum(error - white, 0)
        unshaped_noise = 2 / 3 * np.vecdot(channel, channel).real
        location = trial.channel.frequencies if self._knows_angles else channel
        peak = squared_level / (power @ squared_weights[:, subcarrier]) * power
        return location, unshaped_noise, peak, floor, tilt[:, subcarrier % tilt.shape[1]]

    def noise_transfer(self, design: Design) -> tuple[NoiseTransfer, Power]:
        """The noise gains to each user, and the noise P from which the weights D are computed."""
        if self._knows_angles:
            transfer = NoiseTransfer.of(design, self._locations)
            return transfer, noise_power(design, self._locations, self._model)
        transfer = NoiseTransfer.for_channels(design, self._locations)
        return transfer, transfer.shaped
