"""Delay lines, in flip-flops or in RAM."""

from dataclasses import dataclass, field
from functools import partial

from amaranth.hdl import Const, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from .naming import ALWAYS, data_register, instantiate, noted

RAM_DEPTH = 8


def ram(
    m: Module, depth: int, word: Value, tail: Value, head: Value, write: Value, read: Value
) -> Signal:
    """Add a RAM that writes `word` at `tail` and reads at `head`. Returns its read register.

    The caller must never read the address that is being written, or use a word before writing it.
    """
    m.submodules.words = words = memory.Memory(
        shape=len(word), depth=depth, init=[], attrs={"no_rw_check": 1}
    )
    writer, reader = words.write_port(), words.read_port()
    for verb, port, address, enable in ("write", writer, tail, write), ("read", reader, head, read):
        port.addr.name, port.en.name = f"{verb}_address", f"{verb}_enable"
        port.data.name = f"{verb}_word"
        m.d.comb += [port.addr.eq(address), port.en.eq(enable)]
        if isinstance(enable, Const) and enable.value:
            port.en.attrs[ALWAYS] = 1
    m.d.comb += writer.data.eq(word)
    return reader.data


class Ring(wiring.Component):
    """A ring buffer that delays by `top` + 2 steps, for a constant `top` from 1 to `depth` - 1.

    A `gated` ring advances on `step`. RAM cannot be cleared, so after `clear` the ring outputs
    zeros until it has filled again. An ungated ring advances on every clock, and a reset
    invalidates its contents.
    """

    def __init__(self, width: int, depth: int, *, gated: bool) -> None:
        self._depth, self._gated = depth, gated
        gates = {"step": In(1), "clear": In(1)} if gated else {}
        super().__init__({"top": In(range(depth)), **gates, "word": In(width), "late": Out(width)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        noted(self.top, "the last address in use, a constant")
        noted(self.late, f"word, top + 2 {'steps' if self._gated else 'clocks'} later")
        tail = Signal(self.top.shape(), name="tail", reset_less=self._gated)
        head = Signal(self.top.shape(), name="head", reset_less=self._gated, init=1)
        step = self.step if self._gated else Const(1)
        oldest = ram(m, self._depth, self.word, tail, head, step, step)
        held = data_register(len(oldest), "held", "registers the RAM's slow output")
        m.d.comb += self.late.eq(held)
        advance = [tail.eq(head), head.eq(Mux(head == self.top, 0, head + 1))]
        if not self._gated:
            m.d.sync += [*advance, held.eq(oldest)]
            return m
        filled = data_register(1, "filled", "every word was written since the clear")
        with m.If(self.clear):
            m.d.sync += [tail.eq(0), head.eq(1), filled.eq(0), held.eq(0)]
        with m.Elif(step):
            m.d.sync += [*advance, filled.eq(filled | (head == 0)), held.eq(Mux(filled, oldest, 0))]
        return m


@dataclass
class Delays:
    """Builds delay lines in `m` that advance on `step` and are zeroed by `clear`.

    Without `step`, they advance on every clock. They have no reset other than `clear`. A line of
    `ram_depth` steps or more is built in RAM.
    """

    m: Module
    platform: object = None
    step: Value | None = None
    clear: Value | None = None
    ram_depth: int | None = field(default=RAM_DEPTH, kw_only=True)

    def __call__(self, value: Value, steps: int, name: str, *, age: int = 0) -> Value:
        """`value`, delayed by `steps` steps.

        `value` is taken to be the signal `name` already delayed by `age`. The result is called
        `name_dN`, where N is the total delay.
        """
        if self.ram_depth is not None and steps >= self.ram_depth:
            return self._in_ram(value, steps, f"{name}_d{age + steps}")
        for delay in range(age + 1, age + steps + 1):
            register = data_register(value.shape(), f"{name}_d{delay}")
            if self.step is not None:
                value = Mux(self.step, value, register)
            if self.clear is not None:
                value = Mux(self.clear, 0, value)
            self.m.d.sync += register.eq(value)
            value = register
        return value

    def _in_ram(self, value: Value, steps: int, name: str) -> Signal:
        gated = self.step is not None
        # A chain has lines of many lengths. Rounding up to a power of two lets them share modules.
        depth = steps - 1 if gated else 1 << (steps - 2).bit_length()
        delayed = Signal(value.shape(), name=name)
        instantiate(
            self.m,
            self.platform,
            f"{name}_ring",
            f"ring{depth}x{len(value)}",
            partial(Ring, len(value), depth, gated=gated),
            top=Const(steps - 2, range(depth)),
            **({"step": self.step, "clear": self.clear} if gated else {}),
            word=value,
            late=delayed,
        )
        return delayed
