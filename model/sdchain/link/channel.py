"""The paper's scenario, and the random draws of one trial."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..array import Array
from ..errors import InputError
from ..schema import Model
from ..spec import USER_SEPARATION, Spec, User
from .qam import Qam

MAX_CONDITION = 1e10
_LANES = 32
T = TypeVar("T")


class Scenario(Model):
    """Everything that a trial's draws depend on. Users are drawn unless `listed` has some."""

    array: Array
    azimuth: tuple[float, float]
    elevation: tuple[float, float]
    gain: tuple[float, float]
    listed: tuple[User, ...] = ()
    users: int
    qam: int
    block: int
    seed: int

    @classmethod
    def of(cls, spec: Spec) -> Self:
        link, target = spec.require_link(), spec.design
        listed = target.users if target.azimuth is None else ()
        return cls(
            array=spec.array,
            azimuth=target.azimuth or (0, 0),
            elevation=target.elevation or (0, 0),
            gain=target.gain,
            listed=listed,
            users=link.users or len(listed),
            qam=link.qam,
            block=link.block,
            seed=link.seed,
        )

    @property
    def trial_bits(self) -> int:
        return self.users * self.block * Qam(self.qam).bits

    def draw_users(self, rng: np.random.Generator) -> NDArray[np.float64]:
        """Rows of azimuth, elevation and |α|, with a column for each user.

        Azimuths are drawn from a sector shortened by the gaps, sorted, and the gaps put back, which
        is uniform over the arrangements that keep users apart. 1/|α|, a distance, is uniform.
        """
        if self.listed:
            return np.array([(user.azimuth, user.elevation, user.gain) for user in self.listed]).T
        gaps = USER_SEPARATION * np.arange(self.users)
        low, high = self.azimuth
        azimuth = np.sort(rng.uniform(low, max(low, high - gaps[-1]), self.users)) + gaps
        elevation = rng.uniform(*self.elevation, self.users)
        gain = 1 / rng.uniform(1 / self.gain[1], 1 / self.gain[0], self.users)
        return np.array([np.minimum(azimuth, high), elevation, np.clip(gain, *self.gain)])


class Trial:
    """One channel, block of symbols and unit noise, fixed by the scenario and `index` alone.

    Every scheme and SNR sees these same draws. Signals travel in tiles (see `loops`), so that they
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
        inverse = self._invert(steering, index) / alpha
        self._precoder = np.concatenate([inverse.real, inverse.imag], axis=1)
        self._receiver = np.concatenate([self.channel.real, self.channel.imag])

        shape = (scenario.users, scenario.block, 2)
        self.qam = Qam(scenario.qam)
        self.sent = rng.integers(self.qam.side, size=shape)
        self.symbols = self.qam.points(self.sent)
        self.noise = rng.normal(scale=np.sqrt(0.5), size=shape).view(np.complex128)[..., 0]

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
        """Tiles of H†Ds for D = diag(`weights`). Each tile is overwritten by the next."""
        scaled = weights[:, None] * self.symbols
        rails = np.array([[scaled.real, scaled.imag], [-scaled.imag, scaled.real]])
        operands = rails.transpose(0, 2, 1, 3).reshape(2 * len(scaled), 2, -1)
        buffer = np.empty(self.array.antennas * 2 * _LANES)
        for first in range(0, scaled.shape[1], _LANES):
            operand = operands[..., first : first + _LANES].reshape(len(operands), -1)
            tile = buffer[: self.array.antennas * operand.shape[1]].reshape(-1, operand.shape[1])
            yield np.matmul(self._precoder, operand, out=tile)

    def peak(self, weights: NDArray[np.float64]) -> float:
        """C, the largest |I| or |Q| of H†Ds over the block."""
        return float(max(max(tile.max(), -tile.min()) for tile in self.precode(weights)))

    def receive(self, tile: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Hx for a tile, shape (users, lanes)."""
        (rr, ri), (ir, ii) = (
            (self._receiver @ tile).reshape(2, len(self.channel), 2, -1).transpose(0, 2, 1, 3)
        )
        return (rr - ii) + 1j * (ri + ir)
