"""Carries the antennas' samples through the DACs and the channel, and demodulates them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdchain.link import kernels
from sdchain.link.propagation.channels import Channel, Reals
from sdchain.link.scenario import Draw
from sdchain.link.trial import Trial
from sdchain.link.waveform import Complex
from sdchain.modulator.compiled.simd import LANES, WIDTH

from .precoder import Tile

_NO_LEVEL_ERRORS = np.zeros((0, 2, 1))


class ReceivedBlock(NamedTuple):
    """Spectra without background noise, in the shape (rows, OFDM symbols, FFT bins).

    `bins` is the received spectrum, with a row for each user. `transmitted` has a row for each
    antenna in `Trial.recorded_antennas`.
    """

    bins: Complex
    transmitted: NDArray[np.complex64]


class Reception(NamedTuple):
    """The symbols that arrive without background noise, and the gain that each user expects.

    `block` is None for an ideal transmitter, whose output did not have to be simulated.
    """

    clean: Complex
    gain: Reals | float
    block: ReceivedBlock | None = None

    @classmethod
    def of(cls, trial: Trial, block: ReceivedBlock, gain: Reals | float) -> "Reception":
        """`gain` is the transmitter's gain. It is multiplied here by the precoder's gain."""
        gain = gain * trial.beams.gain
        if isinstance(gain, np.ndarray) and gain.shape[1] > 1:
            gain = np.tile(gain, block.bins.shape[1])
        clean = trial.waveform.subcarriers(block.bins).reshape(trial.symbols.points.shape)
        return cls(clean, gain, block)


class Sink(NamedTuple):
    """The arrays that `kernels.receive` reads and fills."""

    level_errors: Reals
    basis: Complex
    phases: Complex
    streams: Reals
    recorded_antennas: NDArray[np.int64]
    transmitted: NDArray[np.float32]


class Receiver:
    """Passes one block, tile by tile, through the trial's channel or through `channel`.

    Give `levels` if the samples are DAC levels: the errors of the scenario's DAC model are then
    added to them.
    """

    def __init__(
        self, trial: Trial, levels: int | None = None, channel: Channel | None = None
    ) -> None:
        self._trial, self._channel = trial, channel or trial.channel.actual
        self._shape = trial.symbols.by_subcarrier.shape[1], trial.waveform.size
        self._times = self._shape[0] * self._shape[1]
        scenario, antennas, errors = trial.scenario, trial.array.antennas, _NO_LEVEL_ERRORS
        if levels and scenario.dac:
            rng = scenario.rng(trial.index, Draw.LEVELS)
            errors = scenario.dac.level_errors(antennas, levels, rng)
        basis, room = np.ascontiguousarray(self._channel.basis), -(-self._times // LANES) * WIDTH
        streams = np.empty((len(basis) or antennas, room))
        transmitted = np.empty((len(trial.recorded_antennas), room), np.float32)
        halves, phases = kernels.fold(basis)
        self.sink = Sink(errors, halves, phases, streams, trial.recorded_antennas, transmitted)

    def receive(self, tiles: Iterable[Tile]) -> ReceivedBlock:
        """Take all the tiles of the block, and demodulate it."""
        for number, tile in enumerate(tiles):
            kernels.receive(self.sink, number * LANES, tile)
        return self.demodulate()

    def demodulate(self) -> ReceivedBlock:
        """Demodulate the block, once all of its tiles are in `sink`."""
        trial, times = self._trial, slice(self._times)
        streams = self.sink.streams.view(np.complex128)[:, times].reshape(-1, *self._shape)
        transmitted = self.sink.transmitted.view(np.complex64)[:, times].reshape(-1, *self._shape)
        if (gains := trial.channel.antenna_gains) is not None:
            transmitted *= gains[trial.recorded_antennas, None, None].astype(np.complex64)
        return ReceivedBlock(self._channel.receive(streams), trial.waveform.to_bins(transmitted))
