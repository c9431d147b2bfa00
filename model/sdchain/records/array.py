"""Uniform linear and planar arrays."""

import math
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import model_validator

from sdchain.system.limits import MAX_ANTENNAS

from .schema import Int, Model, Real, Several, between

Delay = tuple[int, ...]
Shape = Several[Annotated[Int, between(1, MAX_ANTENNAS)]]


class Array(Model):
    """Antenna counts and spacings in wavelengths, horizontal axis first.

    Antennas are numbered row by row, the last index fastest.
    """

    shape: Shape
    spacing: Several[Annotated[Real, between(0.001, 16)]]

    @model_validator(mode="before")
    @classmethod
    def _repeat_spacing_per_axis(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("spacing"), int | float):
            shape = data.get("shape")
            axes = len(shape) if isinstance(shape, list | tuple) else 1
            return {**data, "spacing": [data["spacing"]] * axes}
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.axes not in (1, 2):
            raise ValueError(f"shape must have 1 or 2 entries, not {self.axes}")
        if len(self.spacing) != self.axes:
            raise ValueError(f"spacing must be one number, or one for each of {self.axes} axes")
        if self.antennas > MAX_ANTENNAS:
            raise ValueError(f"shape gives {self.antennas:,} antennas; at most {MAX_ANTENNAS:,}")
        return self

    @property
    def axes(self) -> int:
        return len(self.shape)

    @property
    def antennas(self) -> int:
        return math.prod(self.shape)

    @property
    def grid(self) -> tuple[int, int]:
        """Rows and columns; a linear array is one row."""
        return as_planar(self.shape, fill=1)

    def check_subarray(self, key: str, subarray: tuple[int, ...] | None) -> None:
        """Refuse a subarray that does not tile this array."""
        if subarray is None:
            return
        if len(subarray) != self.axes:
            raise ValueError(
                f"{key}: needs one entry for each of the array's {self.axes} axes, "
                f"not {list(subarray)}"
            )
        if any(whole % part for whole, part in zip(self.shape, subarray, strict=True)):
            raise ValueError(
                f"{key}: {list(subarray)} does not divide the array's shape, {list(self.shape)}"
            )

    def frequencies(self, azimuth: ArrayLike, elevation: ArrayLike = 0.0) -> NDArray[np.float64]:
        """Spatial frequencies ω for angles in degrees. The last axis has one ω per array axis."""
        theta, phi = np.broadcast_arrays(np.radians(azimuth), np.radians(elevation))
        cosines = np.stack([np.cos(phi) * np.sin(theta), np.sin(phi)], axis=-1)
        return 2 * np.pi * np.array(self.spacing) * cosines[..., : self.axes]

    def response(self, frequencies: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The steering vectors e^(-jnω), shape (directions, antennas)."""
        vectors = np.ones((len(frequencies), 1), dtype=np.complex128)
        for count, omega in zip(self.shape, frequencies.T, strict=True):
            # Writing n as 32a + b takes count/32 + 32 exponentials in place of count.
            steps = np.arange(0, count, 32), np.arange(32)
            coarse, fine = (np.exp(-1j * np.outer(omega, n)) for n in steps)
            vectors = _row_products(vectors, _row_products(coarse, fine)[:, :count])
        return vectors


def _row_products(a: NDArray[np.complex128], b: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The Kronecker product of each row of `a` with the same row of `b`."""
    return (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)


def as_planar(index: tuple[int, ...], fill: int = 0) -> tuple[int, int]:
    """A delay, index or shape as (row, column). For a linear array, the row is `fill`."""
    row, column = (fill, *index)[-2:]
    return row, column
