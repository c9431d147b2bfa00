"""The stream core: one antenna a beat."""

from collections.abc import Mapping
from functools import partial

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring

from sdchain_hdl.blocks.delay import Delays
from sdchain_hdl.blocks.naming import data_register, noted, place, wire
from sdchain_hdl.parameters.record import Parameters

from .control import place_control
from .front import place_front
from .loop import Loop
from .ports import flat_members, input_words, out_of_reset, output_bytes


class Stream(wiring.Component):
    """An input register, the loop and a skid buffer. No path leads from a stream to a stream."""

    def __init__(self, core: Parameters) -> None:
        self._core = core
        super().__init__(flat_members(core))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, formats = self._core, self._core.design.formats
        run = noted(Signal(name="run", init=1), "the skid buffer's spare place is empty")
        m.d.comb += self.s_axis_tready.eq(run & out_of_reset())

        taps: Mapping[str, Value] = self._control(m, platform, run) if core.programmable else {}
        words, valid, ends = (
            input_words(core, self.s_axis_tdata),
            self.s_axis_tvalid,
            self.s_axis_tlast,
        )
        if core.design.front:
            words, valid, ends, taps = self._front(m, platform, run, words, taps)

        x_i, x_q = (data_register(formats.input.bits, f"x_{rail}") for rail in "iq")
        x_valid, x_last = Signal(name="x_valid"), data_register(1, "x_last")
        computed = noted(Signal(name="computed"), "the loop holds a result")
        result = {name: Signal(formats.code_bits, name=name) for name in ("code_i", "code_q")}
        result["overload"] = Signal(name="overload")
        last = data_register(1, "computed_last")
        with m.If(run):
            m.d.sync += [x_i.eq(words[0]), x_q.eq(words[1]), x_last.eq(ends), last.eq(x_last)]
            m.d.sync += [x_valid.eq(valid), computed.eq(x_valid)]
        run_next = self._skid(m, run, computed, {**result, "last": last})

        # These reach every register of the loop, so they are worked out a clock ahead.
        step = noted(Signal(name="step"), "x enters the loop")
        end_vector = noted(Signal(name="end_vector", init=1), "with a last step, or after reset")
        step_next = wire(m, "step_next", Mux(run, valid, x_valid) & run_next)
        m.d.sync += step.eq(step_next)
        m.d.sync += end_vector.eq(step_next & Mux(run, ends, x_last))

        inputs = {"step": step, "end_vector": end_vector, "x_i": x_i, "x_q": x_q, **taps}
        place(m, platform, "feedback_loop", "loop", partial(Loop, core), **inputs, **result)
        return m

    def _front(
        self, m: Module, platform: object, run: Value, words: list[Value], taps: Mapping[str, Value]
    ) -> tuple[list[Value], Value, Value, Mapping[str, Value]]:
        """The loop's words, valid, last and written taps, all delayed alike by the front end."""
        core, clocks = self._core, self._core.front_latency
        controls = {"accept": self.s_axis_tvalid & run, "step": run, "last": self.s_axis_tlast}
        words = place_front(m, platform, core, words, taps, enable=self.dither_enable, **controls)
        valid = noted(
            Signal(clocks, name="front_valid"), "bit n: stage n of the front holds a beat"
        )
        with m.If(run):
            m.d.sync += valid.eq(Cat(self.s_axis_tvalid, valid))
        delays = Delays(m, platform, step=run, ram_depth=None)
        late_taps = {name: delays(tap, clocks, name) for name, tap in taps.items()}
        return words, valid[-1], delays(self.s_axis_tlast, clocks, "last"), late_taps

    def _skid(self, m: Module, run: Signal, valid: Value, fields: dict[str, Signal]) -> Value:
        """The output register and its one spare place. Gives `run` a clock early."""
        moves = wire(m, "output_moves", self.m_axis_tready | ~self.m_axis_tvalid)
        offered = wire(m, "result_offered", valid | ~run)
        run_next = wire(m, "run_next", moves | ~offered)
        spare, out = (
            {name: data_register(len(field), f"{place}_{name}") for name, field in fields.items()}
            for place in ("spare", "out")
        )
        m.d.sync += run.eq(run_next)
        with m.If(run):
            m.d.sync += [spare[name].eq(field) for name, field in fields.items()]
        with m.If(moves):
            m.d.sync += self.m_axis_tvalid.eq(offered)
            m.d.sync += [out[n].eq(Mux(run, field, spare[n])) for n, field in fields.items()]
        m.d.comb += [
            self.m_axis_tdata.eq(output_bytes([out["code_i"], out["code_q"]])),
            self.m_axis_tuser.eq(out["overload"]),
            self.m_axis_tlast.eq(out["last"]),
        ]
        return run_next

    def _control(self, m: Module, platform: object, run: Value) -> dict[str, Signal]:
        between = noted(Signal(name="between_vectors", init=1), "the last beat had tlast")
        with m.If(self.s_axis_tvalid & run):
            m.d.sync += between.eq(self.s_axis_tlast)
        # While the input is ready, the beat before it enters the accumulator on this edge.
        return place_control(m, platform, self._core, self, boundary=between & run)
