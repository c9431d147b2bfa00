"""The chain core: one cell for each antenna, and a whole vector per beat."""

from functools import partial
from itertools import product

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import wiring

from sdchain_hdl.blocks.buffers import Queue
from sdchain_hdl.blocks.delay import Delays
from sdchain_hdl.blocks.naming import instantiate, noted
from sdchain_hdl.parameters.record import Parameters

from .cell import result_bits, tap_ports
from .control import add_control
from .front import add_front_end
from .ports import flat_members, input_words, out_of_reset, output_bytes, split_fields
from .tile import Tile


class Chain(wiring.Component):
    """A tile for each subarray, and a queue unless the chain is free-running.

    The tiles run on every clock, so no enable has to cross the chip. A vector is accepted only if
    the queue has room for it.
    """

    def __init__(self, core: Parameters) -> None:
        self._core = core
        super().__init__(flat_members(core))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core = self._core
        latency = core.front_latency + core.schedule.tile_latency
        room = Signal(name="queue_has_room")
        accept = self.s_axis_tvalid if core.free_running else self.s_axis_tvalid & room
        results = self._tiles(m, platform, accept)
        last = Delays(m, platform)(self.s_axis_tlast, latency, "last")
        if core.free_running:
            flight = noted(Signal(latency, name="flight"), "bit n: a vector came n + 1 clocks ago")
            m.d.sync += flight.eq(Cat(self.s_axis_tvalid, flight))
            m.d.comb += self.m_axis_tvalid.eq(flight[-1])
        else:
            beat = self._queue(m, platform, Cat(*results, last), latency, room)
            bits = result_bits(core)
            results, last = split_fields(beat[:-1], bits, bits), beat[-1]
        bits = core.design.formats.code_bits
        codes = [code for result in results for code in split_fields(result[:-1], bits, bits)]
        m.d.comb += [
            self.m_axis_tdata.eq(output_bytes(codes)),
            self.m_axis_tuser.eq(Cat(result[-1] for result in results)),
            self.m_axis_tlast.eq(last),
        ]
        return m

    def _tiles(self, m: Module, platform: object, accept: Value) -> list[Value]:
        """Instantiate any registers and front end, and the tiles. Returns each antenna's result."""
        core = self._core
        active_taps = add_control(m, platform, core, self) if core.programmable else {}
        taps: dict[str, Value] = {name: active_taps[name] for name in tap_ports(core)}
        words = input_words(core, self.s_axis_tdata)
        if core.design.front:
            delays = Delays(m, platform)
            taps = {name: delays(tap, 1, name) for name, tap in taps.items()}
            words = add_front_end(
                m, platform, core, words, taps, accept=accept, enable=self.dither_enable
            )
            taps = {
                name: delays(tap, core.front_latency - 1, name, age=1) for name, tap in taps.items()
            }
        results = [Signal(result_bits(core), name=f"result{n}") for n in range(core.lanes)]
        (rows, columns), (height, width) = core.design.array.grid, core.schedule.grid
        origins = product(range(0, rows, height), range(0, columns, width))
        for index, (top, left) in enumerate(origins):
            positions = product(range(top, top + height), range(left, left + width))
            antennas = [row * columns + column for row, column in positions]
            ports = {}
            for n, antenna in enumerate(antennas):
                ports[f"x{n}"] = Cat(words[2 * antenna : 2 * antenna + 2])
                ports[f"result{n}"] = results[antenna]
            instantiate(m, platform, f"tile{index}", "tile", partial(Tile, core), **taps, **ports)
        return list(results)

    def _queue(
        self, m: Module, platform: object, arriving: Value, clocks: int, room: Signal
    ) -> Signal:
        beat = noted(Signal(len(arriving), name="out_beat"), "tlast, above each antenna's result")
        m.d.comb += self.s_axis_tready.eq(room & out_of_reset())
        instantiate(
            m,
            platform,
            "output_queue",
            "queue",
            partial(Queue, len(arriving), clocks, self._core.latency),
            accept=self.s_axis_tvalid & room,
            room=room,
            word=arriving,
            valid=self.m_axis_tvalid,
            ready=self.m_axis_tready,
            oldest=beat,
        )
        return beat
