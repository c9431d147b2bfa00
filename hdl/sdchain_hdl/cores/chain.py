"""The chain core: one cell for each antenna, and a whole vector a beat."""

from functools import partial
from itertools import product

from amaranth.hdl import Cat, Const, Module, Signal, Value
from amaranth.lib import wiring

from sdchain_hdl.blocks.buffers import Queue
from sdchain_hdl.blocks.delay import RAM_DEPTH, Delays, RamDelay
from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.parameters.schedule import ChainSchedule

from .cell import Cell, distances, queue_address_bits
from .library import Inline
from .ports import members

_OUTPUT_ADDRESS_BITS = 3


def _top_bit(m: Module, name: str, bits: int, start: int, more: Value, less: Value) -> Value:
    """The top bit of an up-down counter: "full" if it starts from 0, and "empty" from -1."""
    count = Signal(bits + 1, name=name, init=start % (2 << bits))
    with m.If(more & ~less):
        m.d.sync += count.eq(count + 1)
    with m.Elif(less & ~more):
        m.d.sync += count.eq(count - 1)
    return count[-1]


class Chain(wiring.Component):
    """Skew lines, cells and their queues.

    The datapath runs on every clock, so no enable has to cross the chip. A vector is accepted
    only if the queues have room for it, and reading them all at once removes the skew.
    """

    def __init__(self, core: Parameters, library: Inline | None = None) -> None:
        self._design, self._library = core.design, library or Inline()
        self._schedule = ChainSchedule.of(core.design)
        super().__init__(members(core))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        schedule, formats = self._schedule, self._design.formats
        m.submodules.output = output = Queue(len(self.o.payload.as_value()), _OUTPUT_ADDRESS_BITS)
        flight, read = self._flow(m, output)
        slots, residue_bits = distances(schedule), 2 * formats.residue.bits
        words, sample_bits = self.i.payload.as_value(), 2 * formats.input.bits
        residues: dict[tuple[int, int], Signal] = {}

        def handed(row: int, column: int, distance: int) -> Value:
            if min(row, column) < 0:
                return Const(0, residue_bits)
            start = slots.index(distance) * residue_bits
            return residues[row, column][start : start + residue_bits]

        samples = []
        for n, (row, column) in enumerate(product(*map(range, self._design.array.grid))):
            start = (row + column) * schedule.cell.stages
            links = {}
            if schedule.taps:
                residues[row, column] = Signal(len(slots) * residue_bits, name=f"residues{n}")
                links["residues"] = residues[row, column]
                links["neighbours"] = Cat(
                    handed(row - a, column - b, a + b) for a, b in schedule.taps
                )
            samples.append(Signal(2 * formats.code_bits + 1, name=f"sample{n}"))
            self._library.place(
                m,
                f"cell{n}",
                "cell",
                partial(Cell, self._design, schedule),
                x=self._skewed(m, words[n * sample_bits : (n + 1) * sample_bits], start + 1, n),
                write=flight[start + schedule.cell.stages],
                read=read,
                sample=samples[-1],
                **links,
            )

        m.submodules.framing = framing = Queue(1, queue_address_bits(schedule))
        m.d.comb += [
            framing.i.eq(Delays(m)(self.i.p.last, 1, "last")),
            framing.write.eq(flight[0]),
            framing.read.eq(read),
            output.i.eq(Cat(*(s[:-1] for s in samples), *(s[-1] for s in samples), framing.o)),
            self.o.payload.eq(output.o),
        ]
        return m

    def _flow(self, m: Module, output: Queue) -> tuple[Signal, Signal]:
        """Which clocks of the pipeline hold a vector, and when the cells' queues are read.

        That read crosses the chip, so it comes straight from a register, and a short `output`
        queue takes the vectors that are on their way when the sink stalls.
        """
        flight, fetch, read = Signal(self._schedule.queued), Signal(), Signal()
        accepted, moves = self.i.valid & self.i.ready, self.o.ready | ~self.o.valid
        bits = queue_address_bits(self._schedule)
        full = _top_bit(m, "booked", bits, 0, accepted, read)
        empty = _top_bit(m, "stored", bits, -1, flight[-1], fetch)
        crowded = _top_bit(m, "fetched", _OUTPUT_ADDRESS_BITS, 0, fetch, output.read)
        drained = _top_bit(m, "waiting", _OUTPUT_ADDRESS_BITS, -1, output.write, output.read)
        m.d.comb += [self.i.ready.eq(~full), fetch.eq(~empty & ~crowded)]
        m.d.comb += output.read.eq(~drained & moves)
        m.d.sync += [flight.eq(Cat(accepted, flight)), read.eq(fetch), output.write.eq(read)]
        with m.If(moves):
            m.d.sync += self.o.valid.eq(~drained)
        return flight, read

    def _skewed(self, m: Module, word: Value, clocks: int, antenna: int) -> Value:
        if clocks < RAM_DEPTH:
            return Delays(m)(word, clocks, f"x{antenna}")
        # Lines share a module for each power of two, and take their length from a constant.
        bits = (clocks - 2).bit_length()
        late = Signal(len(word), name=f"x{antenna}")
        self._library.place(
            m,
            f"skew{antenna}",
            f"skew{1 << bits}",
            partial(RamDelay, len(word), 1 << bits),
            i=word,
            o=late,
            top=Const(clocks - 2, bits),
            step=Const(1),
            clear=Const(0),
        )
        return late
