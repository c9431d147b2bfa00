"""Flat, multipath and per-subcarrier channels, each with its zero-forcing inverse.

Each class factors H into a `basis`, which maps the antennas to a few streams, and a step that mixes
those streams in time or frequency. The FFTs then run on the streams only, and the antennas' samples
stay in the cache.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy
from numpy.typing import NDArray

from sdchain.link.waveform import Complex, Waveform

from . import inversion

MAX_CONDITION = 1e10
# A channel that varies over the band is inverted through HH*, which squares the condition number.
MAX_SELECTIVE_CONDITION = 1e6

Reals = NDArray[np.float64]


class IllConditioned(ArithmeticError):
    """Zero forcing cannot separate the users. The argument is the condition limit exceeded."""


@dataclass(frozen=True, eq=False)
class Channel(ABC):
    """`vectors` has shape (users, parts, antennas); a part is a path or a group of subcarriers."""

    vectors: Complex
    waveform: Waveform

    def with_vectors(self, vectors: Complex) -> Self:
        return replace(self, vectors=vectors)

    @property
    def rows(self) -> Complex:
        """`vectors`, scaled so that a sum of powers over the parts is a mean over the band."""
        return self.vectors

    @property
    def basis(self) -> Complex:
        """The matrix that takes antennas to streams. With no rows, each antenna is a stream."""
        return self.vectors.reshape(-1, self.vectors.shape[-1])

    def matrix(self, subcarrier: int) -> Complex:
        """H on one of the used subcarriers."""
        return self.vectors[:, subcarrier * self.vectors.shape[1] // len(self.waveform.used)]

    def matrices(self) -> Complex:
        """H on every used subcarrier, or once if it is the same on all."""
        return np.array([self.matrix(subcarrier) for subcarrier in range(len(self.waveform.used))])

    @abstractmethod
    def power(self) -> Reals:
        """‖H‖²: a row per user, with one column or one per subcarrier."""

    @abstractmethod
    def beam_power(self) -> Reals:
        """The diagonal of (HH*)⁻¹: a row per user, with one column or one per subcarrier."""

    @abstractmethod
    def receive(self, streams: Complex) -> Complex:
        """Each user's received FFT bins, from streams of shape (streams, symbols, samples)."""


@dataclass(frozen=True, eq=False)
class Flat(Channel):
    """The same H on every subcarrier: one part, and one stream for each user."""

    @cached_property
    def pseudo_inverse(self) -> Complex:
        """H†, of shape (antennas, users)."""
        adjoint = self.basis.conj().T
        gram = self.basis @ adjoint
        norms = np.sqrt(gram.diagonal().real)
        if not norms.all():
            raise IllConditioned(MAX_CONDITION)
        scales = norms[:, None] * norms
        powers = np.linalg.eigvalsh(gram := gram / scales)
        if powers[0] > 1e-6 * powers[-1]:
            return adjoint @ (np.linalg.inv(gram) / scales)
        left, singular, right = np.linalg.svd(self.basis / norms[:, None], full_matrices=False)
        if singular[-1] * MAX_CONDITION < singular[0]:
            raise IllConditioned(MAX_CONDITION)
        return right.conj().T / singular @ left.conj().T / norms

    def matrices(self) -> Complex:
        return self.basis[None]

    def power(self) -> Reals:
        return np.vecdot(self.vectors, self.vectors).real

    def beam_power(self) -> Reals:
        return np.sum(np.abs(self.pseudo_inverse) ** 2, axis=0)[:, None]

    def receive(self, streams: Complex) -> Complex:
        return self.waveform.to_bins(streams)


