"""The quantization noise that reaches a user through an arbitrary channel H.

g[l] is the feedback tap at delay l, and h = (1, g) is the noise-shaping filter. The error of
antenna m is sent from antenna m + l with the weight h[l], for each l with m + l in m's
subarray. So the user receives the noise power (2/3) Σ over m of |Σ h[l] H[m+l]|². For a single path
this equals the `finite` noise model.
"""

import hashlib
import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import InstanceOf

from sdchain.records.array import Array, Delay, as_planar
from sdchain.records.design import Design
from sdchain.records.spec import DesignSpec, Spec

Complex = NDArray[np.complex128]

_VALUES_AT_ONCE = 1 << 21


def _by_subarray(rows: Complex, array: Array, loop_shape: tuple[int, ...]) -> Complex:
    """Reshape the antenna axis to (subarrays down, rows each, subarrays across, columns each)."""
    (height, width), (down, across) = array.grid, as_planar(loop_shape, fill=1)
    return rows.reshape(-1, height // down, down, width // across, across)


def _add_shifted(total: Complex, blocks: Complex, delay: Delay, factor: complex) -> None:
    """total[m] += factor · blocks[m + delay], within each subarray."""
    down, across = as_planar(delay)
    part = blocks[:, :, down:, :, across:]
    total[:, :, : part.shape[2], :, : part.shape[4]] += factor * part


def feedback_path(design: Design, rows: Complex) -> Complex:
    """Σ g[l] H[m+l] for each row H. This plus H[m] is the gain from m's error to the user."""
    blocks = _by_subarray(rows, design.array, design.loop_shape)
    total = np.zeros(blocks.shape, dtype=np.complex128)
    for tap in design.taps:
        _add_shifted(total, blocks, tap.delay, tap.value)
    return total.reshape(rows.shape)


class UserChannels:
    """The users' channels, reduced to quadratic forms over all delays up to the spec's order.

    Each user is given as rows of antenna gains, such as one row for each path or subcarrier, whose
    powers add up. `power` is each user's ‖H‖². For user k, hᴴ `forms`[k] h is P: the received noise
    relative to that of an unshaped quantizer.
    """

    def __init__(self, spec: Spec, users: Iterable[Complex]) -> None:
        order = spec.modulator.order or (0,) * spec.array.axes
        self._delays = list(np.ndindex(*np.minimum(np.add(order, 1), spec.loop_shape)))
        self._loop_shape = spec.loop_shape
        grams = np.array([self._gram(spec, rows) for rows in users])
        self.power = grams[:, 0, 0].real
        self._forms = grams / self.power[:, None, None]
        self._digest = hashlib.sha256(grams.data).digest()

    def _gram(self, spec: Spec, rows: Complex) -> Complex:
        gram = np.zeros((len(self._delays),) * 2, dtype=np.complex128)
        pieces = min(math.ceil(rows.size * len(gram) / _VALUES_AT_ONCE), len(rows))
        for piece in np.array_split(rows, pieces):
            blocks = _by_subarray(piece, spec.array, spec.loop_shape)
            shifted = np.zeros((len(gram), *blocks.shape), dtype=np.complex128)
            for total, delay in zip(shifted, self._delays, strict=True):
                _add_shifted(total, blocks, delay, 1)
            flat = shifted.reshape(len(gram), -1)
            gram += flat.conj() @ flat.T
        return gram

    def forms(self, delays: NDArray[np.int64]) -> Complex:
        """The users' forms for these `delays` of h. A delay beyond the subarray gets zeros."""
        index_of = {delay: index for index, delay in enumerate(self._delays)}
        # Index -1 selects the row and column of zeros that the padding adds.
        indices = [-1 if any(lag >= self._loop_shape) else index_of[tuple(lag)] for lag in delays]
        return np.pad(self._forms, ((0, 0), (0, 1), (0, 1)))[:, indices][:, :, indices]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserChannels) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)


class ChannelTarget(DesignSpec):
    """A `[design]` table whose users are given by their channels. It is never saved to a file."""

    channels: InstanceOf[UserChannels]

    @classmethod
    def of(cls, spec: Spec, users: Iterable[Complex]) -> Self:
        keys = {"users": (), "noise_model": "finite", "channels": UserChannels(spec, users)}
        return cls.parse(dict(spec.design) | keys)

    @property
    def designs_each_trial(self) -> bool:
        """False even if the spec has a sector to draw users from: these users are already known."""
        return False
