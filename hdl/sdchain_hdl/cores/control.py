"""The AXI4-Lite registers of a programmable core."""

from functools import partial
from types import SimpleNamespace

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sdchain_hdl.blocks.naming import instantiate, noted, wire
from sdchain_hdl.parameters import registers
from sdchain_hdl.parameters.record import REGISTER_BITS, Parameters

from .ports import AXI_LITE, BUS_PORTS, tap_names

_OKAY, _SLVERR = 0b00, 0b10
_BANK_ADDRESS_BITS = 14
_TERMS_PER_STAGE = 4


def _count_flags(m: Module, flags: Value) -> tuple[Value, int]:
    """A pipelined count of the flags that are high. Returns the count and its latency in clocks."""
    if len(flags) == 1:
        return flags, 0
    held = Signal(len(flags), name="held_flags")
    m.d.sync += held.eq(flags)
    counts, clocks = [(flag, n, n) for n, flag in enumerate(held)], 1
    while len(counts) > 1:
        groups = [counts[n : n + _TERMS_PER_STAGE] for n in range(0, len(counts), _TERMS_PER_STAGE)]
        counts, clocks = [], clocks + 1
        for group in groups:
            (first, low, _), *others = group
            high = group[-1][2]
            count = Signal(range(high - low + 2), name=f"flags{low}_to{high}_d{clocks}")
            m.d.sync += count.eq(sum((other for other, _, _ in others), first))
            counts.append((count, low, high))
    return counts[0][0], clocks


def _address_matches(address: Value, register: int) -> Value:
    return address[2:] == register >> 2


