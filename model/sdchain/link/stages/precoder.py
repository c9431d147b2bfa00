"""Precoders, which turn the users' symbols into the antennas' time samples."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sdchain.link import kernels
from sdchain.link.propagation.channels import Channel, Flat, Reals, Selective
from sdchain.link.waveform import Complex
from sdchain.modulator.compiled.simd import LANES
from sdchain.records.design import Peaks
from sdchain.records.schema import Stage
from sdchain.records.supplied import FromPython
from sdchain.system.errors import InputError

from .symbols import Symbols

Tile = NDArray[np.float64]
"""The samples of every antenna at `LANES` times, in the shape (antennas, LANES, 2)."""

_VALUES_AT_ONCE = 1 << 14


class PrecodedBlock:
    """The antennas' samples, kept as the two factors of `matrix` · `streams`.

    The product is formed one tile at a time, in `tile`, so that it stays in the cache. `streams`
    has a column for each time. A `matrix` without columns stands for the identity.
    """

    def __init__(
        self, matrix: Complex, streams: Complex, tile: Tile, energy: float | None = None
    ) -> None:
        streams = np.ascontiguousarray(streams).reshape(len(streams), -1)
        self._matrix, self._streams = matrix, streams
        beams, phases = kernels.fold(np.ascontiguousarray(matrix.T))
        self.source = np.ascontiguousarray(beams.T), phases, streams
        self.times, self.tile, self._energy = streams.shape[1], tile, energy

    @classmethod
    def of_samples(cls, samples: Complex, tile: Tile) -> Self:
        """A block that is already formed, with a row for each antenna."""
        identity = np.zeros((len(samples), 0), dtype=np.complex128)
        return cls(identity, samples, tile, float(np.vdot(samples, samples).real))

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
        """The product `channels` · block, computed without forming the block."""
        matrix, streams = self._matrix, self._streams
        return (channels @ matrix if matrix.shape[1] else channels) @ streams


class Beams(ABC):
    """A precoder's beams for one channel estimate.

    `power` and `gain` have a row for each user, and one column or one for each subcarrier.
    """

    @property
    @abstractmethod
    def power(self) -> Reals:
        """Each beam's transmit power for a symbol of unit power."""

    @property
    def gain(self) -> Reals | float:
        """The gain with which each user's symbols arrive through the estimated channel."""
        return 1.0

    @abstractmethod
    def precode(self, symbols: Symbols, weights: Reals, tile: Tile) -> PrecodedBlock:
        """The block that sends each user's symbols times its row of `weights`."""


class Precoder(Stage):
    """The base class of precoders, which compute beams from a channel estimate."""

    @abstractmethod
    def beams(self, estimate: Channel) -> Beams: ...


class ZeroForcing(Precoder):
    """The pseudo-inverse H†, which gives each user its own symbols and no one else's."""

    def beams(self, estimate: Channel) -> Beams:
        return _ZeroForcingBeams(estimate)


class _ZeroForcingBeams(Beams):
    def __init__(self, estimate: Channel) -> None:
        self._estimate = estimate

    @cached_property
    def power(self) -> Reals:
        return self._estimate.beam_power()

    def precode(self, symbols: Symbols, weights: Reals, tile: Tile) -> PrecodedBlock:
        estimate = self._estimate
        if isinstance(estimate, Flat):
            return PrecodedBlock(estimate.pseudo_inverse * weights.T, symbols.samples, tile)
        assert isinstance(estimate, Selective)
        targets = weights[:, None] * symbols.by_subcarrier
        solved = estimate.solve(targets)
        energy = float(np.vdot(targets, solved).real)
        return PrecodedBlock(estimate.basis.conj().T, estimate.to_streams(solved), tile, energy)


