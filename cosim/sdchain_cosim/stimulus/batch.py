"""Steers many vectors at once with NumPy, one antenna at a time.

This is the fast way to make long stimulus. It sets an accumulator only to within one input LSB;
`steering.py` also sets the bits below that, one vector at a time.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arithmetic import FeedbackTap, LoopArithmetic

Rails = NDArray[Any]
"""I and Q of one antenna in each vector: shape (2, vectors)."""


def weights(term: FeedbackTap, rail: int) -> tuple[int, int]:
    """The weights of a residue's I and Q parts in one rail's feedback through this term."""
    return (term.im, term.re) if rail else (term.re, -term.im)


def _clamp(values: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(values, low), high)


class BatchSteering:
    """A batch of vectors under construction.

    Each method whose name ends in `_inputs` proposes inputs for the next antenna, and `put` appends
    them. Inputs are counted in steps (`LoopArithmetic.step`). Values too wide for int64 are held as
    Python integers.
    """

    def __init__(self, loop: LoopArithmetic, vectors: int, random: np.random.Generator) -> None:
        self.loop, self.random, self.shape = loop, random, (2, vectors)
        largest = (
            loop.max_feedback(loop.active) - loop.inputs[0] * loop.step + loop.levels * loop.one
        )
        self.dtype: Any = np.int64 if largest < 1 << 60 else object
        self.inputs: list[Rails] = []
        self.accumulators: list[Rails] = []
        self.residues: list[Rails] = []
        self.feedback: Rails = np.zeros(self.shape, self.dtype)

    @property
    def index(self) -> int:
        """The antenna that gets the next inputs."""
        return len(self.inputs)

    def put(self, inputs: Rails) -> None:
        """Append the next antenna's inputs, saturated to the port's range."""
        loop = self.loop
        inputs = _clamp(inputs.astype(self.dtype), loop.inputs[0], loop.inputs[-1])
        self.inputs.append(inputs)
        self.accumulators.append(inputs * loop.step - self.feedback)
        _, residues = loop.quantize(self.accumulators[-1], _clamp)
        self.residues.append(residues)
        self.feedback = np.zeros(self.shape, self.dtype)
        self.feedback[0], self.feedback[1] = loop.feedback(self.residues)

    def words(self) -> NDArray[np.int64]:
        """The design's input words, shape (vectors, antennas, 2). Antennas not yet put are zero."""
        words = np.zeros((self.shape[1], self.loop.antennas, 2), np.int64)
        words[:, : self.index] = np.array(self.inputs).transpose(2, 0, 1) * self.loop.grain
        return words

    def codes(self, accumulators: Rails) -> Rails:
        return self.loop.quantize(accumulators, _clamp)[0]

    def random_bits(self) -> NDArray[np.bool_]:
        return self.random.integers(0, 2, self.shape, np.bool_)

    def to_integers(self, values: NDArray[np.floating]) -> NDArray[Any]:
        """`values` rounded to the nearest integers, in the batch's integer type."""
        values = np.rint(values)
        return (
            values.astype(np.int64) if self.dtype is np.int64 else np.frompyfunc(int, 1, 1)(values)
        )

    def _above_boundary(self, offset: Any, codes: range) -> Rails:
        """The lowest inputs that put the accumulator at least `offset` above a code's boundary.

        The code is drawn from `codes`, and then limited to those that the input can reach.
        """
        loop, base = self.loop, self.feedback + offset + self.loop.boundary(0)
        lowest = -((base - loop.inputs[1] * loop.step) // (2 * loop.one))
        highest = (loop.inputs[-1] * loop.step - base) // (2 * loop.one)
        code = self.random.integers(codes.start, codes.stop, self.shape).astype(self.dtype)
        code = _clamp(_clamp(code, lowest, highest), codes[0], codes[-1])
        return -(-(base + 2 * loop.one * code) // loop.step)

    def near_threshold_inputs(self, below: NDArray[np.bool_]) -> Rails:
        """Inputs that put the accumulator within one step of a threshold, `below` it or above."""
        return self._above_boundary(0, range(1, self.loop.levels)) - below.astype(self.dtype)

    def residue_inputs(self, residues: Rails) -> Rails:
        """Inputs that give raw residues as near as possible to `residues`."""
        loop = self.loop
        lsb = loop.residue_lsb
        errors = _clamp(residues, -loop.residue_one, loop.residue_one - 1) * lsb
        slack = 0 if loop.rounding == "floor" and loop.step <= lsb else loop.step // 2
        above = _clamp(loop.one + errors - slack, 0, max(2 * loop.one - loop.step, 0))
        inputs = self._above_boundary(above, range(loop.levels))
        # Just above a threshold, rounding often gives a residue higher than -1. At or below the
        # lower overload limit the clamp always gives -1, so an overload is used instead.
        overloading = (self.feedback + loop.boundary(0)) // loop.step
        _, achieved = loop.quantize(inputs * loop.step - self.feedback, _clamp)
        misses_minus_one = (residues <= -loop.residue_one) & (achieved > -loop.residue_one)
        use_overload = misses_minus_one & (overloading >= loop.inputs[0])
        return np.where(use_overload, overloading, inputs)

    def random_inputs(self) -> Rails:
        """Inputs that give random residues, at random codes."""
        loop = self.loop
        above = self.to_integers(self.random.random(self.shape) * max(2 * loop.one - loop.step, 0))
        return self._above_boundary(above, range(loop.levels))

    def feedback_sensitive_inputs(self) -> Rails:
        """Inputs whose codes change if the feedback is lost, and may if it is slightly wrong.

        The accumulator lies next to a threshold, on the side from which it crosses without
        feedback.
        """
        return self.near_threshold_inputs(
            np.where(self.feedback == 0, self.random_bits(), self.feedback > 0)
        )

    def sensitive_inputs(self) -> Rails:
        """Inputs that make the rail with the larger feedback sensitive to losing that feedback.

        The other rail is put next to a threshold, or gets a random residue.
        """
        size = abs(self.feedback)
        other = np.where(
            self.random_bits(), self.near_threshold_inputs(self.random_bits()), self.random_inputs()
        )
        stronger = np.stack([size[0] >= size[1], size[1] > size[0]]) | (size == 0)
        return np.where(stronger, self.feedback_sensitive_inputs(), other)


def independent_groups(loop: LoopArithmetic, targets: Iterable[int]) -> Iterator[list[int]]:
    """Split the `targets` into groups of antennas that can all be steered in the same vector.

    Steering an antenna uses up the antennas that feed it, the antenna itself, and the next one,
    whose code reveals its residue. No two targets in a group use the same antenna.
    """
    waiting = list(targets)
    while waiting:
        taken: set[int] = set()
        group: list[int] = []
        later: list[int] = []
        for target in waiting:
            needed = {target, target + 1, *(target - term.offset for term in loop.feeding(target))}
            if needed & taken:
                later.append(target)
            else:
                group.append(target)
                taken |= needed
        yield group
        waiting = later


def fully_fed_antennas(loop: LoopArithmetic) -> list[int]:
    """Antennas that every active term feeds, and that can all be steered in the same vector."""
    fed = (n for n in range(loop.antennas) if all(loop.feeds(term, n) for term in loop.active))
    return next(independent_groups(loop, fed))
