"""One antenna of the chain."""

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from sdchain import Design
from sdchain_hdl.blocks.adders import Adders, Term
from sdchain_hdl.blocks.buffers import Queue
from sdchain_hdl.blocks.delay import Delays
from sdchain_hdl.blocks.quantizer import Arithmetic, Quantizer
from sdchain_hdl.parameters.schedule import ChainSchedule

from .ports import pair


def distances(schedule: ChainSchedule) -> list[int]:
    """How many diagonals away a cell's residue is needed."""
    return sorted({row + column for row, column in schedule.taps})


def queue_address_bits(schedule: ChainSchedule) -> int:
    """A queue has room for every vector in flight, since the cells never stop."""
    return (schedule.queued + 2).bit_length()


class Cell(wiring.Component):
    """Modulates `x` on every clock, given its `neighbours`' residues, one for each tap.

    `residues` has this cell's own, timed for each of the `distances`. The result goes into a
    queue on `write`, and stands in `sample` after `read`: the two codes, then the overload flag.
    """

    def __init__(self, design: Design, schedule: ChainSchedule) -> None:
        self._arithmetic, self._schedule = Arithmetic.of(design), schedule
        residue = pair(self._arithmetic.residue.bits)
        links = {
            "neighbours": In(data.ArrayLayout(residue, len(schedule.taps))),
            "residues": Out(data.ArrayLayout(residue, len(distances(schedule)))),
        }
        super().__init__(
            {
                "x": In(pair(self._arithmetic.input.bits)),
                **(links if schedule.taps else {}),
                "write": In(1),
                "read": In(1),
                "sample": Out(2 * self._arithmetic.code_bits + 1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        arithmetic, timing = self._arithmetic, self._schedule.cell
        delays = Delays(m)
        adders = Adders(delays, timing, "tree")
        factors = []
        for index in range(len(self._schedule.taps)):
            i, q = (Term.of(r, shift=arithmetic.product_shift) for r in self.neighbours[index])
            factors.append((i, q))

        rails = [Quantizer(arithmetic) for _ in "iq"]
        m.submodules.quantizer_i, m.submodules.quantizer_q = rails
        for rail, quantizer in enumerate(rails):
            terms = [adders.add(*arithmetic.input_terms(self.x[rail]))]
            for factor, tap in zip(factors, self._schedule.taps.values(), strict=True):
                terms += adders.complex_product(factor, tap, rail)
            total = adders.at(adders.total(terms, positive=True), timing.stages - 1)
            m.d.comb += quantizer.w.eq(total.value.shift_left(total.shift))

        residue, age = Cat(rail.residue for rail in rails), 0
        for index, distance in enumerate(distances(self._schedule)):
            needed = 1 + (distance - 1) * timing.stages
            residue, age = delays(residue, needed - age, f"residue{distance}"), needed
            m.d.comb += self.residues[index].eq(residue)

        result = Signal.like(self.sample, reset_less=True)
        m.d.sync += result.eq(Cat(*(r.code for r in rails), rails[0].overload | rails[1].overload))
        m.submodules.queue = queue = Queue(len(result), queue_address_bits(self._schedule))
        m.d.comb += [queue.i.eq(result), queue.write.eq(self.write), queue.read.eq(self.read)]
        m.d.comb += self.sample.eq(queue.o)
        return m
