"""The chain's output queue, which lets the pipeline keep running while the output is stalled."""

from functools import partial

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .delay import ram
from .naming import data_register, instantiate, noted, wire

_SHORT_ADDRESS_BITS = 3


class Fifo(wiring.Component):
    """A FIFO of 2^`address_bits` words in RAM. It has no flags: the parent tracks its level."""

    def __init__(self, width: int, address_bits: int) -> None:
        self._address_bits = address_bits
        super().__init__({"write": In(1), "word": In(width), "read": In(1), "oldest": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        tail, head = (Signal(self._address_bits, name=name) for name in ("tail", "head"))
        for address, enable in (tail, self.write), (head, self.read):
            with m.If(enable):
                m.d.sync += address.eq(address + 1)
        oldest = ram(m, 1 << self._address_bits, self.word, tail, head, self.write, self.read)
        m.d.comb += noted(self.oldest, "valid from the clock after a read").eq(oldest)
        return m


def _up_down_counter(m: Module, count: Signal, up: Value, down: Value) -> Value:
    """Build an up-down counter, and return its top bit.

    That bit means "full" for a counter that starts from 0, and "empty" for one that starts from -1.
    `down` drives only the clock enable, so it may arrive late in the cycle.
    """
    with m.If(up ^ down):
        m.d.sync += count.eq(Mux(up, count + 1, count - 1))
    return count[-1]


class Queue(wiring.Component):
    """Stores the `word` that arrives `arrival` clocks after each `accept`, for output in order.

    Each `accept` reserves an entry, and `room` is high while one is free. A word can leave
    `latency` clocks after its `accept`, and `latency` is at least `arrival` + 5.

    There are two FIFOs in series. The long FIFO's read enable crosses the chip, so it comes
    directly from a register and reacts to a stall late. The short FIFO catches the words that have
    already been read when the sink stalls.
    """

    def __init__(self, width: int, arrival: int, latency: int) -> None:
        self._arrival, self._latency = arrival, latency
        entry = {"accept": In(1), "room": Out(1), "word": In(width)}
        super().__init__({**entry, "valid": Out(1), "ready": In(1), "oldest": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        noted(self.word, f"{self._arrival} clocks after its accept")
        width, fetchable_after = len(self.word), self._latency - 6
        long_bits, short_bits = (self._latency - 3).bit_length(), _SHORT_ADDRESS_BITS
        flight = Signal(max(self._arrival, fetchable_after), name="flight")
        noted(flight, "bit n: a word was accepted n + 1 clocks ago")
        fetch, deliver = Signal(name="fetch"), Signal(name="deliver")
        # `deliver` has a high fan-out, so `fetched`, which may lag a clock, counts a delayed copy.
        delivered = noted(Signal(name="delivered"), "deliver, a clock ago")
        fetching = noted(Signal(3, name="fetching"), "bit n: fetch, n + 1 clocks ago")

        def counter(name: str, bits: int, start: int, note: str) -> Signal:
            return noted(Signal(bits + 1, name=name, init=start % (2 << bits)), note)

        booked = counter("booked", long_bits, 0, "entries reserved in the long FIFO")
        stored = counter("stored", long_bits, -1, "words that can be fetched, minus 1")
        fetched = counter("fetched", short_bits, 0, "entries reserved in the short FIFO")
        waiting = counter("waiting", short_bits, -1, "words in the short FIFO, minus 1")
        long_full = _up_down_counter(m, booked, self.accept, fetching[0])
        long_empty = _up_down_counter(m, stored, flight[fetchable_after - 1], fetch)
        short_full = _up_down_counter(m, fetched, fetch, delivered)
        short_empty = _up_down_counter(m, waiting, fetching[2], deliver)
        moves = wire(m, "moves", self.ready | ~self.valid)
        m.d.comb += [
            self.room.eq(~long_full),
            fetch.eq(~long_empty & ~short_full),
            deliver.eq(~short_empty & moves),
        ]
        m.d.sync += [flight.eq(Cat(self.accept, flight)), fetching.eq(Cat(fetch, fetching))]
        m.d.sync += delivered.eq(deliver)
        with m.If(moves):
            m.d.sync += self.valid.eq(~short_empty)

        def fifo(name: str, bits: int, **ports: Value) -> None:
            instantiate(m, platform, name, f"fifo{1 << bits}", partial(Fifo, width, bits), **ports)

        read = Signal(width, name="fetched_word")
        held = data_register(width, "held", "registers the RAM's slow output")
        m.d.sync += held.eq(read)
        arrives = flight[self._arrival - 1]
        fifo("long_fifo", long_bits, write=arrives, word=self.word, read=fetching[0], oldest=read)
        fifo(
            "short_fifo", short_bits, write=fetching[2], word=held, read=deliver, oldest=self.oldest
        )
        return m
