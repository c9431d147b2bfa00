"""The users of the first trials, reduced to the few numbers that predict their BER."""

import numpy as np
from numpy.typing import NDArray

from sdchain.filters.noise import noise_power
from sdchain.link.scenario import LinkScenario
from sdchain.link.stages.drive import drive, user_weights
from sdchain.link.transmitters import SigmaDelta
from sdchain.link.trial import Trial
from sdchain.records.design import Design
from sdchain.records.spec import NoiseModel
from sdchain.wordlength.noise_terms import Paths, Power

_MOST_TRIALS = 500
_LEAST_TRIALS = 20
_MOST_VALUES = 1 << 19  # of the channels that are kept whole
_SAMPLES = 512


class SampledUsers:
    """Arrays with a row for each trial and a column for each user, on one subcarrier a trial.

    `unshaped_noise` is what each user would receive from a quantizer without feedback. With D² on
    the last axis, `peak` · D² sums to the square of the block's peak, or of its `rms` if the
    reference is tuned. `floor` is the error in a symbol that the reference has beyond its white
    noise, where the link is not the paper's. `tilt` is the factor by which tuned weights change D².
    """

    def __init__(
        self,
        reference: Design,
        snr_db: float,
        scenario: LinkScenario,
        trials: int,
        model: NoiseModel,
    ) -> None:
        self._model, self._angles = model, Trial(scenario, 0).channel.knows_angles
        if scenario.ofdm:
            scenario = scenario.shortened(_SAMPLES)
        whole = max(_MOST_VALUES // (scenario.users * scenario.array.antennas), _LEAST_TRIALS)
        count = min(trials, _MOST_TRIALS, trials if self._angles else whole)
        draws = (self._draw(reference, snr_db, Trial(scenario, index)) for index in range(count))
        columns = map(np.array, zip(*draws, strict=True))
        self._where, self.unshaped_noise, self.peak, self.floor, self.tilt = columns

    def _draw(self, design: Design, snr_db: float, trial: Trial) -> tuple[NDArray[np.generic], ...]:
        shaped = trial.channel.shaped_noise(design, self._model)
        tilt = trial.beam_power ** (-2 * design.weights.tilt if design.weights else 0)
        weights = user_weights(trial, design, snr_db, self._model)
        squares = weights**2
        level = (
            design.drive / drive(trial, design.replace(peaks=None, front=None), weights).scale
        ) ** 2
        subcarrier = trial.scenario.rng(trial.index).integers(squares.shape[1])
        channel = trial.channel.estimate.matrix(int(subcarrier))
        power = np.sum(np.abs(np.linalg.pinv(channel)) ** 2, axis=0)
        floor = np.zeros(len(channel))
        if not trial.is_exact or trial.scenario.dac:
            transmitter = SigmaDelta(design=design, noise_model=self._model)
            clean, gain, _ = transmitter.send(trial, snr_db)
            error = np.mean(np.abs(clean / gain - trial.symbols.points) ** 2, axis=1)
            floor = np.maximum(
                error - np.mean(shaped / squares, axis=1) * level / design.drive**2, 0
            )
        unshaped_noise = 2 / 3 * np.vecdot(channel, channel).real
        where = trial.channel.frequencies if self._angles else channel
        peak = level / (power @ squares[:, subcarrier]) * power
        return where, unshaped_noise, peak, floor, tilt[:, subcarrier % tilt.shape[1]]

    def paths(self, design: Design) -> tuple[Paths, Power]:
        """The errors' paths to each user, and the P from which the transmitter makes D."""
        if self._angles:
            return Paths.of(design, self._where), noise_power(design, self._where, self._model)
        paths = Paths.through(design, self._where)
        return paths, paths.shaped
