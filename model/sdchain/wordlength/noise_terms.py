"""The white-noise model of the fixed-point loop.

With e the quantizer's error, and e_x and e_r the errors of rounding the input and the residue,

    output - input = e_x - (1 + g)∗e - g∗e_r.

Only e is shaped. Powers are in the units of P(ω), in which 1 is the noise of an unshaped
quantizer: a variance of 1/3 on each rail.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sdchain.filters.channels import feedback_path
from sdchain.filters.noise import noise_factor, with_zero_delay
from sdchain.records.design import Design, FixedPoint
from sdchain.records.formats import Rounding, unused_bits

Power = NDArray[np.float64]

_MAX_DROPPED_BITS = 14


@dataclass(frozen=True)
class ResidueError:
    """The mean and variance of e_r, its covariance with e, and the mean of e.

    They include the residue's clamp, and assume that e is uniform over its possible values.
    """

    mean: float
    variance: float
    covariance: float
    quantizer_mean: float

    @classmethod
    def of(cls, fixed: FixedPoint) -> "ResidueError":
        # Low bits that every tap leaves at zero are never dropped, which makes ties more common.
        unused = unused_bits((p for tap in fixed.taps for p in (tap.re, tap.im)), fixed.coef_frac)
        frac = max(fixed.data_frac, fixed.coef_frac - unused + fixed.error_frac)
        return _moments(frac, fixed.error_frac, fixed.rounding)


@cache
def _moments(frac: int, error_frac: int, rounding: Rounding) -> ResidueError:
    """The moments for an error of `frac` fraction bits that is rounded to `error_frac`.

    They are averaged over three kinds of interval between adjacent residue words: those that start
    at an even word, those that start at an odd word, and the last, where the clamp acts.
    """
    count, step = 1 << min(max(frac - error_frac, 0), _MAX_DROPPED_BITS), 2.0**-error_frac
    within = np.arange(count) / count
    # Whether each value rounds up, in an interval that starts at an even word and at an odd word.
    never = np.zeros(count, dtype=np.bool_)
    rounds_up = {
        "floor": (never, never),
        "half_up": (within >= 0.5, within >= 0.5),
        "half_even": (within > 0.5, within >= 0.5),
    }[rounding]
    errors = [np.where(up, 1.0, 0.0) - within for up in rounds_up]
    last = (1 << error_frac) - 1
    centres = (-1, 0) if error_frac else (0, -1)
    # Each group has a share of the intervals, their mean starting word, and their rounding errors.
    # The last two groups replace the top interval's rounding with the clamp.
    groups = [
        (0.5, centres[0], errors[0]),
        (0.5, centres[1], errors[1]),
        (-step / 2, last, errors[last % 2]),
        (step / 2, last, -within),
    ]
    mean = step * sum(share * error.mean() for share, _, error in groups)
    square = step**2 * sum(share * (error**2).mean() for share, _, error in groups)
    product = step**2 * sum(share * ((word + within) * e).mean() for share, word, e in groups)
    centre = -step / count / 2
    return ResidueError(mean, square - mean**2, product - centre * mean, -(2.0**-frac) / 2)


def _phasor_sum(count: NDArray[np.int64], omega: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Σ e^(-jnω) over n below `count`, as a Dirichlet kernel."""
    half = np.angle(np.exp(1j * omega)) / 2
    kernel = count * np.sinc(count * half / np.pi) / np.sinc(half / np.pi)
    return np.exp(-1j * half * (count - 1)) * kernel


@dataclass(frozen=True, eq=False)
class NoiseTransfer:
    """The gains from the loop's errors to a set of directions, on the finite array.

    `shaped` and `fed_back` are the power gains for white noise through 1 + g and through g. `dc`
    and `dc_fed_back` are the amplitude gains for a constant error through 1 and through g.
    """

    shaped: Power
    fed_back: Power
    dc: NDArray[np.complex128]
    dc_fed_back: NDArray[np.complex128]

    @classmethod
    def of(cls, design: Design, frequencies: NDArray[np.float64]) -> Self:
        """The gains of the design's float taps. The last axis of `frequencies` holds ω."""
        array = design.array
        delays = with_zero_delay(array, [tap.delay for tap in design.taps])
        h = np.array([1, *(tap.value for tap in design.taps)])
        terms = np.exp(-1j * (frequencies @ delays.T)) * h
        factor = noise_factor(design.loop_shape, delays, "finite")
        fed_back = terms[..., 1:] @ factor[:, 1:].T
        # A tap reaches the same run of antennas in each subarray.
        block, omega = np.array(design.loop_shape), frequencies[..., None, :]
        sums = _phasor_sum(np.maximum(block - delays, 0), omega)
        sums *= _phasor_sum(np.array(array.shape) // block, omega * block)
        dc = terms * np.prod(sums, axis=-1) / np.sqrt(array.antennas)
        return cls(
            shaped=np.sum(np.abs(fed_back + factor[:, 0]) ** 2, axis=-1),
            fed_back=np.sum(np.abs(fed_back) ** 2, axis=-1),
            dc=dc[..., 0],
            dc_fed_back=dc[..., 1:].sum(axis=-1),
        )

    @classmethod
    def for_channels(cls, design: Design, channels: NDArray[np.complex128]) -> Self:
        """The gains toward arbitrary channels, whose last axis holds the antennas."""
        direct = channels / np.linalg.norm(channels, axis=-1, keepdims=True)
        fed_back = feedback_path(design, direct)
        shaped = direct + fed_back
        return cls(
            shaped=np.vecdot(shaped, shaped).real,
            fed_back=np.vecdot(fed_back, fed_back).real,
            dc=direct.sum(axis=-1),
            dc_fed_back=fed_back.sum(axis=-1),
        )

    def rounding_terms(self, fixed: FixedPoint) -> dict[str, Power]:
        """The noise powers that rounding the input and the residue adds to `shaped`.

        The residue's term includes its correlation with e, so it can be negative.
        """
        error = ResidueError.of(fixed)
        correlated = error.covariance * (self.shaped + self.fed_back - 1)
        offset = error.quantizer_mean * (self.dc + self.dc_fed_back)
        return {
            "input_rounding": np.full(self.shaped.shape, 4.0**-fixed.data_frac / 4),
            "residue_rounding": 3 * (error.variance * self.fed_back + correlated),
            "rounding_bias": 3 * np.abs(offset + error.mean * self.dc_fed_back) ** 2,
        }
