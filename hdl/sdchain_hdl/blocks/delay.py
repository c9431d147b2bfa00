"""Delay lines, in flip-flops or in RAM."""

from dataclasses import dataclass, field
from functools import partial

from amaranth.hdl import Const, Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from .naming import ALWAYS, data_register, noted, place

RAM_DEPTH = 8


def ram(
    m: Module, depth: int, word: Value, tail: Value, head: Value, write: Value, read: Value
) -> Signal:
    """A RAM that takes `word` at `tail`, and its read register, which takes the word at `head`.

    It is never read at the address being written, nor is a word used before it is written.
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
    """A delay of `top` + 2 steps in a RAM, for a constant `top` from 1 to `depth` - 1.

    A `gated` ring moves on `step`, and gives zeros until it has filled after `clear`, since RAM
    itself cannot be cleared. Any other moves on every clock, and a reset spoils what it holds.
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
        held = data_register(len(oldest), "held", "keeps the RAM's slow output from any logic")
        m.d.comb += self.late.eq(held)
        turn = [tail.eq(head), head.eq(Mux(head == self.top, 0, head + 1))]
        if not self._gated:
            m.d.sync += [*turn, held.eq(oldest)]
            return m
        filled = data_register(1, "filled", "every word was written since the clear")
        with m.If(self.clear):
            m.d.sync += [tail.eq(0), head.eq(1), filled.eq(0), held.eq(0)]
        with m.Elif(step):
            m.d.sync += [*turn, filled.eq(filled | (head == 0)), held.eq(Mux(filled, oldest, 0))]
        return m


@dataclass
class Delays:
    """Makes registers in `m` that move on `step` and return to zero on `clear`.

    With neither, they run on every clock. Reset does not reach them, except through `clear`.
    """

    m: Module
    platform: object = None
    step: Value | None = None
    clear: Value | None = None
    ram_depth: int | None = field(default=RAM_DEPTH, kw_only=True)

    def __call__(self, value: Value, steps: int, name: str, *, age: int = 0) -> Value:
        """`value` after `steps` more steps. If it is `name` after `age`, that is `name_dN`."""
        if self.ram_depth is not None and steps >= self.ram_depth:
            return self._in_ram(value, steps, f"{name}_d{age + steps}")
        for later in range(age + 1, age + steps + 1):
            register = data_register(value.shape(), f"{name}_d{later}")
            if self.step is not None:
                value = Mux(self.step, value, register)
            if self.clear is not None:
                value = Mux(self.clear, 0, value)
            self.m.d.sync += register.eq(value)
            value = register
        return value

    def _in_ram(self, value: Value, steps: int, name: str) -> Signal:
        gated = self.step is not None
        # A chain has lines of many lengths, which share a module for each power of two.
        depth = steps - 1 if gated else 1 << (steps - 2).bit_length()
        late = Signal(value.shape(), name=name)
        place(
            self.m,
            self.platform,
            f"{name}_ring",
            f"ring{depth}x{len(value)}",
            partial(Ring, len(value), depth, gated=gated),
            top=Const(steps - 2, range(depth)),
            **({"step": self.step, "clear": self.clear} if gated else {}),
            word=value,
            late=late,
        )
        return late
