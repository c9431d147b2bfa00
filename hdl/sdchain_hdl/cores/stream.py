"""The stream core: one antenna per beat."""

from collections.abc import Mapping
from functools import partial

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import wiring

from sdchain_hdl.blocks.delay import Delays
from sdchain_hdl.blocks.naming import data_register, instantiate, noted, wire
from sdchain_hdl.parameters.record import Parameters

from .control import add_control
from .front import add_front_end
from .loop import Loop
from .ports import flat_members, input_words, out_of_reset, output_bytes


class Stream(wiring.Component):
    """An input register, the loop and a skid buffer.

    There is no combinational path from any stream input to any stream output.
    """

    def __init__(self, core: Parameters) -> None:
        self._core = core
        super().__init__(flat_members(core))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, formats = self._core, self._core.design.formats
        run = noted(Signal(name="run", init=1), "pipeline enable: the skid buffer has room")
        m.d.comb += self.s_axis_tready.eq(run & out_of_reset())

        taps: Mapping[str, Value] = self._add_control(m, platform, run) if core.programmable else {}
        words = input_words(core, self.s_axis_tdata)
        valid, in_last = self.s_axis_tvalid, self.s_axis_tlast
        if core.design.front:
            words, valid, in_last, taps = self._add_front_end(m, platform, run, words, taps)

        x_i, x_q = (data_register(formats.input.bits, f"x_{rail}") for rail in "iq")
        x_valid, x_last = Signal(name="x_valid"), data_register(1, "x_last")
        computed = noted(Signal(name="computed"), "valid bit of the loop's result")
        result = {name: Signal(formats.code_bits, name=name) for name in ("code_i", "code_q")}
        result["overload"] = Signal(name="overload")
        computed_last = data_register(1, "computed_last")
        with m.If(run):
            m.d.sync += [x_i.eq(words[0]), x_q.eq(words[1]), x_last.eq(in_last)]
            m.d.sync += computed_last.eq(x_last)
            m.d.sync += [x_valid.eq(valid), computed.eq(x_valid)]
        run_next = self._skid_buffer(m, run, computed, {**result, "last": computed_last})

        # These two fan out to every register of the loop, so they are computed a clock ahead.
        step = noted(Signal(name="step"), "x enters the loop")
        end_vector = noted(
            Signal(name="end_vector", init=1), "high on a vector's last step, and after reset"
        )
        step_next = wire(m, "step_next", Mux(run, valid, x_valid) & run_next)
        m.d.sync += step.eq(step_next)
        m.d.sync += end_vector.eq(step_next & Mux(run, in_last, x_last))

        inputs = {"step": step, "end_vector": end_vector, "x_i": x_i, "x_q": x_q, **taps}
        instantiate(m, platform, "feedback_loop", "loop", partial(Loop, core), **inputs, **result)
        return m

    def _add_front_end(
        self, m: Module, platform: object, run: Value, words: list[Value], taps: Mapping[str, Value]
    ) -> tuple[list[Value], Value, Value, Mapping[str, Value]]:
        """Add the front end. Returns its words, and valid, last and the taps delayed to match."""
        core, clocks = self._core, self._core.front_latency
        controls = {"accept": self.s_axis_tvalid & run, "step": run, "last": self.s_axis_tlast}
        words = add_front_end(m, platform, core, words, taps, enable=self.dither_enable, **controls)
        valid = noted(
            Signal(clocks, name="front_valid"), "bit n: stage n of the front holds a beat"
        )
        with m.If(run):
            m.d.sync += valid.eq(Cat(self.s_axis_tvalid, valid))
        delays = Delays(m, platform, step=run, ram_depth=None)
        delayed_taps = {name: delays(tap, clocks, name) for name, tap in taps.items()}
        return words, valid[-1], delays(self.s_axis_tlast, clocks, "last"), delayed_taps

    def _skid_buffer(
        self, m: Module, run: Signal, valid: Value, fields: dict[str, Signal]
    ) -> Value:
        """The output register and one spare register. Returns the next value of `run`."""
        moves = wire(m, "output_moves", self.m_axis_tready | ~self.m_axis_tvalid)
        offered = wire(m, "result_offered", valid | ~run)
        run_next = wire(m, "run_next", moves | ~offered)
        spare, out = (
            {name: data_register(len(field), f"{prefix}_{name}") for name, field in fields.items()}
            for prefix in ("spare", "out")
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

    def _add_control(self, m: Module, platform: object, run: Value) -> dict[str, Signal]:
        between = noted(Signal(name="between_vectors", init=1), "the last beat had tlast")
        with m.If(self.s_axis_tvalid & run):
            m.d.sync += between.eq(self.s_axis_tlast)
        # The taps may change on the edge at which a vector's last beat enters the loop: that beat
        # still sees the old taps.
        return add_control(m, platform, self._core, self, boundary=between & run)
