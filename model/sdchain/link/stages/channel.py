"""One trial's channel: the users' positions, the true channel and the precoder's estimate."""

import math

import numpy as np

from sdchain.filters.channels import feedback_path
from sdchain.filters.noise import noise_power
from sdchain.link.propagation.channels import Channel, Delayed, Flat, Reals, Sampled
from sdchain.link.propagation.multipath import complex_normal, draw_paths
from sdchain.link.scenario import Draw, LinkScenario
from sdchain.link.waveform import Complex, Waveform
from sdchain.records.design import Design
from sdchain.records.radio import NEPERS_PER_DB, ImpairmentsSpec
from sdchain.records.spec import NoiseModel
from sdchain.system.errors import InputError


class TrialChannel:
    """Three forms of the channel of trial number `index`.

    `propagation` is the channel from ideal antennas to the users. `actual` is the channel that
    signals pass through: it includes the `antenna_gains`, which are None if all are 1. `estimate`
    is the channel that the precoder is given.
    """

    def __init__(
        self, scenario: LinkScenario, index: int, waveform: Waveform, rng: np.random.Generator
    ) -> None:
        self._scenario, self._index, self._waveform = scenario, index, waveform
        # Users are drawn even for a channel file, so that the symbols drawn next are the same.
        self.azimuth, self.elevation, self.user_gain = scenario.draw_users(rng, index)
        self.frequencies = scenario.array.frequencies(self.azimuth, self.elevation)
        alpha = self.user_gain * np.exp(1j * rng.uniform(-np.pi, np.pi, scenario.users))
        self.propagation = self.actual = self._draw_propagation(alpha)
        self.antenna_gains = None
        if scenario.impairments.changes_gains:
            antennas, gain_rng = scenario.array.antennas, scenario.rng(index, Draw.GAINS)
            self.antenna_gains = draw_gains(scenario.impairments, antennas, gain_rng)
            self.actual = self.actual.with_vectors(self.actual.vectors * self.antenna_gains)
        self.estimate = self._draw_estimate()

    def _draw_propagation(self, alpha: Complex) -> Channel:
        scenario, waveform, array = self._scenario, self._waveform, self._scenario.array
        if scenario.table:
            vectors = scenario.table.take(scenario.rows(self._index))
            groups, used, whole = vectors.shape[1], len(waveform.used), len(waveform.channel)
            if groups > 1 and (whole % groups or used < whole):
                first = whole // 2 - used // 2
                vectors = vectors[:, np.arange(first, first + used) * groups // whole]
            return (Flat if groups == 1 else Sampled)(vectors, waveform)
        if scenario.multipath is None:
            return Flat((alpha[:, None] * array.response(self.frequencies))[:, None], waveform)
        rng = scenario.rng(self._index, Draw.PATHS)
        paths, delays = draw_paths(scenario.multipath, array, self.azimuth, self.elevation, rng)
        paths *= alpha[:, None, None]
        if spread := scenario.multipath.delay_samples(scenario.ofdm):
            return Delayed(paths, waveform, np.rint(delays * spread).astype(np.int64))
        return Flat(paths.sum(axis=1, keepdims=True), waveform)

    def _draw_estimate(self) -> Channel:
        scenario = self._scenario
        known = self.actual if scenario.impairments.calibrated else self.propagation
        if scenario.estimate_error_db is None:
            return known
        vectors = known.vectors
        power = np.vecdot(vectors, vectors).real[..., None] / scenario.array.antennas
        error = complex_normal(scenario.rng(self._index, Draw.ESTIMATE), vectors.shape)
        error *= np.sqrt(power * 10 ** (scenario.estimate_error_db / 10))
        return known.with_vectors(np.add(vectors, error, out=error))

    @property
    def knows_angles(self) -> bool:
        """Whether the estimate is one path to each user, at `frequencies` and `user_gain`."""
        scenario = self._scenario
        return self.estimate is self.propagation and not (scenario.table or scenario.multipath)

    @property
    def is_known(self) -> bool:
        """Whether the estimate is exact, and no path arrives after the cyclic prefix."""
        late = isinstance(self.actual, Delayed) and self.actual.outlasts_prefix
        return self.estimate is self.actual and not late

    def flat_estimate(self, needed_by: str) -> Flat:
        """The estimate, or an `InputError` that names `needed_by` if it varies over the band."""
        if not isinstance(self.estimate, Flat):
            raise InputError(
                f"{needed_by} works on each sample time by itself, so it needs a channel that is "
                "the same on all subcarriers"
            )
        return self.estimate

    def toward(self, rows: Complex) -> Flat:
        """The channel from these same antennas to other receivers, one for each of the `rows`."""
        rows = rows if self.antenna_gains is None else rows * self.antenna_gains
        return Flat(rows[:, None], self._waveform)

    def shaped_noise(self, design: Design, model: NoiseModel) -> Reals:
        """Each user's expected quantization noise power: one column, or one per subcarrier.

        `model` applies only if `knows_angles`. Any other channel uses the `finite` model.
        """
        if self.knows_angles:
            shaped = noise_power(design, self.frequencies, model)
            return (self.user_gain**2 * (2 * design.array.antennas / 3) * shaped)[:, None]
        vectors = self.estimate.vectors
        return 2 / 3 * self.estimate.with_vectors(vectors + feedback_path(design, vectors)).power()


def draw_gains(spec: ImpairmentsSpec, antennas: int, rng: np.random.Generator) -> Complex:
    """Draw each antenna's complex gain. `spec` scales the errors but does not change the draws."""
    gain, phase = rng.normal(size=(2, antennas))
    gains = np.exp(gain * spec.gain_db * NEPERS_PER_DB + 1j * phase * math.radians(spec.phase_deg))
    gains[rng.permutation(antennas)[: spec.dead_antennas]] = 0
    return gains
