"""The stream core: one antenna a beat."""

from amaranth.hdl import Module, Mux, Signal, Value
from amaranth.lib import wiring

from sdchain_hdl.blocks.buffers import Skid
from sdchain_hdl.blocks.hints import hinted
from sdchain_hdl.parameters.record import Parameters

from .control import Control
from .loop import Loop
from .ports import members, output_beat


class Stream(wiring.Component):
    """An input register, the loop and a skid buffer. No path leads from a port to a port."""

    def __init__(self, core: Parameters) -> None:
        self._core = core
        super().__init__(members(core))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.loop = loop = Loop(self._core)
        m.submodules.skid = skid = Skid(output_beat(self._core))
        wiring.connect(m, skid.o, wiring.flipped(self.o))
        run = skid.i.ready
        m.d.comb += self.i.ready.eq(run)

        def entering(value: Value, name: str, *, reset_less: bool = True) -> tuple[Signal, Value]:
            """One field of the input register, and what it will hold after this clock."""
            register = Signal(len(value), name=name, reset_less=reset_less)
            coming = Mux(run, value, register)
            m.d.sync += register.eq(coming)
            return register, coming

        x, _ = entering(self.i.p.samples.as_value(), "entry_x")
        valid, valid_next = entering(self.i.valid, "entry_valid", reset_less=False)
        _, last_next = entering(self.i.p.last, "entry_last")

        # These reach every register of the loop, so they are worked out a clock ahead.
        step, end_vector = Signal(), Signal(init=1)
        stepping = valid_next & skid.ready_next
        m.d.sync += [step.eq(stepping), end_vector.eq(stepping & last_next)]
        end_row = Signal(init=1)
        if length := self._core.row_length:
            _, edge_next = entering(self._row_edge(m, length * self._core.interleave), "entry_edge")
            m.d.sync += end_row.eq(stepping & edge_next)
        else:
            m.d.comb += end_row.eq(end_vector)

        computed = Signal()
        m.d.sync += computed.eq(Mux(run, valid, computed))
        roles = {"step": step, "end_row": end_row, "end_vector": end_vector, "computed": computed}
        for role, signal in {**roles, "x": x, "valid": valid, "overload": loop.overload}.items():
            hinted(signal, role)
        m.d.comb += [
            loop.x.eq(x),
            loop.step.eq(step),
            loop.end_row.eq(end_row),
            loop.end_vector.eq(end_vector),
            skid.i.p.codes.eq(loop.codes),
            skid.i.p.overload.eq(loop.overload),
            skid.i.p.last.eq(loop.last),
            skid.i.valid.eq(computed),
        ]
        if self._core.programmable:
            self._add_control(m, loop)
        return m

    def _row_edge(self, m: Module, beats: int) -> Value:
        """Whether the beat on offer is the last of its row."""
        position = Signal(range(beats))
        edge = self.i.p.last | (position == beats - 1)
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += position.eq(Mux(edge, 0, position + 1))
        return edge

    def _add_control(self, m: Module, loop: Loop) -> None:
        m.submodules.control = control = Control(self._core)
        wiring.connect(m, wiring.flipped(self.bus), control.bus)
        between = Signal(init=1)
        with m.If(self.i.valid & self.i.ready):
            m.d.sync += between.eq(self.i.p.last)
        m.d.comb += [
            # While the input is ready, the beat before it enters the accumulator on this edge.
            control.boundary.eq(between & self.i.ready),
            control.overloaded.eq(self.o.valid & self.o.ready & self.o.p.overload),
            loop.taps.eq(control.taps),
        ]
