"""Transmitters without noise shaping, against which a modulator is compared."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.compiled.simd import LANES
from sdchain.records.design import Design

from .stages.modulator import Clipper, FloatModulator, LoopFactory, ModelLoop
from .stages.precoder import PrecodedBlock, Tile
from .stages.receiver import Receiver, Reception
from .transmitters import SigmaDelta, Transmitter
from .trial import Trial
from .waveform import Complex

_STEPS = 20
_PENALTY = 0.1
_VALUES_AT_ONCE = 1 << 15


class Baseline(Transmitter):
    """A transmitter with the output range of `levels` DAC levels, and no noise shaping.

    The signal is scaled to `rms` or, if that is None, so that the block's peak fills the range.
    """

    levels: int
    rms: float | None = None

    @property
    def dac_levels(self) -> int:
        return self.levels

    @property
    def drive_rms(self) -> float | None:
        return self.rms

    def _plain_quantizer(self, trial: Trial) -> Design:
        peak = None if self.rms else self.levels
        return Design(levels=self.levels, array=trial.array, amplitude=peak, rms=self.rms, taps=())


class WeightedDirect(Baseline):
    """Quantizes each antenna independently, with the same user weights D as a modulator."""

    def send(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory = ModelLoop) -> Reception:
        return SigmaDelta(design=self._plain_quantizer(trial)).send(trial, snr_db)


class _Unweighted(Baseline):
    """Without weights nothing depends on the SNR, so one pass over a trial serves every SNR."""

    def send(self, trial: Trial, snr_db: float, fixed_loop: LoopFactory = ModelLoop) -> Reception:
        return trial.cached(self, lambda: self._send(trial, trial.precode()))

    @abstractmethod
    def _send(self, trial: Trial, block: PrecodedBlock) -> Reception: ...

    def _scale(self, trial: Trial, block: PrecodedBlock, peak: float) -> float:
        return self.rms / block.rms() if self.rms else peak / trial.cached("peak", block.peak)


class Direct(_Unweighted):
    """Quantizes each antenna independently."""

    def _send(self, trial: Trial, block: PrecodedBlock) -> Reception:
        scale, quantizer = self._scale(trial, block, self.levels), self._plain_quantizer(trial)
        received = FloatModulator(quantizer).send(block, scale, Receiver(trial, self.levels))
        return Reception.of(trial, received, scale)


class Unquantized(_Unweighted):
    """DACs of full resolution, which clip at the outermost levels."""

    def _send(self, trial: Trial, block: PrecodedBlock) -> Reception:
        scale = self._scale(trial, block, self.levels - 1)
        if trial.is_exact and not self.rms:
            return Reception(trial.symbols.points * scale, scale)
        received = Clipper(self.levels - 1).send(block, scale, Receiver(trial))
        return Reception.of(trial, received, scale)


class RangeLimit(_Unweighted):
    """The performance bound: the best unquantized signal within the DACs' range.

    `rms` sets the users' gain: it is the rms at which the linear precoder would give the same gain.
    """

    def _send(self, trial: Trial, block: PrecodedBlock) -> Reception:
        scale = self._scale(trial, block, self.levels - 1)
        tiles = _nearest_tiles(trial, scale * trial.beams.gain, self.levels - 1)
        return Reception.of(trial, Receiver(trial).receive(tiles), scale)


def _nearest_tiles(trial: Trial, gain: NDArray[np.float64] | float, top: float) -> Iterator[Tile]:
    """The signal within ±`top` whose received symbols are closest to `gain` times those sent."""
    channel = trial.channel.flat_estimate("link.schemes: 'limit'").basis
    for rails in _nearest(channel, gain * trial.symbols.samples, top):
        for first in range(0, len(rails), LANES):
            tile, part = np.zeros((trial.array.antennas, LANES, 2)), rails[first : first + LANES]
            tile[:, : len(part)] = part.reshape(len(part), 2, -1).transpose(2, 0, 1)
            yield tile


def _nearest(channel: Complex, symbols: Complex, top: float) -> Iterator[NDArray[np.float32]]:
    """For each sample time, the x within ±`top` that minimizes ‖Hx - symbols‖.

    Each row holds all I values and then all Q values. The solver takes a fixed number of
    Douglas-Rachford steps in single precision. Its result is always within the range, so stopping
    early can only make the bound pessimistic.
    """
    real = np.block([[channel.real, -channel.imag], [channel.imag, channel.real]])
    left, singular, right = np.linalg.svd(real, full_matrices=False)
    squares = singular**2
    step_sizes = (squares / (squares + _PENALTY * squares[-1])).astype(np.float32)
    basis = right.astype(np.float32)
    targets = (np.concatenate([symbols.real, symbols.imag]).T @ left / singular).astype(np.float32)
    step = LANES * max(_VALUES_AT_ONCE // (LANES * real.shape[1]), 1)
    for target in np.split(targets, range(step, len(targets), step)):
        state = target @ basis
        for _ in range(_STEPS):
            x = np.clip(state, -top, top)
            state = x + ((target - (x + x - state) @ basis.T) * step_sizes) @ basis
        yield np.clip(state, -top, top)
