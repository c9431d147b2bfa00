"""The objective of a design: the maximum or the mean of (P + γ)/A² over its directions.

P is the relative quantization noise toward a direction, γ the receiver's background noise on the
same scale, and A the input amplitude. g holds the feedback taps, and M is the number of levels.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sdchain.records.array import Array, Delay
from sdchain.records.spec import DesignSpec, NoiseModel, Spec
from sdchain.system.errors import InputError

from .channels import ChannelTarget
from .noise import background_power, form_roots, noise_factor, with_zero_delay

# Once the noise is 100 dB down, a larger amplitude is worth more than a deeper notch. Without
# this floor a filter that can null every user has no unique optimum.
_MIN_GAMMA = 1e-10


def directions(
    target: DesignSpec, order: tuple[int, ...]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Azimuths and elevations that a design serves: its users, or a dense grid over its sector.

    The grid is cell-centred for the mean, and includes the sector's edges otherwise. It has as many
    axes as the array.
    """
    if target.serves_users:
        azimuth, elevation = np.array([(user.azimuth, user.elevation) for user in target.users]).T
        return azimuth, elevation
    if target.azimuth is None:
        raise InputError("the spec has neither design.azimuth nor design.users")
    if target.elevation is None:
        axes = [np.linspace(*target.azimuth, 64 * max(order[0], 16) + 1), np.zeros(1)]
    else:
        points = min(16 * max(*order, 4), 160) + 1
        axes = [np.linspace(*span, points) for span in (target.azimuth, target.elevation)]
    if target.objective == "mean":
        axes = [(axis[1:] + axis[:-1]) / 2 if len(axis) > 1 else axis for axis in axes]
    azimuth, elevation = np.meshgrid(*axes, indexing="ij")
    return (azimuth, elevation) if target.elevation else (azimuth[:, 0], elevation[:, 0])


def coarse_subset(grid: tuple[int, ...], counts: Iterable[int]) -> NDArray[np.bool_]:
    """A mask of shape `grid` that selects `counts` evenly spaced directions along each axis."""
    mask = np.zeros(grid, dtype=np.bool_)
    axes = zip(grid, counts, strict=True)
    mask[np.ix_(*(np.linspace(0, size - 1, count).astype(int) for size, count in axes))] = True
    return mask


