"""The dither generators: one for a whole vector per beat, and one for one antenna per beat."""

from collections.abc import Iterator

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sdchain.records.array import Delay, as_planar
from sdchain.records.front import PRBS_BITS
from sdchain_hdl.blocks.naming import data_register, noted, wire
from sdchain_hdl.blocks.prbs import Prbs
from sdchain_hdl.parameters.record import Parameters

from .ports import delay_name


def dither_bits(core: Parameters) -> int:
    """The width of one rail of a generator's output.

    For a random number k of b bits, the output is 2k + 1 - 2^b, or 0 while the dither is off.
    """
    return core.design.require_front().dither_bits + 1


def dither_port(delay: Delay) -> str:
    """The name of the port for the dither of the antenna `delay` back."""
    return f"dither_from{delay_name(delay)}"


class _Generator(wiring.Component):
    """The base of both generators. Each output is {Q, I}, one clock after its beat.

    A *window* is a register that holds 47 consecutive bits of the PRBS.
    """

    def __init__(self, core: Parameters, inputs: list[str], outputs: list[str]) -> None:
        self._core, self._front, self._prbs = core, core.design.require_front(), Prbs()
        tile = self._front.tile
        rows, self._array_columns = as_planar(tile.shape if tile else core.design.array.shape, 1)
        self._bits_per_sample = 2 * self._front.dither_bits
        self._bits_per_vector = rows * self._array_columns * self._bits_per_sample
        self._first_window = self._prbs.constant(
            self._front.prbs_initial_state,
            (tile.first_antenna if tile else 0) * self._bits_per_sample,
        )
        ports = dict.fromkeys(["accept", "enable", *inputs], In(1))
        super().__init__(ports | dict.fromkeys(outputs, Out(2 * dither_bits(core))))

    def _window(self, name: str, note: str) -> Signal:
        return noted(Signal(PRBS_BITS, name=name, init=self._first_window), note)

    def _dither(
        self, m: Module, name: str, window: Value, position: tuple[int, int], enable: Value
    ) -> Value:
        """The dither at `position` (rows, columns) from the window's antenna, if `enable`, or 0."""
        count, rails = self._front.dither_bits, []
        offset = (position[0] * self._array_columns + position[1]) * self._bits_per_sample
        for rail, first in (("i", offset), ("q", offset + count)):
            k = wire(m, f"{name}_k_{rail}", self._prbs.bits(window, first, count))
            # 2k + 1 - 2^bits is k with its top bit inverted and a 1 appended as the LSB.
            rails.append(Mux(enable, Cat(1, k[:-1], ~k[-1]), 0))
        return Cat(rails)


class VectorDither(_Generator):
    """Outputs `ditherN` for every antenna N. Each `accept` advances the PRBS by one vector."""

    def __init__(self, core: Parameters) -> None:
        super().__init__(core, [], [f"dither{n}" for n in range(core.lanes)])

    def elaborate(self, platform: object) -> Module:
        m = Module()
        window = self._window("window", "the sequence, from the next vector's first bit")
        with m.If(self.accept):
            m.d.sync += window.eq(self._prbs.bits(window, self._bits_per_vector))
        for n in range(self._core.lanes):
            position = divmod(n, self._core.design.array.grid[1])
            held = data_register(2 * dither_bits(self._core), f"held{n}")
            m.d.sync += held.eq(self._dither(m, f"antenna{n}", window, position, self.enable))
            m.d.comb += getattr(self, f"dither{n}").eq(held)
        return m


class StreamDither(_Generator):
    """Outputs `dither` for the current beat, and `dither_fromD` for each tap's delay D.

    Earlier antennas' dithers are recomputed from the window, so none is stored. The outputs update
    on `step`.
    """

    def __init__(self, core: Parameters) -> None:
        super().__init__(core, ["step", "last"], ["dither", *map(dither_port, core.schedule.taps)])

    def elaborate(self, platform: object) -> Module:
        m = Module()
        next_antenna = self._next_antenna(m)
        row, column, row_ends = self._position(m, next_antenna)
        window = self._windows(m, next_antenna, row_ends)
        for name, position, enable in self._outputs(m, row, column):
            held = data_register(2 * dither_bits(self._core), f"held_{name}")
            value = self._dither(m, name, window, position, enable)
            with m.If(self.step):
                m.d.sync += held.eq(value)
            m.d.comb += getattr(self, name).eq(held)
        return m

    def _outputs(
        self, m: Module, row: Value, column: Value
    ) -> Iterator[tuple[str, tuple[int, int], Value]]:
        """Each output's name, its antenna's offset in (rows, columns), and its enable."""
        yield "dither", (0, 0), self.enable
        for delay in self._core.schedule.taps:
            up, left = as_planar(delay)
            name, enable = dither_port(delay), self.enable
            if up:
                enable &= row >= up
            if left:
                enable &= column >= left
            yield name, (-up, -left), wire(m, f"{name}_on", enable)

    def _counter(self, m: Module, name: str, size: int, step: Value) -> tuple[Signal, Value]:
        """A modulo-`size` counter that restarts with each group of vectors, and its wrap strobe."""
        count = Signal(range(max(size, 2)), name=name)
        if size == 1:
            return count, step
        wraps = wire(m, f"{name}_wraps", step & (count == size - 1))
        with m.If(self.accept):
            m.d.sync += count.eq(Mux(self.last | wraps, 0, Mux(step, count + 1, count)))
        return count, wraps

    def _next_antenna(self, m: Module) -> Value:
        """Whether the beat after this one belongs to the next antenna."""
        _, wraps = self._counter(m, "turn", self._core.interleave, Const(1))
        return wraps

    def _position(self, m: Module, next_antenna: Value) -> tuple[Value, Value, Value]:
        """The beat's row and column within its subarray, and whether it ends a row of the array."""
        (rows, columns), (height, width) = self._core.design.array.grid, self._core.schedule.grid
        column, row_ends = self._counter(m, "column", width, next_antenna)
        if rows > 1:
            _, row_ends = self._counter(m, "subarray", columns // width, row_ends)
        row, _ = self._counter(m, "row", height, row_ends)
        return row, column, row_ends

    def _windows(self, m: Module, next_antenna: Value, row_ends: Value) -> Signal:
        """Build the window registers, and return the one for the current beat."""
        core, bits = self._core, self._prbs.bits
        group = self._window("group_window", "the sequence, from this group's first bit")
        window = antenna = self._window("window", "the sequence, from the next beat's first bit")
        if core.interleave > 1:
            antenna = self._window("antenna_window", "the window of this antenna's first vector")
        next_window = bits(antenna, self._bits_per_sample)
        rows, columns = core.design.array.grid
        if rows > 1 and (skipped := self._array_columns - columns):
            next_window = Mux(
                row_ends, bits(antenna, (skipped + 1) * self._bits_per_sample), next_window
            )
        next_group = wire(
            m, "next_group_window", bits(group, core.interleave * self._bits_per_vector)
        )
        next_window = wire(m, "next_antenna_window", Mux(self.last, next_group, next_window))
        with m.If(self.accept & self.last):
            m.d.sync += group.eq(next_group)
        if core.interleave == 1:
            with m.If(self.accept):
                m.d.sync += window.eq(next_window)
            return window
        moves = wire(m, "antenna_moves", self.last | next_antenna)
        with m.If(self.accept):
            m.d.sync += window.eq(Mux(moves, next_window, bits(window, self._bits_per_vector)))
            m.d.sync += antenna.eq(Mux(moves, next_window, antenna))
        return window
