"""The dither generators: for a whole vector at once, and for one antenna a beat."""

from collections.abc import Iterator

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sdchain.records.array import as_planar
from sdchain.records.front import PRBS_BITS
from sdchain_hdl.blocks.naming import data_register, noted, wire
from sdchain_hdl.blocks.prbs import Prbs
from sdchain_hdl.parameters.record import Parameters

from .ports import delay_name


def dither_bits(core: Parameters) -> int:
    """The bits of one rail of a generator's output: 2k + 1 - 2^bits, or 0 with the dither off."""
    return core.design.require_front().dither_bits + 1


class _Generator(wiring.Component):
    """What both generators share. Each dither output is {Q, I}, a clock after its beat."""

    def __init__(self, core: Parameters, inputs: list[str], outputs: list[str]) -> None:
        self._core, self._front, self._prbs = core, core.design.require_front(), Prbs()
        tile = self._front.tile
        rows, self._whole_columns = as_planar(tile.shape if tile else core.design.array.shape, 1)
        self._sample = 2 * self._front.dither_bits
        self._vector = rows * self._whole_columns * self._sample
        self._first = self._prbs.constant(
            self._front.first_bits, (tile.first_antenna if tile else 0) * self._sample
        )
        ports = dict.fromkeys(["accept", "enable", *inputs], In(1))
        super().__init__(ports | dict.fromkeys(outputs, Out(2 * dither_bits(core))))

    def _window(self, name: str, note: str) -> Signal:
        return noted(Signal(PRBS_BITS, name=name, init=self._first), note)

    def _dither(
        self, m: Module, name: str, window: Value, place: tuple[int, int], on: Value
    ) -> Value:
        """The dither `place` rows and columns on from the window's antenna, or 0 unless `on`."""
        count, rails = self._front.dither_bits, []
        offset = (place[0] * self._whole_columns + place[1]) * self._sample
        for rail, first in (("i", offset), ("q", offset + count)):
            k = wire(m, f"{name}_k_{rail}", self._prbs.bits(window, first, count))
            # 2k + 1 - 2^bits is k with its top bit inverted, above a 1.
            rails.append(Mux(on, Cat(1, k[:-1], ~k[-1]), 0))
        return Cat(rails)


class VectorDither(_Generator):
    """`ditherN` for every antenna N. The sequence moves on by one vector with each `accept`."""

    def __init__(self, core: Parameters) -> None:
        super().__init__(core, [], [f"dither{n}" for n in range(core.lanes)])

    def elaborate(self, platform: object) -> Module:
        m = Module()
        window = self._window("window", "the sequence, from the next vector's first bit")
        with m.If(self.accept):
            m.d.sync += window.eq(self._prbs.bits(window, self._vector))
        for n in range(self._core.lanes):
            place = divmod(n, self._core.design.array.grid[1])
            held = data_register(2 * dither_bits(self._core), f"held{n}")
            m.d.sync += held.eq(self._dither(m, f"antenna{n}", window, place, self.enable))
            m.d.comb += getattr(self, f"dither{n}").eq(held)
        return m


class StreamDither(_Generator):
    """`dither` for the beat on offer, and `dither_fromD` of the antenna at each tap's delay D.

    Earlier dithers are made again from the window, so none is stored. Outputs move on `step`.
    """

    def __init__(self, core: Parameters) -> None:
        earlier = [f"dither_from{delay_name(delay)}" for delay in core.schedule.taps]
        super().__init__(core, ["step", "last"], ["dither", *earlier])

    def elaborate(self, platform: object) -> Module:
        m = Module()
        next_antenna = self._next_antenna(m)
        row, column, row_ends = self._position(m, next_antenna)
        window = self._windows(m, next_antenna, row_ends)
        for name, place, on in self._outputs(m, row, column):
            held = data_register(2 * dither_bits(self._core), f"held_{name}")
            value = self._dither(m, name, window, place, on)
            with m.If(self.step):
                m.d.sync += held.eq(value)
            m.d.comb += getattr(self, name).eq(held)
        return m

    def _outputs(
        self, m: Module, row: Value, column: Value
    ) -> Iterator[tuple[str, tuple[int, int], Value]]:
        yield "dither", (0, 0), self.enable
        for delay in self._core.schedule.taps:
            (up, left), name, on = as_planar(delay), f"dither_from{delay_name(delay)}", self.enable
            for count, least in ((row, up), (column, left)):
                on = on & (count >= least) if least else on
            yield name, (-up, -left), wire(m, f"{name}_on", on)

    def _count(self, m: Module, name: str, size: int, step: Value) -> tuple[Signal, Value]:
        """A counter to `size` that restarts with each group of vectors, and when it wraps."""
        count = Signal(range(max(size, 2)), name=name)
        if size == 1:
            return count, step
        wraps = wire(m, f"{name}_wraps", step & (count == size - 1))
        with m.If(self.accept):
            m.d.sync += count.eq(Mux(self.last | wraps, 0, Mux(step, count + 1, count)))
        return count, wraps

    def _next_antenna(self, m: Module) -> Value:
        """Whether the beat after this one belongs to the next antenna."""
        return self._count(m, "turn", self._core.interleave, Const(1))[1]

    def _position(self, m: Module, next_antenna: Value) -> tuple[Value, Value, Value]:
        """The beat's row and column within its subarray, and whether it ends a row of the array."""
        (rows, columns), (height, width) = self._core.design.array.grid, self._core.schedule.grid
        column, row_ends = self._count(m, "column", width, next_antenna)
        if rows > 1:
            row_ends = self._count(m, "subarray", columns // width, row_ends)[1]
        return self._count(m, "row", height, row_ends)[0], column, row_ends

    def _windows(self, m: Module, next_antenna: Value, row_ends: Value) -> Signal:
        """The window of the beat on offer."""
        core, bits = self._core, self._prbs.bits
        group = self._window("group_window", "the sequence, from this group's first bit")
        window = antenna = self._window("window", "the sequence, from the next beat's first bit")
        if core.interleave > 1:
            antenna = self._window("antenna_window", "the window of this antenna's first vector")
        following = bits(antenna, self._sample)
        rows, columns = core.design.array.grid
        if rows > 1 and (skipped := self._whole_columns - columns):
            following = Mux(row_ends, bits(antenna, (skipped + 1) * self._sample), following)
        next_group = wire(m, "next_group_window", bits(group, core.interleave * self._vector))
        following = wire(m, "next_antenna_window", Mux(self.last, next_group, following))
        with m.If(self.accept & self.last):
            m.d.sync += group.eq(next_group)
        if core.interleave == 1:
            with m.If(self.accept):
                m.d.sync += window.eq(following)
            return window
        moves = wire(m, "antenna_moves", self.last | next_antenna)
        with m.If(self.accept):
            m.d.sync += window.eq(Mux(moves, following, bits(window, self._vector)))
            m.d.sync += antenna.eq(Mux(moves, following, antenna))
        return window
