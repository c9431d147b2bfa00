"""The float and fixed-point modulators, over many vectors at once."""

from dataclasses import dataclass

import numpy as np
from fxpmath import Fxp
from numpy.typing import ArrayLike, NDArray

from sdchain.records.design import Design
from sdchain.records.formats import Word
from sdchain.system.errors import InputError

from .words import as_fxp, finite_complex, signed_words


@dataclass(frozen=True, eq=False)
class Modulated:
    """DAC codes of shape (T, *array shape, 2), I then Q, and an overload flag for each sample."""

    codes: NDArray[np.int16]
    overload: NDArray[np.bool_]
    levels: int

    @property
    def values(self) -> NDArray[np.complex128]:
        """The complex signal that the codes stand for, 2k - (M-1) on each rail."""
        return (2.0 * self.codes - (self.levels - 1)).view(np.complex128)[..., 0]

    @property
    def fxp(self) -> Fxp:
        """The same levels as an `Fxp`, I then Q on the last axis."""
        top = self.levels - 1
        return as_fxp(2 * self.codes.astype(np.int64) - top, Word.holding(-top, top, 0))


def modulate_fixed(design: Design, raw: ArrayLike | Fxp) -> Modulated:
    """Run the bit-accurate modulator on input words of shape (T, *array shape, 2), I then Q.

    `raw` holds integers, or is an `Fxp` with the design's `data_frac`. Each of the T vectors starts
    from zero state. A word outside the input format is refused. The words go straight to the loop:
    if the design has a front end, pass the output of `front_end`.
    """
    from .compiled.loops import FixedLoop

    loop = FixedLoop(design)
    words = signed_words(raw, loop.input)
    check_shape(words.shape, (*design.array.shape, 2))
    codes, overload = loop.run_vectors(words)
    return Modulated(codes.reshape(words.shape), overload.reshape(words.shape[:-1]), design.levels)


def modulate_float(design: Design, x: ArrayLike) -> Modulated:
    """Run the paper's float64 modulator on a complex signal of shape (T, *array shape).

    A safe design's quantizer error is not clipped, so its loop may diverge beyond
    `design.amplitude`. A tuned design saturates its input and clamps its residue, as its RTL does.
    """
    from .compiled.loops import FloatLoop

    values = finite_complex(x)
    check_shape(values.shape, design.array.shape)
    rails = np.ascontiguousarray(values).view(np.float64)
    samples = rails.reshape(len(values), design.array.antennas, 2)
    codes, overload = FloatLoop(design).run_vectors(samples)
    return Modulated(codes.reshape(*values.shape, 2), overload.reshape(values.shape), design.levels)


def check_shape(shape: tuple[int, ...], vector: tuple[int, ...]) -> None:
    if shape[1:] != vector:
        raise InputError(
            f"the signal must have shape (T, {', '.join(map(str, vector))}), not {shape}"
        )
