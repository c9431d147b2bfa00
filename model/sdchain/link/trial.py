"""One trial's draws, and the signal path from its symbols to its users."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.compiled.loops import FloatLoop, new_tile
from sdchain.modulator.compiled.simd import LANES
from sdchain.system.errors import InputError

from . import kernels
from .channel import Scenario
from .qam import Qam

MAX_CONDITION = 1e10
T = TypeVar("T")


class Trial:
    """One channel, block of symbols and unit noise, fixed by the scenario and `index` alone.

    Every scheme and SNR sees these same draws. Signals travel in the kernels' tiles, so that they
    stay in cache from the precoder to the users.
    """

    def __init__(self, scenario: Scenario, index: int) -> None:
        rng = np.random.default_rng(np.random.SeedSequence(scenario.seed, spawn_key=(index,)))
        self._results: dict[Hashable, Any] = {}
        self.array = scenario.array
        self.azimuth, self.elevation, self.gain = scenario.draw_users(rng)
        self.frequencies = self.array.frequencies(self.azimuth, self.elevation)
        steering = self.array.response(self.frequencies)
        alpha = self.gain * np.exp(1j * rng.uniform(-np.pi, np.pi, scenario.users))
        self.channel = alpha[:, None] * steering
        self._precoder = np.ascontiguousarray(self._invert(steering, index) / alpha)
        self._reach = np.abs(self._precoder.T, order="C").max(axis=1)

        shape = (scenario.users, scenario.block, 2)
        self.qam = Qam(scenario.qam)
        self.sent = rng.integers(self.qam.side, size=shape)
        self.symbols = self.qam.points(self.sent)
        self.noise = rng.normal(scale=np.sqrt(0.5), size=shape).view(np.complex128)[..., 0]
        self._symbol_tiles, self._magnitudes = _symbol_tiles(self.symbols), np.abs(self.symbols)
        self._tile = new_tile(self.array, np.float64)

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Share one result among the schemes and SNRs that run on this trial."""
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]

    def _invert(self, steering: NDArray[np.complex128], index: int) -> NDArray[np.complex128]:
        adjoint = steering.conj().T
        gram = steering @ adjoint
        powers = np.linalg.eigvalsh(gram)
        if powers[0] > 1e-6 * powers[-1]:
            return adjoint @ np.linalg.inv(gram)
        left, singular, right = np.linalg.svd(steering, full_matrices=False)
        if singular[-1] * MAX_CONDITION < singular[0]:
            raise InputError(
                f"trial {index}: the channel is ill-conditioned (condition number above "
                f"{MAX_CONDITION:g}): {self.array.antennas} antennas cannot separate users at "
                f"azimuths {np.round(self.azimuth, 1).tolist()}; use fewer link.users, or a "
                "larger array.shape, array.spacing or design.azimuth"
            )
        return right.conj().T / singular @ left.conj().T

    def precode(self, weights: NDArray[np.float64]) -> Iterator[NDArray[np.float64]]:
        """Tiles of H†Ds for D = diag(`weights`), padded with zeros. Each overwrites the last."""
        matrix = self._matrix(weights)
        for symbols in self._symbol_tiles:
            kernels.precode(matrix, symbols, self._tile)
            yield self._tile

    def precoded(self, weights: NDArray[np.float64]) -> NDArray[np.complex128]:
        """H†Ds as the models take it, with the shape (block, *array shape)."""
        rails = np.concatenate([tile.swapaxes(0, 1).copy() for tile in self.precode(weights)])
        return rails[: self.symbols.shape[1]].view(np.complex128).reshape(-1, *self.array.shape)

    def peak(self, weights: NDArray[np.float64]) -> float:
        """C, the largest |I| or |Q| of H†Ds over the block.

        Symbol times are tried in falling order of a triangle-inequality bound, and those whose
        bound is below the peak so far are never precoded.
        """
        bounds = np.einsum("k,kt->t", self._reach * weights * (1 + 1e-9), self._magnitudes)
        order = np.argsort(-bounds)
        tiles = _symbol_tiles(self.symbols[:, order])
        return kernels.peak(self._matrix(weights), tiles, bounds[order[::LANES]], self._tile)

    @cached_property
    def beam_power(self) -> NDArray[np.float64]:
        """The power that zero forcing spends on a unit symbol for each user."""
        return np.sum(np.abs(self._precoder) ** 2, axis=0)

    def rms(self, weights: NDArray[np.float64]) -> float:
        """The root mean square of all I and Q values of H†Ds over the block."""

        def energies() -> NDArray[np.float64]:
            beams, symbols = self._precoder.conj().T @ self._precoder, self.symbols
            return (beams * (symbols.conj() @ symbols.T)).real

        values = 2 * self.array.antennas * self.symbols.shape[1]
        return float(np.sqrt(weights @ self.once("energies", energies) @ weights / values))

    def receive(self, tiles: Iterable[NDArray[np.float64]]) -> NDArray[np.complex128]:
        """Hx for the tiles of a block, shape (users, block)."""
        parts = self._silence()
        for tile, part in zip(tiles, parts, strict=True):
            kernels.receive(self.channel, tile, part)
        return self._block(parts)

    def through(
        self, loop: FloatLoop, weights: NDArray[np.float64], scale: float
    ) -> NDArray[np.complex128]:
        """Hx for x, the float modulator's output for `scale`·H†Ds."""
        matrix, parts = self._matrix(weights), self._silence()
        kernels.float_link(
            matrix, self._symbol_tiles, scale, loop.arguments, self.channel, self._tile, parts
        )
        return self._block(parts)

    def _matrix(self, weights: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._precoder.view(np.float64) * weights.repeat(2)

    def _silence(self) -> NDArray[np.float64]:
        return np.zeros((len(self._symbol_tiles), len(self.symbols), 2 * LANES))

    def _block(self, parts: NDArray[np.float64]) -> NDArray[np.complex128]:
        users, block = self.symbols.shape
        return parts.view(np.complex128).swapaxes(0, 1).reshape(users, -1)[:, :block]


def _symbol_tiles(symbols: NDArray[np.complex128]) -> NDArray[np.float64]:
    """For each `LANES` symbol times, the rows s and j·s of each user, padded with zeros."""
    users, block = symbols.shape
    padded = np.zeros((users, 2, block + -block % LANES), dtype=np.complex128)
    padded[:, 0, :block], padded[:, 1, :block] = symbols, 1j * symbols
    return padded.reshape(2 * users, -1, LANES).swapaxes(0, 1).copy().view(np.float64)
