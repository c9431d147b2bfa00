"""The relative quantization noise P(ω) that a filter sends toward each direction."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdchain.records.array import Array, Delay
from sdchain.records.design import Design
from sdchain.records.spec import NoiseModel

_FLOOR = 1e-30


def noise_factor(
    shape: tuple[int, ...], delays: NDArray[np.int64], model: NoiseModel
) -> NDArray[np.float64]:
    """The matrix F with P(ω) = ‖F (h[l] e^(-jlω))‖², for the `delays` of h = (1, g).

    In a finite loop of this `shape`, the error of an antenna near the end passes through only the
    first few taps. Each row selects the taps that apply to one group of antennas, weighted by that
    group's share of all antennas.
    """
    factor = np.ones((1, len(delays)))
    if model == "finite":
        for count, lags in zip(shape, delays.T, strict=True):
            distinct_lags = np.unique(lags[lags < count])
            share = np.diff(distinct_lags, append=count) / count
            rows = np.sqrt(share)[:, None] * (lags <= distinct_lags[:, None])
            factor = (factor[:, None, :] * rows).reshape(-1, len(delays))
    return factor


def with_zero_delay(array: Array, delays: Sequence[Delay]) -> NDArray[np.int64]:
    """The delays of h = (1, g), one row each."""
    return np.array([(0,) * array.axes, *delays], dtype=np.int64)


def noise_power(
    design: Design, frequencies: NDArray[np.float64], model: NoiseModel
) -> NDArray[np.float64]:
    """P(ω) of the design's floating-point taps; the last axis of `frequencies` holds ω."""
    used = tuple(tap.delay for tap in design.taps)
    delays, factor = _delays_and_factor(design.array, design.loop_shape, used, model)
    h = np.array([1, *(tap.value for tap in design.taps)])
    terms = np.exp(-1j * (frequencies @ delays.T)) * h
    return np.sum(np.abs(terms @ factor.T) ** 2, axis=-1)


@lru_cache(maxsize=64)
def _delays_and_factor(
    array: Array, shape: tuple[int, ...], taps: tuple[Delay, ...], model: NoiseModel
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The delays and their `noise_factor`, cached because every trial of a link needs them."""
    delays = with_zero_delay(array, taps)
    return delays, noise_factor(shape, delays, model)


def radiated_form(
    array: Array, loop_shape: tuple[int, ...], delays: Sequence[Delay]
) -> NDArray[np.complex128]:
    """The matrix Q for which hᴴQh is the radiated noise relative to no feedback, h = (1, g).

    One antenna's error is sent again from the antenna at each delay. In the total radiated power,
    the cross term of two isotropic elements r wavelengths apart has the weight sin(2πr)/(2πr).
    """
    lags = with_zero_delay(array, delays)
    distance = np.linalg.norm((lags[:, None] - lags) * array.spacing, axis=-1)
    factor = noise_factor(loop_shape, lags, "finite")
    return np.asarray(np.sinc(2 * distance) * (factor.T @ factor), np.complex128)


def radiated_noise_db(design: Design) -> float:
    """The total radiated noise with the design's float taps, in dB relative to no shaping."""
    form = radiated_form(design.array, design.loop_shape, [tap.delay for tap in design.taps])
    h = np.array([1, *(tap.value for tap in design.taps)])
    return float(decibels(np.vdot(h, form @ h).real))


def rnsr_db(
    design: Design,
    azimuth: ArrayLike,
    elevation: ArrayLike = 0.0,
    *,
    noise_model: NoiseModel = "asymptotic",
) -> NDArray[np.float64]:
    """The relative noise-shaping response P/A² in dB, toward angles in degrees.

    The angles broadcast, so a column of elevations and a row of azimuths give a noise map. Pass
    `design.quantized` for the response of the fixed-point taps. A tuned design has its `rms` for A.
    """
    power = noise_power(design, design.array.frequencies(azimuth, elevation), noise_model)
    return decibels(power / design.drive**2)


def decibels(power: ArrayLike) -> NDArray[np.float64]:
    """10 log₁₀ of a power, with a perfect null at -300 dB."""
    return 10 * np.log10(np.maximum(power, _FLOOR))


def background_power(levels: int, snr_db: float | None) -> float:
    """The receiver's noise power σ²/ρ, from SNR = (M-1)²ρ/σ². It is 0 if `snr_db` is None."""
    return 0.0 if snr_db is None else (levels - 1) ** 2 / 10 ** (snr_db / 10)


def form_roots(forms: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """For each quadratic form R on the last two axes, a matrix F with R = FᴴF."""
    values, vectors = np.linalg.eigh(forms)
    return np.sqrt(np.maximum(values, 0))[..., None] * vectors.conj().swapaxes(-1, -2)
