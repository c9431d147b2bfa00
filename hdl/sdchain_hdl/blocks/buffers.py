"""The queue that lets a pipeline run on while its output is stalled."""

from functools import partial

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from .delay import ram
from .naming import data_register, noted, place, wire

_SHORT_ADDRESS_BITS = 3


class Fifo(wiring.Component):
    """A first-in, first-out RAM of 2^`address_bits` words, whose owner counts what it holds."""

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
        m.d.comb += noted(self.oldest, "from the clock after a read").eq(oldest)
        return m


def _top_bit(m: Module, count: Signal, more: Value, less: Value) -> Value:
    """The top bit of an up-down counter: "full" if it starts from 0, and "empty" from -1.

    `less` reaches the enable alone, so it may come late in the clock.
    """
    with m.If(more ^ less):
        m.d.sync += count.eq(Mux(more, count + 1, count - 1))
    return count[-1]


class Queue(wiring.Component):
    """Takes the `word` that comes `arrival` clocks after each `accept`, and offers them in order.

    `room` is high while a place can be booked. A word can leave `latency` clocks after its
    `accept`, which is at least `arrival` + 5. The long FIFO's read crosses the chip, so it comes
    straight from a register, and a short one takes the words on their way when the sink stalls.
    """

    def __init__(self, width: int, arrival: int, latency: int) -> None:
        self._arrival, self._latency = arrival, latency
        entry = {"accept": In(1), "room": Out(1), "word": In(width)}
        super().__init__({**entry, "valid": Out(1), "ready": In(1), "oldest": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        noted(self.word, f"{self._arrival} clocks after its accept")
        width, due = len(self.word), self._latency - 6
        long_bits, short_bits = (self._latency - 3).bit_length(), _SHORT_ADDRESS_BITS
        flight = Signal(max(self._arrival, due), name="flight")
        noted(flight, "bit n: a word was accepted n + 1 clocks ago")
        fetch, deliver = Signal(name="fetch"), Signal(name="deliver")
        # `deliver` enables a whole word of flip-flops, so a count that can wait takes it later.
        delivered = noted(Signal(name="delivered"), "deliver, a clock ago")
        fetching = noted(Signal(3, name="fetching"), "bit n: fetch, n + 1 clocks ago")

        def counter(name: str, bits: int, start: int, note: str) -> Signal:
            return noted(Signal(bits + 1, name=name, init=start % (2 << bits)), note)

        booked = counter("booked", long_bits, 0, "places taken in the long FIFO")
        stored = counter("stored", long_bits, -1, "words that can be fetched, less one")
        fetched = counter("fetched", short_bits, 0, "places taken in the short FIFO")
        waiting = counter("waiting", short_bits, -1, "words in the short FIFO, less one")
        full = _top_bit(m, booked, self.accept, fetching[0])
        empty = _top_bit(m, stored, flight[due - 1], fetch)
        crowded = _top_bit(m, fetched, fetch, delivered)
        drained = _top_bit(m, waiting, fetching[2], deliver)
        moves = wire(m, "moves", self.ready | ~self.valid)
        m.d.comb += [self.room.eq(~full), fetch.eq(~empty & ~crowded), deliver.eq(~drained & moves)]
        m.d.sync += [flight.eq(Cat(self.accept, flight)), fetching.eq(Cat(fetch, fetching))]
        m.d.sync += delivered.eq(deliver)
        with m.If(moves):
            m.d.sync += self.valid.eq(~drained)

        def fifo(name: str, bits: int, **ports: Value) -> None:
            place(m, platform, name, f"fifo{1 << bits}", partial(Fifo, width, bits), **ports)

        read = Signal(width, name="fetched_word")
        held = data_register(width, "held", "keeps the RAM's slow output from any logic")
        m.d.sync += held.eq(read)
        arrives = flight[self._arrival - 1]
        fifo("long_fifo", long_bits, write=arrives, word=self.word, read=fetching[0], oldest=read)
        fifo(
            "short_fifo", short_bits, write=fetching[2], word=held, read=deliver, oldest=self.oldest
        )
        return m
