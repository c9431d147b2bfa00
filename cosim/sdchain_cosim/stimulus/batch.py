"""Steering many vectors side by side, an antenna at a time."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arithmetic import FeedbackTap, LoopArithmetic

Rails = NDArray[Any]
"""I and Q of one antenna in each vector: shape (2, vectors)."""


def weights(term: FeedbackTap, rail: int) -> tuple[int, int]:
    """What a residue's I and its Q count for in one rail's feedback."""
    return (term.im, term.re) if rail else (term.re, -term.im)


def _clamp(values: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(values, low), high)


class Batch:
    """Each method that ends in `_inputs` proposes the next antenna's inputs, and `put` takes them.

    Inputs count in the loop's steps. Words too wide for int64 are held as Python integers.
    """

    def __init__(self, loop: LoopArithmetic, vectors: int, random: np.random.Generator) -> None:
        self.loop, self.random, self.shape = loop, random, (2, vectors)
        largest = loop.swing(loop.active) - loop.inputs[0] * loop.step + loop.levels * loop.one
        self.dtype: Any = np.int64 if largest < 1 << 60 else object
        self.inputs: list[Rails] = []
        self.accumulators: list[Rails] = []
        self.residues: list[Rails] = []
        self.feedback: Rails = np.zeros(self.shape, self.dtype)

    @property
    def index(self) -> int:
        return len(self.inputs)

    def put(self, inputs: Rails) -> None:
        loop = self.loop
        inputs = _clamp(inputs.astype(self.dtype), loop.inputs[0], loop.inputs[-1])
        self.inputs.append(inputs)
        self.accumulators.append(inputs * loop.step - self.feedback)
        self.residues.append(loop.quantize(self.accumulators[-1], _clamp)[1])
        self.feedback = np.zeros(self.shape, self.dtype)
        self.feedback[0], self.feedback[1] = loop.feedback(self.residues)

    def words(self) -> NDArray[np.int64]:
        """The design's words, shape (vectors, antennas, 2), with zeros where none was put."""
        words = np.zeros((self.shape[1], self.loop.antennas, 2), np.int64)
        words[:, : self.index] = np.array(self.inputs).transpose(2, 0, 1) * self.loop.grain
        return words

    def codes(self, accumulators: Rails) -> Rails:
        return self.loop.quantize(accumulators, _clamp)[0]

    def coins(self) -> NDArray[np.bool_]:
        return self.random.integers(0, 2, self.shape, np.bool_)

    def whole(self, values: NDArray[np.floating]) -> NDArray[Any]:
        """The nearest integers."""
        values = np.rint(values)
        return (
            values.astype(np.int64) if self.dtype is np.int64 else np.frompyfunc(int, 1, 1)(values)
        )

    def _near_a_level(self, offset: Any, codes: range) -> Rails:
        """The least inputs that reach `offset` above the lower boundary of a random code."""
        loop, base = self.loop, self.feedback + offset + self.loop.boundary(0)
        lowest = -((base - loop.inputs[1] * loop.step) // (2 * loop.one))
        highest = (loop.inputs[-1] * loop.step - base) // (2 * loop.one)
        code = self.random.integers(codes.start, codes.stop, self.shape).astype(self.dtype)
        code = _clamp(_clamp(code, lowest, highest), codes[0], codes[-1])
        return -(-(base + 2 * loop.one * code) // loop.step)

    def hugging_inputs(self, below: NDArray[np.bool_]) -> Rails:
        """Accumulators within one step of a threshold, on the side given."""
        return self._near_a_level(0, range(1, self.loop.levels)) - below.astype(self.dtype)

    def residue_inputs(self, residues: Rails) -> Rails:
        """Raw residues as near as can be to these."""
        loop = self.loop
        lsb, errors = 1 << loop.drop, _clamp(residues, -loop.full, loop.full - 1) * (1 << loop.drop)
        slack = 0 if loop.rounding == "floor" and loop.step <= lsb else loop.step // 2
        above = _clamp(loop.one + errors - slack, 0, max(2 * loop.one - loop.step, 0))
        inputs = self._near_a_level(above, range(loop.levels))
        # Above a threshold -1 is often rounded past; below the lower limit it is certain.
        clamped = (self.feedback + loop.boundary(0)) // loop.step
        missed = loop.quantize(inputs * loop.step - self.feedback, _clamp)[1] > -loop.full
        lowest = (residues <= -loop.full) & missed & (clamped >= loop.inputs[0])
        return np.where(lowest, clamped, inputs)

    def random_inputs(self) -> Rails:
        """Residues of any value."""
        loop = self.loop
        above = self.whole(self.random.random(self.shape) * max(2 * loop.one - loop.step, 0))
        return self._near_a_level(above, range(loop.levels))

    def exposed_inputs(self) -> Rails:
        """Codes that would change if the feedback were lost, and may if it were slightly off."""
        return self.hugging_inputs(np.where(self.feedback == 0, self.coins(), self.feedback > 0))

    def sensitive_inputs(self) -> Rails:
        """The rail with more feedback is exposed; the other hugs a threshold, or is random."""
        size = abs(self.feedback)
        other = np.where(self.coins(), self.hugging_inputs(self.coins()), self.random_inputs())
        stronger = np.stack([size[0] >= size[1], size[1] > size[0]]) | (size == 0)
        return np.where(stronger, self.exposed_inputs(), other)


def seatings(loop: LoopArithmetic, targets: Iterable[int]) -> Iterator[list[int]]:
    """The targets in groups that can be aimed at in one vector, each from antennas of its own."""
    waiting = list(targets)
    while waiting:
        taken: set[int] = set()
        seated: list[int] = []
        later: list[int] = []
        for target in waiting:
            own = {target, target + 1, *(target - term.offset for term in loop.feeding(target))}
            (later if own & taken else seated).append(target)
            taken |= set() if own & taken else own
        yield seated
        waiting = later


def best_fed(loop: LoopArithmetic) -> list[int]:
    """Antennas that every term feeds, and that can be aimed at in one vector."""
    fed = (n for n in range(loop.antennas) if all(loop.reaches(term, n) for term in loop.active))
    return next(seatings(loop, fed))
