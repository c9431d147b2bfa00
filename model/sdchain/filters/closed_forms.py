"""Filters that are products of first-order notches, 1 - e^(-j(ω - ω₀))."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from sdchain.records.spec import Spec

from .objective import directions


def notch_polynomial(frequencies: NDArray[np.float64]) -> NDArray[np.complex128]:
    """The coefficients h = (1, g) of a filter with a zero at each frequency on the last axis."""
    h = np.ones((*frequencies.shape[:-1], 1), dtype=np.complex128)
    edge = np.zeros_like(h)
    for omega in np.moveaxis(frequencies, -1, 0):
        delayed = np.exp(1j * omega)[..., None] * np.concatenate([edge, h], axis=-1)
        h = np.concatenate([h, edge], axis=-1) - delayed
    return h


def closed_form(spec: Spec) -> NDArray[np.complex128]:
    """The coefficients h = (1, g), indexed by delay, for a method that needs no optimization.

    A planar filter is the product of one filter along each axis. Planar notches lie along the
    horizontal axis alone, since one zero for each user is enough.
    """
    array, target = spec.array, spec.design
    order = spec.modulator.order or (0,) * array.axes
    zeros: list[NDArray[np.float64]]
    if target.method in ("first_order", "second_order"):
        zeros = [np.zeros(1 if target.method == "first_order" else 2)] * array.axes
    else:
        angles = directions(target.replace(objective="minmax"), order)
        omega = array.frequencies(*angles).reshape(-1, array.axes)
        if target.method == "notches":
            zeros = [omega[:, 0], np.zeros(0)][: array.axes]
        else:
            centre = (omega.min(axis=0) + omega.max(axis=0)) / 2
            zeros = [np.full(count, omega_0) for count, omega_0 in zip(order, centre, strict=True)]
    h = reduce(np.multiply.outer, map(notch_polynomial, zeros))
    # Remove rounding errors, such as the real part 6e-17 of e^(jπ/2), which are not taps.
    parts = h.view(np.float64)
    return np.where(np.abs(parts) < 1e-13, 0.0, parts).view(np.complex128)