class Control(wiring.Component):
    """The tap registers and the overload counter.

    A commit copies the shadow bank at once, so software may go on writing the shadow bank. A chain
    uses the copy at once, and a stream core from the next clock on which `boundary` is high.
    `flags_taken` has the overload flags of the output beat that the sink accepts.
    """

    def __init__(self, core: Parameters) -> None:
        self._bits, self._waits_for_boundary = core.tap_word.bits, core.arch == "stream"
        self._names = tap_names(core.tap_delays)
        self._reset_values = registers.tap_parts(core, core.design)
        super().__init__(
            {
                **BUS_PORTS,
                **({"boundary": In(1)} if self._waits_for_boundary else {}),
                "flags_taken": In(core.lanes),
                **dict.fromkeys(self._names, Out(signed(self._bits))),
            }
        )
        self._bus = SimpleNamespace(**{n: getattr(self, f"s_axil_{n}") for n in AXI_LITE.members})

    def _bank(self, bank: str) -> list[Signal]:
        return [
            Signal(signed(self._bits), name=f"{bank}_{name}", init=part)
            for name, part in zip(self._names, self._reset_values, strict=True)
        ]

    def _in_bank(self, address: Value, base: int) -> Value:
        bank, index = address[_BANK_ADDRESS_BITS:], address[2:_BANK_ADDRESS_BITS]
        return (bank == base >> _BANK_ADDRESS_BITS) & (index < len(self._reset_values))

    def _index(self, address: Value) -> Value:
        return address[2 : 2 + (len(self._reset_values) - 1).bit_length()]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        flag_count, self._count_latency = _count_flags(m, self.flags_taken)
        shadow, committed = self._bank("shadow"), self._bank("committed")
        commit, load, word = self._write_channels(m, shadow)
        with m.If(commit):
            m.d.sync += [copy.eq(part) for copy, part in zip(committed, shadow, strict=True)]
        active, pending = committed, 0
        if self._waits_for_boundary:
            active, pending = self._bank("active"), Signal(name="commit_pending")
            m.d.sync += pending.eq(commit | (pending & ~self.boundary))
            with m.If(self.boundary):
                m.d.sync += [copy.eq(part) for copy, part in zip(active, committed, strict=True)]
        m.d.comb += [getattr(self, n).eq(part) for n, part in zip(self._names, active, strict=True)]

        overloads = Signal(REGISTER_BITS, name="overloads")
        # A write loads any value, so that a test can reach the upper bits and the saturation.
        # `load` arrives too late to select an adder's input, so it selects between two adders.
        loaded = wire(m, "word_plus_flags", word + flag_count)
        incremented = wire(m, "overloads_plus_flags", overloads + flag_count)
        unclamped = wire(m, "overloads_unclamped", Mux(load, loaded, incremented))
        m.d.sync += overloads.eq(Mux(unclamped[-1], 2**REGISTER_BITS - 1, unclamped[:-1]))

        words = {
            registers.ID: registers.IDENTITY,
            registers.TAP_COUNT: len(self._reset_values) // 2,
            registers.COMMIT: pending,
            registers.OVERLOADS: overloads,
        }
        self._read_channels(m, words, {registers.SHADOW: shadow, registers.ACTIVE: active})
        return m

    def _when_counter_ready(
        self, m: Module, name: str, request: Value, for_counter: Value
    ) -> Value:
        """The `request` strobe, delayed if the access is to the overload counter.

        The delay lets the overload flags that are still in the counting pipeline reach the counter.
        """
        if not self._count_latency:
            return request
        age = noted(
            Signal(self._count_latency, name=f"{name}_age"), "bit n: pending for over n clocks"
        )
        m.d.sync += age.eq(Mux(request, Cat(1, age), 0))
        return request & (age[-1] | ~for_counter)

    def _write_channels(self, m: Module, shadow: list[Signal]) -> tuple[Value, Value, Value]:
        """Build the write channels. Returns the commit and counter-load strobes, and the data."""
        bus = self._bus
        word = Signal.like(bus.wdata, name="write_word")
        part_index = Signal(len(self._index(bus.awaddr)), name="write_index")
        all_bytes, has_address, has_word = (
            Signal(name=name) for name in ("write_is_whole", "has_address", "has_word")
        )
        # An address is decoded as it arrives, which keeps that off the counter's carry chain.
        at_tap, at_commit, at_counter = (
            Signal(name=f"write_is_at_{name}") for name in ("tap", "commit", "counter")
        )
        m.d.comb += [bus.awready.eq(~has_address), bus.wready.eq(~has_word)]
        with m.If(bus.awvalid & bus.awready):
            m.d.sync += [
                has_address.eq(1),
                part_index.eq(self._index(bus.awaddr)),
                at_tap.eq(self._in_bank(bus.awaddr, registers.SHADOW)),
                at_commit.eq(_address_matches(bus.awaddr, registers.COMMIT)),
                at_counter.eq(_address_matches(bus.awaddr, registers.OVERLOADS)),
            ]
        with m.If(bus.wvalid & bus.wready):
            m.d.sync += [word.eq(bus.wdata), all_bytes.eq(bus.wstrb.all()), has_word.eq(1)]

        extension = word[self._bits - 1 :]
        fits = wire(m, "word_fits_tap", extension.all() | ~extension.any())
        to_tap = wire(m, "to_tap", all_bytes & fits & at_tap)
        to_commit = wire(m, "to_commit", all_bytes & at_commit)
        to_counter = wire(m, "to_counter", all_bytes & at_counter)
        due = self._when_counter_ready(m, "write", has_address & has_word, at_counter)
        execute = wire(m, "execute_write", due & ~bus.bvalid)
        with m.If(execute):
            m.d.sync += [
                has_address.eq(0),
                has_word.eq(0),
                bus.bvalid.eq(1),
                bus.bresp.eq(Mux(to_tap | to_commit | to_counter, _OKAY, _SLVERR)),
            ]
        with m.Elif(bus.bready):
            m.d.sync += bus.bvalid.eq(0)
        with m.If(execute & to_tap), m.Switch(part_index):
            for index, part in enumerate(shadow):
                with m.Case(index):
                    m.d.sync += part.eq(word)
        commit = wire(m, "commit", execute & to_commit & word[0])
        return commit, wire(m, "load_counter", execute & to_counter), word

    def _read_channels(
        self, m: Module, words: dict[int, Value | int], banks: dict[int, list[Signal]]
    ) -> None:
        """Build the read channels, for single `words` and for `banks` of taps, by address."""
        bus = self._bus
        address, has_read = Signal.like(bus.araddr, name="read_address"), Signal(name="has_read")
        m.d.comb += bus.arready.eq(~has_read)
        with m.If(bus.arvalid & bus.arready):
            m.d.sync += [address.eq(bus.araddr), has_read.eq(1)]

        due = self._when_counter_ready(
            m, "read", has_read, _address_matches(address, registers.OVERLOADS)
        )
        execute = wire(m, "execute_read", due & ~bus.rvalid)
        with m.If(execute):
            m.d.sync += [has_read.eq(0), bus.rvalid.eq(1), bus.rdata.eq(0), bus.rresp.eq(_SLVERR)]
            for register, word in words.items():
                with m.If(_address_matches(address, register)):
                    m.d.sync += [bus.rresp.eq(_OKAY), bus.rdata.eq(word)]
            for base, bank in banks.items():
                with m.If(self._in_bank(address, base)):
                    m.d.sync += bus.rresp.eq(_OKAY)
                    with m.Switch(self._index(address)):
                        for index, part in enumerate(bank):
                            with m.Case(index):
                                m.d.sync += bus.rdata.eq(part)
        with m.Elif(bus.rready):
            m.d.sync += bus.rvalid.eq(0)


def add_control(
    m: Module, platform: object, core: Parameters, top: wiring.Component, **boundary: Value
) -> dict[str, Signal]:
    """Instantiate the registers on the bus of the `top` module. Returns the active taps by name."""
    shape = signed(core.tap_word.bits)
    taps = {name: Signal(shape, name=name) for name in tap_names(core.tap_delays)}
    taken = top.m_axis_tvalid if core.free_running else top.m_axis_tvalid & top.m_axis_tready
    ports = {name: getattr(top, name) for name in BUS_PORTS}
    ports |= {**boundary, "flags_taken": Mux(taken, top.m_axis_tuser, 0), **taps}
    instantiate(m, platform, "registers", "control", partial(Control, core), **ports)
    return taps