@dataclass(frozen=True, eq=False)
class Selective(Channel):
    """A frequency-selective channel, which is inverted on each subcarrier as H*(HH*)⁻¹."""

    @abstractmethod
    def gram(self) -> Complex:
        """HH* for each subcarrier or group of them, in the packed layout of `inversion`."""

    @abstractmethod
    def to_streams(self, values: Complex) -> Complex:
        """The time-domain streams s for which `basis`* s equals H* `values`."""

    @cached_property
    def _inverse(self) -> Complex:
        """(HH*)⁻¹, in the form of `gram`."""
        grams, users = self.gram(), len(self.vectors)
        powers = inversion.diagonal(grams, users)
        inversion.invert(grams, users)
        growth = powers * inversion.diagonal(grams, users)
        if not 0 < growth.min() <= growth.max() < MAX_SELECTIVE_CONDITION**2:
            raise IllConditioned(MAX_SELECTIVE_CONDITION)
        return grams

    def beam_power(self) -> Reals:
        by_group = inversion.diagonal(self._inverse, len(self.vectors))
        return by_group.repeat(len(self.waveform.used) // by_group.shape[1], axis=1)

    def solve(self, targets: Complex) -> Complex:
        """(HH*)⁻¹ `targets`, of shape (users, symbols, subcarriers)."""
        users, groups = len(targets), self._inverse.shape[1]
        by_group = targets.reshape(users, -1, groups, targets.shape[2] // groups).swapaxes(2, 3)
        vectors = np.ascontiguousarray(by_group).reshape(users, -1, groups)
        solved = inversion.multiply(self._inverse, vectors)
        return solved.reshape(by_group.shape).swapaxes(2, 3).reshape(targets.shape)


@dataclass(frozen=True, eq=False)
class Delayed(Selective):
    """Paths that each arrive after a whole number of samples: a stream for each path."""

    delays: NDArray[np.int64]

    @property
    def outlasts_prefix(self) -> bool:
        return bool(self.delays.max() > self.waveform.prefix)

    def matrix(self, subcarrier: int) -> Complex:
        turns = self.waveform.used[subcarrier] * self.delays / self.waveform.size
        return np.einsum("up,upn->un", np.exp(-2j * np.pi * turns), self.vectors)

    def gram(self) -> Complex:
        users, paths, _ = self.vectors.shape
        products = (self.basis @ self.basis.conj().T).reshape(users, paths, users, paths)
        lags = self.delays[:, None, :, None] - self.delays[None, :, None, :]
        lower = np.tril_indices(users)
        return self._over_band(products.swapaxes(1, 2)[lower], lags[lower])

    def power(self) -> Reals:
        products = self.vectors @ self.vectors.conj().swapaxes(1, 2)
        lags = self.delays[:, :, None] - self.delays[:, None]
        return np.maximum(self._over_band(products, lags).real, 0)

    def _over_band(self, products: Complex, lags: NDArray[np.int64]) -> Complex:
        """Σ product · e^(-jω·lag) over the last two axes, at each used subcarrier's ω."""
        outer, size = products.shape[:-2], self.waveform.size
        by_lag = np.zeros((*outer, size), dtype=np.complex128)
        places = np.indices((*outer, 1, 1), sparse=True)[:-2]
        np.add.at(by_lag, (*places, lags % size), products)
        return self.waveform.subcarriers(scipy.fft.fft(by_lag, overwrite_x=True))

    def to_streams(self, values: Complex) -> Complex:
        samples, size = self.waveform.to_samples(values), self.waveform.size
        streams = np.empty((*self.delays.shape, *samples.shape[1:]), samples.dtype)
        for (user, path), delay in np.ndenumerate(self.delays % size):
            streams[user, path, :, : size - delay] = samples[user, :, delay:]
            streams[user, path, :, size - delay :] = samples[user, :, :delay]
        return streams.reshape(-1, *samples.shape[1:])

    def receive(self, streams: Complex) -> Complex:
        """A path delayed beyond the prefix leaks in the previous symbol. The block is cyclic."""
        waveform, late = self.waveform, self.outlasts_prefix
        sent = waveform.with_prefix(streams) if late else streams
        sent = sent.reshape(*self.delays.shape, *sent.shape[1:])
        received, length = np.zeros_like(sent[:, 0]), sent.shape[-1]
        for (user, path), delay in np.ndenumerate(self.delays % length):
            received[user, ..., delay:] += sent[user, path, ..., : length - delay]
            received[user, ..., :delay] += sent[user, path, ..., length - delay :]
        return waveform.to_bins(waveform.without_prefix(received) if late else received)


@dataclass(frozen=True, eq=False)
class Sampled(Selective):
    """One H for each equal group of the used subcarriers: a stream for each antenna."""

    @property
    def rows(self) -> Complex:
        return self.vectors / np.sqrt(self.vectors.shape[1])

    @property
    def basis(self) -> Complex:
        return np.zeros((0, self.vectors.shape[-1]), dtype=np.complex128)

    @property
    def _matrices(self) -> Complex:
        return self.vectors.swapaxes(0, 1)

    def gram(self) -> Complex:
        rows = enumerate(self.vectors, 1)
        return np.concatenate([np.vecdot(self.vectors[:count], row) for count, row in rows])

    def power(self) -> Reals:
        by_group = np.vecdot(self.vectors, self.vectors).real
        return by_group.repeat(len(self.waveform.used) // by_group.shape[1], axis=1)

    def to_streams(self, values: Complex) -> Complex:
        conjugates = _by_group(self._matrices.swapaxes(1, 2), values.conj())
        return self.waveform.to_samples(conjugates.conj())

    def receive(self, streams: Complex) -> Complex:
        """The file covers only the used band, so bins outside it take the nearer edge's H."""
        waveform, bins = self.waveform, self.waveform.to_bins(streams)
        received = np.empty((len(self.vectors), *bins.shape[1:]), dtype=np.complex128)
        received[..., waveform.used] = _by_group(self._matrices, waveform.subcarriers(bins))
        first, last = waveform.offsets[waveform.used[[0, -1]]]
        for edge, beyond in ((0, waveform.offsets < first), (-1, waveform.offsets > last)):
            received[..., beyond] = np.tensordot(self._matrices[edge], bins[..., beyond], axes=1)
        return received


def _by_group(matrices: Complex, values: Complex) -> Complex:
    """Each group of `values`, of shape (inputs, symbols, subcarriers), times its own matrix."""
    inputs, symbols, _ = values.shape
    groups, outputs, _ = matrices.shape
    columns = values.reshape(inputs, symbols, groups, -1).transpose(2, 0, 1, 3)
    products = matrices @ np.ascontiguousarray(columns).reshape(groups, inputs, -1)
    by_output = products.reshape(groups, outputs, symbols, -1).transpose(1, 2, 0, 3)
    return np.ascontiguousarray(by_output).reshape(outputs, symbols, -1)
