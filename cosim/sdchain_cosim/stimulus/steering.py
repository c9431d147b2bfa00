"""Steering: chooses inputs so that accumulators and residues take the values that a test needs.

This has nothing to do with steering a beam. `LoopArithmetic` explains the units.

The input changes the accumulator only in multiples of the input's LSB. The bits below that come
from the feedback, so they are set through the residues of a window of preceding antennas. That is
one linear congruence in a few small unknowns. It is solved as a closest-vector problem in a
lattice, which works at any word length.
"""

from fractions import Fraction
from random import Random
from typing import NamedTuple

from sdchain.modulator.reference import Pair, clamp

from .arithmetic import FeedbackTap, LoopArithmetic
from .batch import weights
from .corners import residue_unit
from .lattice import Lattice

# The most antennas whose residues are solved for together.
_MAX_WINDOW = 8
# Extra attempts for one aim with `insist`, and the budget for such attempts over all aims.
_RETRIES = 30
_RETRY_BUDGET = 2000


class Aim(NamedTuple):
    """A target for one rail's accumulator: from `low` to below `low + width`, modulo `period`.

    If `feedback_percent` is not 0, the feedback should be about that signed percentage of the
    largest possible.
    """

    rail: int
    low: int
    width: int
    period: int
    feedback_percent: int = 0


