"""The loop's arithmetic with a hook at each point of its datapath, to imitate a faulty core."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sdchain.modulator.reference import Pair, clamp
from sdchain_cosim.stimulus.arithmetic import FeedbackTap, LoopArithmetic, Vector, rounded

Change = Callable[[int], int]


class ProductFault(NamedTuple):
    """Replaces the products of one `tap` and one `part`, "re" or "im". None stands for all.

    `multiply` gets the tap's weight, the correct rail of the residue, and its other rail.
    """

    tap: FeedbackTap | None
    part: str | None
    multiply: Callable[[int, int, int], int]


@dataclass(frozen=True)
class FaultyLoop:
    """`loop` with a fault on these `rails`, either in every lane or in one `lane` of `lanes`.

    Attributes:
        word, real_product, complex_product, feedback, accumulator: Each changes the value at that
            point of the datapath. The default, `int`, changes nothing.
        only_tap: If set, `complex_product` applies to this tap alone.
        rewired: If set, its taps are used instead of those of `loop`.
        decide: Gives the code for an accumulator. The residue is computed from this code.
        output: Gives the code that comes out for an accumulator, without affecting the residue.
        residue: Gives the raw residue for a quantization error.
        flag: Gives the overload flag for the I and Q accumulators.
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
        """Yield each sample's codes and overload flag, like `LoopArithmetic.run`."""
        correct, limit = FaultyLoop(self.loop), self.loop.levels * self.loop.one
        for x_i, x_q in vector:
            is_faulty = self.lane in (None, len(residues) % self.lanes)
            loop_i, loop_q = (self if is_faulty and r in self.rails else correct for r in (0, 1))
            acc_i = loop_i._accumulate(0, x_i, residues)
            acc_q = loop_q._accumulate(1, x_q, residues)
            (code_i, r_i), (code_q, r_q) = loop_i._quantize(acc_i), loop_q._quantize(acc_q)
            residues.append((r_i, r_q))
            flag = self.flag(acc_i, acc_q) if self.flag else max(abs(acc_i), abs(acc_q)) > limit
            yield code_i, code_q, flag

    def _accumulate(self, rail: int, word: int, residues: list[Pair]) -> int:
        total, sign = 0, 1 if rail else -1
        for tap in (self.rewired or self.loop).feeding(len(residues)):
            same_rail, other_rail = residues[-tap.offset][rail], residues[-tap.offset][1 - rail]
            value = self._multiply(tap, "re", same_rail, other_rail)
            value += sign * self._multiply(tap, "im", other_rail, same_rail)
            total += self.complex_product(value) if self.only_tap in (None, tap) else value
        return self.accumulator(self.word(word) * self.loop.step - self.feedback(total))

    def _multiply(self, tap: FeedbackTap, part: str, residue: int, other_rail: int) -> int:
        weight, fault = getattr(tap, part), self.product
        if fault and fault.tap in (None, tap) and fault.part in (None, part):
            return fault.multiply(weight, residue, other_rail)
        return self.real_product(weight * residue)

    def _quantize(self, acc: int) -> Pair:
        loop = self.loop
        code = self.decide(acc) if self.decide else loop.quantize(acc)[0]
        error = acc - loop.boundary(code) - loop.one
        if self.residue:
            residue = self.residue(error)
        else:
            unclamped = rounded(error, loop.dropped_bits, loop.rounding)
            residue = clamp(unclamped, -loop.residue_one, loop.residue_one - 1)
        return self.output(acc) if self.output else code, residue
