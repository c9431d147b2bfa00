"""The stream core's feedback loop: a transposed-form filter around the quantizer."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sdchain.records.array import as_planar
from sdchain_hdl.blocks.naming import data_register, noted, wire
from sdchain_hdl.blocks.quantizer import Arithmetic, quantize
from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.parameters.registers import max_tap_norm
from sdchain_hdl.parameters.schedule import loop_grid

from .filter import Column, Filter, Strobes, Tap
from .ports import tap_names


def _divider(m: Module, name: str, count: int, tick: Value, restart: Value) -> Signal:
    """The strobe `end_NAME`, which is high on every `count`-th `tick`, and on `restart`."""
    if count == 1:
        return wire(m, f"end_{name}", restart | tick)
    position = data_register(range(count), f"position_in_{name}")
    is_last = data_register(1, f"last_in_{name}")
    end = wire(m, f"end_{name}", restart | (tick & is_last))
    with m.If(end):
        m.d.sync += [position.eq(0), is_last.eq(0)]
    with m.Elif(tick):
        m.d.sync += [position.eq(position + 1), is_last.eq(position == count - 2)]
    return end


class Loop(wiring.Component):
    """Takes the sample `x` on `step`. Its codes and overload flag are valid from the next clock.

    `end_vector` clears the filter. It is high with the step of a vector's last sample, or without a
    step after reset. With an interleave of C, the loop has C registers in series: the accumulator,
    and C - 1 pipeline registers in the adder trees.
    """

    def __init__(self, core: Parameters) -> None:
        self._core = core
        self._arithmetic = arithmetic = Arithmetic.of(core.design, max_tap_norm(core))
        super().__init__(
            {
                "step": In(1),
                "end_vector": In(1),
                **dict.fromkeys(["x_i", "x_q"], In(signed(arithmetic.input.bits))),
                **dict.fromkeys(tap_names(core.tap_delays), In(signed(core.tap_word.bits))),
                **dict.fromkeys(["code_i", "code_q"], Out(arithmetic.code_bits)),
                "overload": Out(1),
            }
        )

    def _columns(self) -> dict[int, Column]:
        """The taps that the filter needs, grouped by their delay along the row."""
        core, design = self._core, self._core.design
        taps: dict[tuple[int, ...], Tap]
        taps = {t.delay: (t.re, t.im) for t in design.require_fixed().taps if t.re or t.im}
        for delay in core.tap_delays:
            re, im = (getattr(self, name) for name in tap_names([delay]))
            taps[delay] = re, im
        rows, length = loop_grid(design)
        columns: dict[int, Column] = {}
        for delay in sorted(taps):
            row, lag = as_planar(delay)
            fits = row < rows and lag < length
            if design.array.grid[0] > design.array.grid[1] == 1:
                row, lag = lag, row
            # A single line without subarrays takes vectors of any length, so it needs every lag.
            needed = fits if core.row_length or design.subarray else row == 0
            if needed:
                columns.setdefault(lag, {})[row] = taps[delay]
        return columns

    def _strobes(self, m: Module) -> Strobes:
        """`end_row` marks the end of each subarray's row, and `end_band` of a row of subarrays."""
        core, (rows, columns) = self._core, loop_grid(self._core.design)
        end_row = end_band = self.end_vector
        if core.row_length or core.design.subarray:
            antennas = columns if core.row_length else rows * columns
            end_row = _divider(m, "row", antennas * core.interleave, self.step, self.end_vector)
        if core.row_length and 1 < rows < core.design.array.grid[0]:
            end_band = _divider(m, "band", rows * core.row_length // columns, end_row, end_band)
        return Strobes(self.step, end_row, end_band)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        arithmetic, word = self._arithmetic, self._arithmetic.accumulator
        noted(self.x_i, str(arithmetic.input))
        noted(self.x_q, str(arithmetic.input))
        accumulators = [
            data_register(signed(word.bits), f"accumulator_{rail}", f"{word}, biased")
            for rail in "iq"
        ]
        outputs = [
            quantize(m, platform, arithmetic, rail, accumulator)
            for rail, accumulator in zip("iq", accumulators, strict=True)
        ]
        codes, residues, flags = zip(*outputs, strict=True)
        m.d.comb += [self.code_i.eq(codes[0]), self.code_q.eq(codes[1])]
        m.d.comb += self.overload.eq(flags[0] | flags[1])

        feedback = Filter(m, platform, self._core, arithmetic, self._columns(), self._strobes(m))
        feedback.connect_residue(Cat(residues))
        for rail, (x, w) in enumerate(zip((self.x_i, self.x_q), accumulators, strict=True)):
            total = feedback.next_accumulator(x, rail)
            m.d.sync += w.eq(Mux(self.step, total.value.shift_left(total.shift), w))
        return m
