"""The loop's arithmetic with a hook at each point of its datapath, to imitate a faulty core."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sdchain.modulator.reference import Pair, clamp
from sdchain_cosim.stimulus.arithmetic import FeedbackTap, LoopArithmetic, Vector, rounded

Change = Callable[[int], int]


class ProductFault(NamedTuple):
    """Replaces the products of one `tap` and one `part`, "re" or "im". None stands for all.

    `multiply` is given the weight, the residue's rail that it should take, and the other rail.
    """

    tap: FeedbackTap | None
    part: str | None
    multiply: Callable[[int, int, int], int]


@dataclass(frozen=True)
class FaultyLoop:
    """`loop`, with changes that apply to these `rails`, and to one `lane` of `lanes` if given.

    `word`, `real_product`, `complex_product`, `feedback` and `accumulator` each change the value
    at that point; with `only_tap`, the complex product of that tap alone. `rewired` gives other
    taps. `decide` replaces the quantizer's choice of a code for an accumulator, and `output` only
    the code that comes out. `residue` replaces the rounding and the clamp of the error, and `flag`
    the overload test.
    """

    loop: LoopArithmetic
    rails: tuple[int, ...] = (0, 1)
    lane: int | None = None
    lanes: int = 1
    word: Change = int
    product: ProductFault | None = None
    real_product: Change = int
    complex_product: Change = int
    only_tap: FeedbackTap | None = None
    rewired: LoopArithmetic | None = None
    feedback: Change = int
    accumulator: Change = int
    decide: Change | None = None
    output: Change | None = None
    residue: Change | None = None
    flag: Callable[[int, int], bool] | None = None

    @property
    def keeps_state(self) -> bool:
        return False

    def run(self, vector: Vector, residues: list[Pair]) -> Iterator[tuple[int, int, bool]]:
        """As `LoopArithmetic.run`."""
        right, limit = FaultyLoop(self.loop), self.loop.levels * self.loop.one
        for x_i, x_q in vector:
            is_faulty = self.lane in (None, len(residues) % self.lanes)
            i, q = (self if is_faulty and rail in self.rails else right for rail in (0, 1))
            acc_i, acc_q = i._accumulate(0, x_i, residues), q._accumulate(1, x_q, residues)
            (code_i, r_i), (code_q, r_q) = i._quantize(acc_i), q._quantize(acc_q)
            residues.append((r_i, r_q))
            flag = self.flag(acc_i, acc_q) if self.flag else max(abs(acc_i), abs(acc_q)) > limit
            yield code_i, code_q, flag

    def _accumulate(self, rail: int, word: int, residues: list[Pair]) -> int:
        total, sign = 0, 1 if rail else -1
        for tap in (self.rewired or self.loop).feeding(len(residues)):
            own, other = residues[-tap.offset][rail], residues[-tap.offset][1 - rail]
            value = self._multiply(tap, "re", own, other)
            value += sign * self._multiply(tap, "im", other, own)
            total += self.complex_product(value) if self.only_tap in (None, tap) else value
        return self.accumulator(self.word(word) * self.loop.step - self.feedback(total))

    def _multiply(self, tap: FeedbackTap, part: str, residue: int, other: int) -> int:
        weight, fault = getattr(tap, part), self.product
        if fault and fault.tap in (None, tap) and fault.part in (None, part):
            return fault.multiply(weight, residue, other)
        return self.real_product(weight * residue)

    def _quantize(self, acc: int) -> Pair:
        loop = self.loop
        code = self.decide(acc) if self.decide else loop.quantize(acc)[0]
        error = acc - loop.boundary(code) - loop.one
        if self.residue:
            residue = self.residue(error)
        else:
            residue = clamp(rounded(error, loop.drop, loop.rounding), -loop.full, loop.full - 1)
        return self.output(acc) if self.output else code, residue
