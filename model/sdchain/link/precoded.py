"""A block of zero-forced symbols, H†Ds, as the antennas' time samples."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.compiled.simd import LANES

from . import kernels
from .waveform import Complex

Tile = NDArray[np.float64]


class Precoded:
    """The samples `matrix` · `streams`, which are formed a tile at a time, in `tile`.

    `streams` has a column for each time. A `matrix` without columns stands for the identity.
    """

    def __init__(
        self, matrix: Complex, streams: Complex, tile: Tile, energy: float | None = None
    ) -> None:
        streams = np.ascontiguousarray(streams).reshape(len(streams), -1)
        self._matrix, self._streams = matrix, streams
        beams, phases = kernels.fold(np.ascontiguousarray(matrix.T))
        self.source = np.ascontiguousarray(beams.T), phases, streams
        self.times, self.tile, self._energy = streams.shape[1], tile, energy

    def peak(self) -> float:
        """C, the largest |I| or |Q| over the block."""
        return kernels.peak(self.source, self.tile)

    def rms(self) -> float:
        """The root mean square of all I and Q values over the block."""
        matrix, streams, energy = self._matrix, self._streams, self._energy
        if energy is None:
            energy = float(np.vdot(streams @ streams.conj().T, matrix.conj().T @ matrix).real)
        return float(np.sqrt(energy / (2 * len(matrix) * self.times)))

    def tiles(self) -> Iterator[Tile]:
        """Each tile in turn, the last padded with zeros. Each overwrites the one before."""
        times = np.arange(self.times)
        for first in range(0, len(times), LANES):
            kernels.precode(self.source, times[first : first + LANES], self.tile)
            yield self.tile

    def samples(self, times: NDArray[np.int64] | slice = slice(None)) -> Complex:
        """The block at these times, with the shape (antennas, times)."""
        matrix, streams = self._matrix, self._streams[:, times]
        return matrix @ streams if matrix.shape[1] else streams

    def toward(self, channels: Complex) -> Complex:
        """`channels` times the block, without forming it."""
        matrix, streams = self._matrix, self._streams
        return (channels @ matrix if matrix.shape[1] else channels) @ streams