@dataclass(frozen=True, eq=False, kw_only=True)
class Objective:
    """A design problem over complex taps at `delays`.

    `frequencies` has a row and `gamma` an entry for each direction. For a sector they are a grid of
    shape `grid`, flattened; for users `grid` is None. Users who are given by their channels have no
    direction. Instead, `channel_forms` holds a matrix R for each of them, with P = hᴴRh and
    h = (1, g).
    """

    array: Array
    loop_shape: tuple[int, ...]
    levels: int
    delays: tuple[Delay, ...]
    frequencies: NDArray[np.float64]
    gamma: NDArray[np.float64]
    grid: tuple[int, ...] | None
    minimizes_mean: bool
    noise_model: NoiseModel
    channel_forms: NDArray[np.complex128] | None = None

    @classmethod
    def of(cls, spec: Spec, delays: tuple[Delay, ...] | None = None) -> Self:
        """The spec's problem, over every delay up to its order unless `delays` are given."""
        array, target, levels = spec.array, spec.design, spec.modulator.levels
        order = spec.modulator.order or (0,) * array.axes
        if delays is None:
            lengths = np.add(order, 1)
            if target.noise_model == "finite" or spec.modulator.subarray:
                lengths = np.minimum(lengths, spec.loop_shape)
            delays = tuple(np.ndindex(*lengths))[1:]
        azimuth, elevation = directions(target, order)
        max_loss, min_loss = 1 / target.gain[0], 1 / target.gain[1]
        channel_forms = None
        if isinstance(target, ChannelTarget):
            channel_forms = target.channels.forms(with_zero_delay(array, delays))
            azimuth = elevation = np.zeros(len(channel_forms))
            path_loss = array.antennas / target.channels.power
        elif target.serves_users:
            path_loss = np.array([user.gain**-2 for user in target.users])
        elif target.objective == "mean":
            path_loss = np.full(azimuth.size, (max_loss**2 + max_loss * min_loss + min_loss**2) / 3)
        else:
            path_loss = np.full(azimuth.size, min_loss**2)
        gamma = 1.5 * background_power(levels, target.snr_db) / array.antennas * path_loss
        return cls(
            array=array,
            loop_shape=spec.loop_shape,
            levels=levels,
            delays=delays,
            frequencies=array.frequencies(azimuth.ravel(), elevation.ravel()),
            gamma=np.maximum(gamma, _MIN_GAMMA),
            grid=None if target.serves_users or channel_forms is not None else azimuth.shape,
            minimizes_mean=target.objective == "mean",
            noise_model=target.noise_model,
            channel_forms=channel_forms,
        )

    @cached_property
    def lags(self) -> NDArray[np.int64]:
        """The delays of h = (1, g), one row each."""
        return with_zero_delay(self.array, self.delays)

    @cached_property
    def _factor(self) -> NDArray[np.float64]:
        return noise_factor(self.loop_shape, self.lags, self.noise_model)

    @cached_property
    def overlap(self) -> NDArray[np.float64]:
        """For each pair of `lags`, the share of antennas whose error passes through both taps."""
        return self._factor.T @ self._factor

    @cached_property
    def phases(self) -> NDArray[np.complex128]:
        """e^(-jlω), with a row for each direction ω and a column for each lag l."""
        return np.exp(-1j * (self.frequencies @ self.lags.T))

    @property
    def symmetric(self) -> bool:
        """Whether the problem is the same at ω and -ω, so that real taps are optimal."""
        return self.channel_forms is None and bool(
            np.allclose(self.frequencies, -self.frequencies[::-1], rtol=0, atol=1e-12)
            and np.array_equal(self.gamma, self.gamma[::-1])
        )

    def subset(self, mask: NDArray[np.bool_]) -> Self:
        """The same problem over only the directions that the mask selects."""
        return replace(self, frequencies=self.frequencies[mask], gamma=self.gamma[mask], grid=None)

    def amplitude(self, taps: NDArray[np.complex128]) -> float:
        """The largest A with A + ‖g‖_IQ-1 ≤ M."""
        return float(self.levels - np.abs(taps.real).sum() - np.abs(taps.imag).sum())

    def noise(self, taps: NDArray[np.complex128]) -> NDArray[np.float64]:
        """P + γ toward each direction."""
        h = np.concatenate([[1], taps])
        if self.channel_forms is not None:
            return np.maximum((self.channel_forms @ h @ h.conj()).real, 0) + self.gamma
        used = np.flatnonzero(h)
        # The factor has fewer rows if it is computed for the non-zero taps only.
        factor = noise_factor(self.loop_shape, self.lags[used], self.noise_model)
        responses = self.phases[:, used] @ (factor * h[used]).T
        return np.sum(np.abs(responses) ** 2, axis=1) + self.gamma

    def cost(self, taps: NDArray[np.complex128], amplitude: float | None = None) -> float:
        """The objective, at the taps' own safe amplitude unless one is given."""
        amplitude = self.amplitude(taps) if amplitude is None else amplitude
        noise = self.noise(taps)
        total = noise.mean() if self.minimizes_mean else noise.max()
        return float(total / amplitude**2) if amplitude > 0 else np.inf

    @cached_property
    def form(self) -> NDArray[np.complex128]:
        """The matrix R for which the mean of P over the directions is hᴴRh, with h = (1, g)."""
        if self.channel_forms is not None:
            return self.channel_forms.mean(axis=0)
        gram = self.phases.conj().T @ self.phases / len(self.phases)
        return gram * self.overlap

    def cones(self) -> NDArray[np.float64]:
        """Real matrices C[i] such that the objective is max ‖C[i] (1, Re g, Im g)‖² / A²."""
        if self.minimizes_mean:
            rows, gamma = form_roots(self.form[None]), self.gamma.mean(keepdims=True)
        elif self.channel_forms is not None:
            rows, gamma = form_roots(self.channel_forms), self.gamma
        else:
            rows, gamma = self._factor * self.phases[:, None, :], self.gamma
        rows = np.concatenate([rows, 1j * rows[..., 1:]], axis=2)
        background = np.zeros((len(rows), 1, rows.shape[2]))
        background[:, 0, 0] = np.sqrt(gamma)
        return np.concatenate([rows.real, rows.imag, background], axis=1)
