"""Draws multipath channels, whose paths are scattered around each user's direction."""

import math

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.compiled.simd import compiled
from sdchain.records.array import Array
from sdchain.records.radio import DEFAULT_PATHS, MultipathSpec

from . import cdl

Reals = NDArray[np.float64]
Drawn = tuple[NDArray[np.complex128], Reals]


def draw_paths(
    spec: MultipathSpec, array: Array, azimuth: Reals, elevation: Reals, rng: np.random.Generator
) -> Drawn:
    """Each path's channel, shape (users, paths, antennas), and its delay in delay spreads.

    On average, a user's paths have a total power of 1 on each antenna. A linear array ignores the
    elevation.
    """
    centres = np.stack([azimuth, elevation])
    if spec.profile:
        return _clustered(spec, cdl.PROFILES[spec.profile], array, centres, rng)
    return _scattered(spec, array, centres, rng)


def _scattered(
    spec: MultipathSpec, array: Array, centres: Reals, rng: np.random.Generator
) -> Drawn:
    """Rayleigh paths of equal mean power, at Laplacian angles and exponential delays."""
    shape = (centres.shape[1], spec.paths or DEFAULT_PATHS)
    spreads = np.reshape([spec.angular_spread, spec.elevation_spread or 0], (2, 1, 1))
    offsets = spreads * _laplacian(rng, (2, *shape))
    gains = complex_normal(rng, shape) / np.sqrt(shape[1])
    delays, power = rng.exponential(size=shape), np.full(shape, 1 / shape[1])
    if spec.k_factor_db is not None:
        factor = 10 ** (spec.k_factor_db / 10)
        line_of_sight = np.sqrt(factor) * np.exp(2j * np.pi * rng.random((shape[0], 1)))
        gains = np.hstack([line_of_sight, gains]) / np.sqrt(1 + factor)
        power = np.insert(power, 0, factor, axis=1)
        offsets, delays = np.insert(offsets, 0, 0, axis=2), np.insert(delays, 0, 0, axis=1)
    angles = centres[..., None] + offsets
    gains = gains * _element_gains(spec, angles, power, axis=1)
    return gains[..., None] * _steering(array, angles), delays


def _clustered(
    spec: MultipathSpec,
    clusters: cdl.Clusters,
    array: Array,
    centres: Reals,
    rng: np.random.Generator,
) -> Drawn:
    """A profile centred on each user. Each cluster is one path, the sum of rays of random phase."""
    power = 10 ** (clusters.power_db / 10)
    amplitude = np.sqrt(power / power.sum() / cdl.RAYS)[:, None, None]
    angles = np.stack([clusters.azimuth, 90 - clusters.zenith])
    # TR 38.901, equation 7.7-5, with the mean angle of its annex A.2.
    means = np.angle(np.exp(1j * np.radians(angles)) @ power, deg=True)
    offsets = (angles - means[:, None])[..., None]
    spreads = np.reshape([clusters.azimuth_spread, cdl.ZENITH_SPREAD], (2, 1, 1))
    paths = []
    for centre in centres.T:
        rays = spreads * _laplacian(rng, (2, len(power), cdl.RAYS))
        gains = amplitude * np.exp(2j * np.pi * rng.random((len(power), 1, cdl.RAYS)))
        angles = centre[:, None, None] + offsets + rays
        pattern = _element_gains(spec, angles, np.repeat(power[:, None], cdl.RAYS, 1), axis=None)
        paths.append((gains * pattern[:, None] @ _steering(array, angles))[:, 0])
    return np.array(paths), np.tile(clusters.delay, (len(paths), 1))


def _element_gains(spec: MultipathSpec, angles: Reals, power: Reals, axis: int | None) -> Reals:
    """The element's amplitude toward each ray, scaled so that a user's mean `power` is unchanged.

    The pattern is that of TR 38.901, table 7.3-1: 65° wide in both planes, and at most 30 dB down.
    """
    if spec.element != "tr38901":
        return np.ones_like(power)
    azimuth, elevation = (angles + 180) % 360 - 180
    gain = 10 ** (-np.minimum(12 * (azimuth**2 + elevation**2) / 65**2, 30) / 10)
    return np.sqrt(gain / np.average(gain, axis, power, keepdims=True))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex128]:
    """Circular Gaussian values of unit power."""
    return _normals(rng, 2 * math.prod(shape)).view(np.complex128).reshape(shape)


@compiled
def _normals(rng: np.random.Generator, count: int) -> Reals:
    """The same numbers as NumPy draws, but compiled, which takes a third of the time."""
    return rng.normal(0.0, np.sqrt(0.5), count)


def _laplacian(rng: np.random.Generator, shape: tuple[int, ...]) -> Reals:
    return rng.laplace(scale=np.sqrt(0.5), size=shape)


def _steering(array: Array, angles: Reals) -> NDArray[np.complex128]:
    azimuth, elevation = angles.reshape(2, -1)
    frequencies = array.frequencies(azimuth, elevation if array.axes == 2 else 0.0)
    return array.response(frequencies).reshape(*angles.shape[1:], -1)
