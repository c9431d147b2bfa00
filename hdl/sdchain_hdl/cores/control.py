"""The AXI4-Lite registers of a programmable core."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from sdchain_hdl.parameters import registers
from sdchain_hdl.parameters.record import REGISTER_BITS, Parameters

from .ports import AXI_LITE, pair

_OKAY, _SLVERR = 0b00, 0b10
_WINDOW_BITS = 14


def _select(words: list[Value], index: Value) -> Value:
    """A tree of multiplexers. An index past the end gives one of the words."""
    for bit in index[: (len(words) - 1).bit_length()]:
        pairs = [words[n : n + 2] for n in range(0, len(words), 2)]
        words = [Mux(bit, two[1], two[0]) if len(two) == 2 else two[0] for two in pairs]
    return words[0]


class Control(wiring.Component):
    """Tap registers and the overload counter.

    A commit copies the shadow bank at once, so software may go on writing it. The copy becomes
    `taps` at the first later clock with `boundary`.
    """

    def __init__(self, core: Parameters) -> None:
        self._bits = core.tap_word.bits
        self._parts = registers.tap_parts(core, core.design)
        taps = data.ArrayLayout(pair(self._bits), len(self._parts) // 2)
        super().__init__(
            {"bus": In(AXI_LITE), "boundary": In(1), "overloaded": In(1), "taps": Out(taps)}
        )

    def _bank(self, name: str) -> list[Signal]:
        return [
            Signal(signed(self._bits), name=f"{name}{n // 2}_{('re', 'im')[n % 2]}", init=part)
            for n, part in enumerate(self._parts)
        ]

    def _in_bank(self, address: Value, base: int) -> Value:
        window, index = address[_WINDOW_BITS:], address[2:_WINDOW_BITS]
        return (window == base >> _WINDOW_BITS) & (index < len(self._parts))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        shadow, committed, active = map(self._bank, ("shadow", "committed", "active"))
        m.d.comb += self.taps.eq(Cat(active))
        commit, load, word = self._writes(m, shadow)

        pending = Signal()
        m.d.sync += pending.eq(commit | (pending & ~self.boundary))
        for written, waiting, used in zip(shadow, committed, active, strict=True):
            m.d.sync += waiting.eq(Mux(commit, written, waiting))
            m.d.sync += used.eq(Mux(self.boundary, waiting, used))

        overloads = Signal(REGISTER_BITS)
        # A write loads any value, so that a test can reach the upper bits and the saturation.
        counted = Signal.like(overloads)
        m.d.comb += counted.eq(Mux(load, word, overloads))
        m.d.sync += overloads.eq(counted + (self.overloaded & ~counted.all()))

        words = {
            registers.ID: registers.IDENTITY,
            registers.TAP_COUNT: len(self._parts) // 2,
            registers.COMMIT: pending,
            registers.OVERLOADS: overloads,
        }
        self._reads(m, words, {registers.SHADOW: shadow, registers.ACTIVE: active})
        return m

    def _writes(self, m: Module, shadow: list[Signal]) -> tuple[Value, Value, Value]:
        """Serve the write channels. Gives the commit and load strobes, and the word written."""
        bus = self.bus
        address, word = Signal.like(bus.awaddr), Signal.like(bus.wdata)
        whole, has_address, has_word = Signal(), Signal(), Signal()
        m.d.comb += [bus.awready.eq(~has_address), bus.wready.eq(~has_word)]
        with m.If(bus.awvalid & bus.awready):
            m.d.sync += [address.eq(bus.awaddr), has_address.eq(1)]
        with m.If(bus.wvalid & bus.wready):
            m.d.sync += [word.eq(bus.wdata), whole.eq(bus.wstrb.all()), has_word.eq(1)]

        extension = word[self._bits - 1 :]
        fits = extension.all() | ~extension.any()
        to_tap = whole & fits & self._in_bank(address, registers.SHADOW)
        to_commit = whole & (address[2:] == registers.COMMIT >> 2)
        to_counter = whole & (address[2:] == registers.OVERLOADS >> 2)
        execute, store = Signal(), Signal()
        m.d.comb += [execute.eq(has_address & has_word & ~bus.bvalid), store.eq(execute & to_tap)]
        with m.If(execute):
            m.d.sync += [
                has_address.eq(0),
                has_word.eq(0),
                bus.bvalid.eq(1),
                bus.bresp.eq(Mux(to_tap | to_commit | to_counter, _OKAY, _SLVERR)),
            ]
        with m.Elif(bus.bready):
            m.d.sync += bus.bvalid.eq(0)
        for index, part in enumerate(shadow):
            chosen = store & (address[2:_WINDOW_BITS] == index)
            m.d.sync += part.eq(Mux(chosen, word[: self._bits], part.as_unsigned()))
        return execute & to_commit & word[0], execute & to_counter, word

    def _reads(
        self, m: Module, words: dict[int, Value | int], banks: dict[int, list[Signal]]
    ) -> None:
        bus = self.bus
        asked, waiting = Signal.like(bus.araddr), Signal()
        m.d.comb += bus.arready.eq(~waiting)
        with m.If(bus.arvalid & bus.arready):
            m.d.sync += [asked.eq(bus.araddr), waiting.eq(1)]

        choices = [(asked[2:] == address >> 2, word) for address, word in words.items()]
        for base, bank in banks.items():
            choices.append((self._in_bank(asked, base), _select(bank, asked[2:])))
        answer: Value | int = 0
        for chosen, word in choices:
            answer = Mux(chosen, word, answer)
        known = Cat(chosen for chosen, _ in choices).any()
        with m.If(waiting & ~bus.rvalid):
            m.d.sync += [
                waiting.eq(0),
                bus.rvalid.eq(1),
                bus.rdata.eq(answer),
                bus.rresp.eq(Mux(known, _OKAY, _SLVERR)),
            ]
        with m.Elif(bus.rready):
            m.d.sync += bus.rvalid.eq(0)
