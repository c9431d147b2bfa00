"""Filters that are products of first-order notches, 1 - e^(-j(ω - ω₀))."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from sdchain.records.spec import Spec

from .objective import directions


def notch_polynomial(frequencies: NDArray[np.float64]) -> NDArray[np.complex128]:
    """h = (1, g) with a zero at each frequency of the last axis."""
    h = np.ones((*frequencies.shape[:-1], 1), dtype=np.complex128)
    edge = np.zeros_like(h)
    for omega in np.moveaxis(frequencies, -1, 0):
        delayed = np.exp(1j * omega)[..., None] * np.concatenate([edge, h], axis=-1)
        h = np.concatenate([h, edge], axis=-1) - delayed
    return h


def closed_form(spec: Spec) -> NDArray[np.complex128]:
    """h indexed by delay, for a spec whose method is not an optimization.

    A planar filter is the product of one filter along each axis. Planar notches lie along the
    horizontal axis alone, since one zero for each user is enough.
    """
    array, target = spec.array, spec.design
    order = spec.modulator.order or (0,) * array.axes
    zeros: list[NDArray[np.float64]]
    if target.method in ("first_order", "second_order"):
        zeros = [np.zeros(1 if target.method == "first_order" else 2)] * array.axes
    else:
        served = directions(target.replace(objective="minmax"), order)
        omega = array.frequencies(*served).reshape(-1, array.axes)
        if target.method == "notches":
            zeros = [omega[:, 0], np.zeros(0)][: array.axes]
        else:
            centre = (omega.min(axis=0) + omega.max(axis=0)) / 2
            zeros = [np.full(count, at) for count, at in zip(order, centre, strict=True)]
    h = reduce(np.multiply.outer, map(notch_polynomial, zeros))
    # e^(jπ/2) has a real part of 6e-17, which would otherwise be a tap.
    parts = h.view(np.float64)
    return np.where(np.abs(parts) < 1e-13, 0.0, parts).view(np.complex128)
