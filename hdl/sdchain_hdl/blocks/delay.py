"""Delay lines, in flip-flops or in RAM."""

from dataclasses import dataclass, field

from amaranth.hdl import Module, Mux, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

from .hints import hinted

RAM_DEPTH = 8


def ram(width: int, depth: int) -> memory.Memory:
    """A memory that is never read at the address being written, nor used before it is written."""
    return memory.Memory(shape=width, depth=depth, init=[], attrs={"no_rw_check": 1})


class RamDelay(wiring.Component):
    """A delay of `top` + 2 steps in a ring of `depth` words, for a constant `top` of 1 or more.

    It gives zeros until it has filled after `clear`, since RAM itself cannot be cleared.
    """

    def __init__(self, width: int, depth: int) -> None:
        self._depth = depth
        super().__init__(
            {
                "i": In(width),
                "o": Out(width),
                "top": In(range(depth)),
                "step": In(1),
                "clear": In(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.ring = ring = ram(len(self.i), self._depth)
        write, read = ring.write_port(), ring.read_port()
        tail, head = Signal.like(self.top), Signal.like(self.top, init=1)
        filled = Signal()
        m.d.comb += [write.addr.eq(tail), write.data.eq(self.i), write.en.eq(self.step)]
        m.d.comb += [read.addr.eq(head), read.en.eq(self.step)]
        with m.If(self.clear):
            m.d.sync += [tail.eq(0), head.eq(1), filled.eq(0), self.o.eq(0)]
        with m.Elif(self.step):
            m.d.sync += [
                tail.eq(head),
                head.eq(Mux(head == self.top, 0, head + 1)),
                filled.eq(filled | (head == 0)),
                self.o.eq(Mux(filled, read.data, 0)),
            ]
        return m


@dataclass
class Delays:
    """Makes registers in `m` that move on `step` and return to zero on `clear`.

    With neither, they run on every clock. Reset does not reach them, except through `clear`.
    """

    m: Module
    step: Value | None = None
    clear: Value | None = None
    ram_depth: int | None = field(default=RAM_DEPTH, kw_only=True)

    def __call__(self, value: Value, steps: int, name: str, *hint: object) -> Value:
        """`value` as it was `steps` steps ago. Flip-flops carry the `hint`."""
        if self.ram_depth is not None and steps >= self.ram_depth:
            return self._in_ram(value, steps, name)
        for age in range(1, steps + 1):
            register = Signal(value.shape(), name=f"{name}_d{age}", reset_less=True)
            if hint:
                hinted(register, *hint)
            if self.step is not None:
                value = Mux(self.step, value, register)
            if self.clear is not None:
                value = Mux(self.clear, 0, value)
            self.m.d.sync += register.eq(value)
            value = register
        return value

    def _in_ram(self, value: Value, steps: int, name: str) -> Value:
        self.m.submodules[f"{name}_ram"] = line = RamDelay(len(value), steps - 1)
        self.m.d.comb += [
            line.i.eq(value),
            line.top.eq(steps - 2),
            line.step.eq(1 if self.step is None else self.step),
            line.clear.eq(0 if self.clear is None else self.clear),
        ]
        return line.o.as_signed() if value.shape().signed else line.o