class Steering:
    """Builds a vector one sample at a time, and tracks the loop's state as it goes.

    Inputs are counted in steps (`LoopArithmetic.step`). Samples beyond the last antenna are
    dropped.
    """

    def __init__(self, loop: LoopArithmetic, random: Random) -> None:
        self.loop, self._random = loop, random
        # The terms that feed the antenna whose accumulator is being set.
        self._active = tuple(loop.active)
        # For each antenna that those terms read: a bias for its residues, in percent of full scale.
        self._residue_bias: dict[int, list[int]] = {}
        self._retry_budget = _RETRY_BUDGET
        self._lattices: dict[tuple[int, int, int, tuple[FeedbackTap, ...]], Lattice] = {}
        self._words: list[Pair] = []
        self._residues: list[Pair] = []
        self._feedback = (0, 0)
        # For each rail of the latest sample: the exact quantization error minus the stored residue.
        self.rounding_loss = (0, 0)

    @property
    def index(self) -> int:
        """The antenna that gets the next sample."""
        return len(self._words)

    def clamp_error_sign(self, rail: int) -> int:
        """The sign of the error that a wrong clamp would cause in the latest residue.

        It is +1 if the residue is at the bottom of its range, -1 at the top, and otherwise 0.
        """
        residue, limit = self._residues[-1][rail], self.loop.residue_one
        if residue == -limit:
            return 1
        return -1 if residue == limit - 1 else 0

    def take(self) -> list[Pair]:
        """The finished vector, in the design's words. The next sample starts a new one."""
        grain = self.loop.grain
        vector = [(x_i * grain, x_q * grain) for x_i, x_q in self._words[: self.loop.antennas]]
        self._rewind(0)
        return vector

    def put(self, x_i: int, x_q: int) -> None:
        """Add a sample, saturated to the input word."""
        loop, (f_i, f_q) = self.loop, self._feedback
        low, high = loop.inputs[0], loop.inputs[-1]
        x_i, x_q = clamp(x_i, low, high), clamp(x_q, low, high)
        self._words.append((x_i, x_q))
        acc_i, acc_q = x_i * loop.step - f_i, x_q * loop.step - f_q
        (code_i, r_i), (code_q, r_q) = loop.quantize(acc_i), loop.quantize(acc_q)
        self._residues.append((r_i, r_q))
        self.rounding_loss = (
            acc_i - loop.boundary(code_i) - loop.one - (r_i << loop.dropped_bits),
            acc_q - loop.boundary(code_q) - loop.one - (r_q << loop.dropped_bits),
        )
        self._feedback = loop.feedback(self._residues)

    def put_residues(self, r_i: int, r_q: int) -> None:
        """Add a sample with random codes, whose raw residues are as near as possible to these."""
        self.put(self._input_for_residue(0, r_i), self._input_for_residue(1, r_q))

    def input_above(self, rail: int, acc: int) -> int:
        """The lowest input, in steps, that takes this rail's accumulator to `acc` or above."""
        return -(-(acc + self._feedback[rail]) // self.loop.step)

    def random_residue(self) -> int:
        return self._random.randrange(-self.loop.residue_one, self.loop.residue_one)

    def _start_residues(self, index: int) -> list[int]:
        """Random residues for an antenna, biased toward the aim's `feedback_percent`."""
        return [
            (percent * self.loop.residue_one + (100 - abs(percent)) * self.random_residue()) // 100
            for percent in self._residue_bias.get(index, (0, 0))
        ]

    def setup_antennas(self, at: int) -> int:
        """The number of antennas before `at` that it takes to steer that antenna to any value."""
        terms = self.loop.feeding(at)
        return min(terms[0].offset + self._window_size(self.loop.step) - 1, at) if terms else 0

    def _window_size(self, choices: int) -> int:
        """The number of antennas whose residues have enough bits to select among `choices`."""
        free_bits = 2 * (self.loop.one // residue_unit(self.loop)).bit_length() - 1
        return -(-choices.bit_length() // max(free_bits, 1))

    def prepare(self, aim: Aim, *, at: int | None = None, insist: bool = False) -> None:
        """Add samples that set the low bits of the feedback, so that the next input can meet `aim`.

        The search may fail, and then the aim is missed. With `at`, samples are added up to that
        antenna. With `insist`, the search makes extra attempts until `_RETRY_BUDGET` is spent.
        """
        loop, start, fixed_antenna = self.loop, self.index, at is not None
        end = loop.antennas if at is None else at + 1
        self._active = loop.feeding(end - 1)
        if not self._active or (self._meets(aim) and not fixed_antenna):
            return
        gap, across = self._active[0].offset, self._active[0].across
        self._residue_bias = {}
        if aim.feedback_percent and fixed_antenna:
            for term in self._active:
                bias = [aim.feedback_percent * clamp(w, -1, 1) for w in weights(term, aim.rail)]
                self._residue_bias[end - 1 - term.offset] = bias
        # If residues are finer than the input, each is rounded before it feeds the next, so only
        # the effect of the last residue is exact. The window is then solved for a wider aim, and
        # the last residue alone makes the final correction.
        residue_lsb = loop.residue_lsb
        uncertainty = residue_lsb // 4 if loop.step > residue_lsb else 0
        wider_aim = aim._replace(width=max(aim.width, uncertainty))
        needed = self._window_size(aim.period // wider_aim.width)
        retries = _RETRIES if insist and self._retry_budget > 0 else 0
        for attempt in range(3 + retries):
            if attempt >= 3:
                self._retry_budget -= 1
            self._rewind(start)
            window = 1 if attempt == 0 and start == 0 and insist else needed + attempt % 3
            window = min(window, _MAX_WINDOW, end - gap - start, loop.width - across)
            if window < 1:
                return
            while self.index < end - gap - window and (
                fixed_antenna or self.index % loop.width + window + across > loop.width
            ):
                self.put_residues(*self._start_residues(self.index))
            if window > 1:
                self._solve(wider_aim, window, gap)
                if self._meets(aim):
                    return
                self._rewind(self.index - gap)
            self._solve(aim, 1, gap)
            if self._meets(aim):
                return

    def _meets(self, aim: Aim) -> bool:
        """Whether some input for the next antenna would meet `aim`."""
        return -(aim.low + self._feedback[aim.rail]) % aim.period < aim.width

    def _rewind(self, index: int) -> None:
        del self._words[index:], self._residues[index:]
        self._feedback = self.loop.feedback(self._residues)

    def _input_for_residue(self, rail: int, residue: int) -> int:
        loop, feedback = self.loop, self._feedback[rail]
        one, step = loop.one, loop.step
        error = clamp(residue << loop.dropped_bits, -one, one - 1)
        slack = 0 if loop.rounding == "floor" and step <= loop.residue_lsb else step // 2
        bottom = loop.boundary(0) + one + error + feedback
        lowest = -((bottom - loop.inputs[0] * step) // (2 * one))
        highest = (loop.inputs[-1] * step - bottom) // (2 * one)
        code = clamp(self._random.randrange(loop.levels), lowest, highest)
        floor = loop.boundary(clamp(code, 0, loop.levels - 1))
        acc = clamp(floor + one + error - slack, floor, floor + 2 * one - step)
        return self.input_above(rail, acc)

    def _solve(self, aim: Aim, window: int, gap: int) -> None:
        """Add `window` samples with random residues, and correct them minimally to meet `aim`.

        `gap` is the distance from the window's last antenna to the antenna that is being steered.
        """
        loop, start = self.loop, self.index

        def place(residues: list[int]) -> None:
            self._rewind(start)
            for r_i, r_q in zip(residues[::2], residues[1::2], strict=True):
                self.put_residues(r_i, r_q)
            for _ in range(gap - 1):
                self.put_residues(self.random_residue(), self.random_residue())

        place([r * 3 // 4 for n in range(window) for r in self._start_residues(start + n)])
        first = [part for pair in self._residues[start : start + window] for part in pair]
        miss = -(aim.low + aim.width // 2 + self._feedback[aim.rail]) % aim.period
        key = aim.width, aim.period, window, self._active
        if key not in self._lattices:
            self._lattices[key] = self._lattice(*key[:3])
        target = [0] * len(first) + [miss * self._weight(aim.width)]
        *changes, _ = self._lattices[key].near(target)
        if aim.rail:
            # Multiplying the changes by j moves their effect from I to Q.
            changes[::2], changes[1::2] = [-d for d in changes[1::2]], changes[::2]
        scale = loop.one << loop.dropped_bits
        place([r + (2 * d + scale) // (2 * scale) for r, d in zip(first, changes, strict=True)])

    def _weight(self, width: int) -> int:
        """The scale at which a miss by `width` / 2 costs as much as a full-scale residue."""
        return 2 * self.loop.one**2 // width

    def _lattice(self, width: int, period: int, window: int) -> Lattice:
        """The lattice of possible corrections.

        Each row holds changes to the window's residues, followed by their weighted effect on the I
        feedback of the steered antenna. The first row stands for the modulus, `period`.
        """
        loop, weight, lsb = self.loop, self._weight(width), self.loop.residue_lsb
        target = window - 1 + self._active[0].offset
        rows = [[0] * 2 * window + [period * weight]]
        for moved in range(2 * window):
            changes = [Fraction(0)] * 2 * window
            changes[moved] = Fraction(residue_unit(loop))
            # If residues are finer than the input, the input cannot cancel the effect of an earlier
            # residue on the later ones, so that effect is part of the row.
            if loop.step > lsb:
                for later in range(moved // 2 * 2 + 2, 2 * window):
                    changes[later] = -self._effect(changes, *divmod(later, 2)) / lsb
            effect = self._effect(changes, target, 0) / lsb
            rows.append([*(round(change * loop.one) for change in changes), round(effect * weight)])
        return Lattice(rows)

    def _effect(self, changes: list[Fraction], antenna: int, rail: int) -> Fraction:
        """The change in one rail's feedback at `antenna`, for these changes to the residues."""
        total = Fraction(0)
        for offset, _, re, im, _ in self._active:
            if 0 <= (source := 2 * (antenna - offset)) < len(changes):
                r_i, r_q = changes[source : source + 2]
                total += re * r_q + im * r_i if rail else re * r_i - im * r_q
        return total
