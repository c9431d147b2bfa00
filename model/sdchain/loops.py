"""A design laid out as the plain arrays that the compiled kernels run on tiles of vectors.

A tile has shape (antennas, 2 × lanes): for each antenna, I of every vector and then Q.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import kernels
from .array import Array, as_planar
from .design import Design, FixedTap, Tap
from .reference import trace

OVERLOAD_BIT = 256


@dataclass(frozen=True, eq=False)
class _Feedback:
    """The non-zero real and imaginary parts of the taps, each one term of the feedback sum."""

    columns: int
    slots: int
    terms: NDArray[np.int64]
    weights: NDArray[Any]

    @classmethod
    def lay_out(
        cls, array: Array, taps: Iterable[Tap | FixedTap], scale: int, dtype: type
    ) -> "_Feedback":
        rows, columns = array.grid
        terms, weights = [], []
        for tap in sorted(taps, key=lambda tap: tap.delay):
            down, across = as_planar(tap.delay)
            for start, part in ((1, tap.re), (0, tap.im)):
                if part and down < rows and across < columns:
                    terms.append((down, across, start))
                    weights.append(part * scale)
        reach = max((down * columns + across for down, across, _ in terms), default=0)
        padding = -len(terms) % 4
        return cls(
            columns,
            1 << reach.bit_length(),
            np.array(terms + [(rows, 0, 0)] * padding, dtype=np.int64).reshape(-1, 3),
            np.array(weights + [0] * padding, dtype=dtype),
        )

    @property
    def arguments(self) -> tuple[Any, ...]:
        return self.columns, self.slots, self.terms, self.weights


class FloatLoop:
    """The float64 modulator of one design."""

    def __init__(self, design: Design) -> None:
        self._levels = design.levels
        self._feedback = _Feedback.lay_out(design.array, design.taps, 1, np.float64)

    def run(self, tile: NDArray[np.float64], scale: float = 1.0) -> NDArray[np.bool_]:
        """Replace `tile` with the output levels for `scale · tile`; return each rail's overload."""
        overload = np.empty(tile.shape, dtype=np.bool_)
        kernels.float_loop(tile, scale, self._levels, *self._feedback.arguments, overload)
        return overload


def integer_type(design: Design) -> type | None:
    """The narrowest machine integer in which no step can wrap, or None beyond 64 bits.

    The largest values formed are acc + M, and the quantizer error plus a rounding bias below 1.
    """
    fixed, formats = design.require_fixed(), design.formats
    frac = formats.accumulator.frac
    reach = (-formats.input.min << (frac - fixed.data_frac)) + (
        fixed.tap_norm << (frac - fixed.coef_frac)
    )
    largest = reach + (design.levels << frac)
    return next((t for t in (np.int16, np.int32, np.int64) if largest <= np.iinfo(t).max), None)


class FixedLoop:
    """The bit-accurate modulator of one design. Beyond 64 bits it runs the reference model."""

    def __init__(self, design: Design) -> None:
        self._design = design
        fixed, formats, dtype = design.require_fixed(), design.formats, integer_type(design)
        self.dtype = dtype or np.int64
        self._feedback = None
        if dtype is None:
            return
        frac = formats.accumulator.frac
        drop = frac - fixed.error_frac
        half = (1 << drop) >> 1
        to_even = fixed.rounding == "half_even" and drop > 0
        bias = 0 if fixed.rounding == "floor" else half - to_even
        self._feedback = _Feedback.lay_out(
            design.array, fixed.taps, 1 << (drop - fixed.coef_frac), dtype
        )
        shifts = [frac - fixed.data_frac, frac, drop]
        quantizer = [design.levels << frac, design.levels - 1]
        residue = [bias, to_even, formats.residue.min, formats.residue.max]
        self._constants: NDArray[Any] = np.array(shifts + quantizer + residue, dtype=dtype)

    def run(self, tile: NDArray[Any]) -> NDArray[np.uint16]:
        """The codes for a tile of input words of type `dtype`, with `OVERLOAD_BIT` where due."""
        codes = np.empty(tile.shape, dtype=np.uint16)
        if self._feedback:
            kernels.fixed_loop(tile, *self._feedback.arguments, self._constants, codes)
            return codes
        lanes = tile.shape[1] // 2
        for lane in range(lanes):
            steps = trace(self._design, tile[:, lane::lanes].tolist())
            codes[:, lane::lanes] = [
                [code | OVERLOAD_BIT * step.overload for code in step.code] for step in steps
            ]
        return codes
