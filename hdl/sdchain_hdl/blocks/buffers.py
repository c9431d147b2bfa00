"""Buffers that keep a stalled output from reaching the datapath within the same clock."""

from amaranth.hdl import Module, Mux, ShapeLike, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from .delay import ram
from .hints import hinted


class Skid(wiring.Component):
    """An output register with one spare place. `ready_next` is `i.ready` a clock early."""

    def __init__(self, shape: ShapeLike) -> None:
        port = stream.Signature(shape)
        super().__init__({"i": In(port), "o": Out(port), "ready_next": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        arriving = self.i.payload.as_value()
        spare, held = (Signal(len(arriving), name=n, reset_less=True) for n in ("spare", "held"))
        hinted(spare, "spare")
        empty = Signal(init=1)
        moves, offered = self.o.ready | ~self.o.valid, self.i.valid | ~empty
        oldest = Mux(empty, arriving, spare)
        m.d.comb += [
            self.i.ready.eq(empty),
            self.ready_next.eq(moves | ~offered),
            self.o.payload.eq(held),
        ]
        m.d.sync += [empty.eq(self.ready_next), spare.eq(oldest)]
        with m.If(moves):
            m.d.sync += [self.o.valid.eq(offered), held.eq(oldest)]
        return m


class Queue(wiring.Component):
    """A first-in, first-out RAM of 2^`address_bits` words, whose owner counts what it holds."""

    def __init__(self, width: int, address_bits: int) -> None:
        self._address_bits = address_bits
        super().__init__({"i": In(width), "write": In(1), "o": Out(width), "read": In(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.words = words = ram(len(self.i), 1 << self._address_bits)
        write, read = words.write_port(), words.read_port()
        for name, port, enable in (("tail", write, self.write), ("head", read, self.read)):
            address = Signal(self._address_bits, name=name)
            m.d.comb += [port.addr.eq(address), port.en.eq(enable)]
            with m.If(enable):
                m.d.sync += address.eq(address + 1)
        m.d.comb += [write.data.eq(self.i), self.o.eq(read.data)]
        return m