class LinearPrecoder(Precoder):
    """Any precoder that is one matrix for each subcarrier. A subclass gives only `matrix`."""

    @abstractmethod
    def matrix(self, channel: Complex) -> Complex:
        """The precoding matrix (antennas, users) for a `channel` of shape (users, antennas)."""

    def beams(self, estimate: Channel) -> Beams:
        channels = estimate.matrices()
        return _MatrixBeams(channels, np.array([self.matrix(channel) for channel in channels]))


class RegularizedZeroForcing(LinearPrecoder):
    """Hᴴ(HHᴴ + λI)⁻¹, where λ is `regularization` times the mean of the diagonal of HHᴴ."""

    regularization: float

    def matrix(self, channel: Complex) -> Complex:
        gram = channel @ channel.conj().T
        loading = self.regularization * np.trace(gram).real / len(gram)
        solved = np.linalg.solve(gram + loading * np.eye(len(gram)), channel)
        return np.asarray(solved.conj().T, np.complex128)


class FunctionPrecoder(LinearPrecoder):
    """A precoder given as a Python function. Every matrix that it returns is validated."""

    function: FromPython

    def matrix(self, channel: Complex) -> Complex:
        matrix = np.asarray(self.function.require("precoder")(channel.copy()))
        if matrix.shape != channel.T.shape:
            raise InputError(
                f"precoder: returned the shape {matrix.shape} for H of shape {channel.shape}; it "
                f"must be (antennas, users), {channel.T.shape}"
            )
        if matrix.dtype.kind not in "iufc" or not np.isfinite(matrix).all():
            raise InputError("precoder: returned NaN, infinity or values that are not numbers")
        return matrix.astype(np.complex128)


class _MatrixBeams(Beams):
    """One precoding matrix for the whole band, or one for each subcarrier."""

    def __init__(self, channels: Complex, matrices: Complex) -> None:
        gains = np.einsum("gun,gnu->gu", channels, matrices)
        if not gains.all():
            user = np.argwhere(gains == 0)[0, 1]
            raise InputError(f"the precoder gives user {user} a gain of 0")
        # A receiver would correct the phase of its gain. Removing it from the beam is equivalent.
        self._matrices = matrices * (np.abs(gains) / gains)[:, None]
        self._gains = np.abs(gains).T

    @cached_property
    def power(self) -> Reals:
        return np.sum(np.abs(self._matrices) ** 2, axis=1).T

    @property
    def gain(self) -> Reals:
        return self._gains

    def precode(self, symbols: Symbols, weights: Reals, tile: Tile) -> PrecodedBlock:
        if len(self._matrices) == 1:
            return PrecodedBlock(self._matrices[0] * weights.T, symbols.samples, tile)
        targets = (weights[:, None] * symbols.by_subcarrier).transpose(2, 0, 1)
        subcarriers = (self._matrices @ targets).transpose(1, 2, 0)
        return PrecodedBlock.of_samples(symbols.waveform.to_samples(subcarriers), tile)


def lower_peaks(block: PrecodedBlock, estimate: Flat, peaks: Peaks) -> PrecodedBlock:
    """Reduce the block's peaks by adding a signal in the null space of the channel.

    With lower peaks the loop overloads less, so it can be driven harder, and no user receives the
    added signal. In each pass, x becomes x - 2(I - H†H)e, where e is the part of x that clipping
    would remove. Only part of e lies in the null space of H, and the factor of 2 makes up for the
    rest.
    """
    top, samples = peaks.crest * block.rms(), block.samples()
    step = max(_VALUES_AT_ONCE // len(samples), 1)
    for first in range(0, samples.shape[1], step):
        x = samples[:, first : first + step].copy()
        for _ in range(peaks.passes):
            rails = x.view(np.float64)
            excess = (rails - np.clip(rails, -top, top)).view(np.complex128)
            x -= 2 * (excess - estimate.pseudo_inverse @ (estimate.basis @ excess))
        samples[:, first : first + step] = x
    return PrecodedBlock.of_samples(samples, block.tile)
