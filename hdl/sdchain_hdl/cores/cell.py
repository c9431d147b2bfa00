"""One antenna of the chain."""

from amaranth.hdl import Cat, Module, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sdchain_hdl.blocks.adders import Adders, Coefficient, Term
from sdchain_hdl.blocks.delay import Delays
from sdchain_hdl.blocks.naming import data_register, noted, wire
from sdchain_hdl.blocks.quantizer import Arithmetic, quantize
from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.parameters.registers import any_tap_norm

from .ports import delay_name, tap_names


def result_bits(core: Parameters) -> int:
    """A result is the I code, the Q code and the overload flag, from bit 0."""
    return 2 * core.design.formats.code_bits + 1


def tap_ports(core: Parameters) -> dict[str, wiring.Member]:
    """The inputs for those taps that are written and reach an antenna."""
    names = tap_names(core.schedule.taps) if core.programmable else []
    return dict.fromkeys(names, In(signed(core.tap_word.bits)))


class Cell(wiring.Component):
    """Modulates `x` on every clock, given one residue for each tap, `residue_from...`.

    The `result` stands a cell's time later. `residue_toN` is timed for the cells N diagonals on.
    """

    def __init__(self, core: Parameters) -> None:
        self._core = core
        self._arithmetic = arithmetic = Arithmetic.of(core.design, any_tap_norm(core))
        schedule, residue = core.schedule, 2 * arithmetic.residue.bits
        super().__init__(
            {
                "x": In(2 * arithmetic.input.bits),
                **{f"residue_from{delay_name(delay)}": In(residue) for delay in schedule.taps},
                **tap_ports(core),
                "result": Out(result_bits(self._core)),
                **{f"residue_to{distance}": Out(residue) for distance in schedule.distances},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        arithmetic, schedule = self._arithmetic, self._core.schedule
        delays = Delays(m, platform)
        adders, stages = Adders(delays, schedule.cell), schedule.cell.stages
        inputs = rails(m, noted(self.x, f"{{Q, I}}, each {arithmetic.input}"))
        products = [self._factors(m, delay, parts) for delay, parts in schedule.taps.items()]

        outputs = []
        for rail, (r, x) in enumerate(zip("iq", inputs, strict=True)):
            terms = [adders.add(*arithmetic.input_terms(x), f"x_biased_{r}")]
            for factor, tap in products:
                terms += adders.complex_product(factor, tap, rail)
            total = adders.at(adders.total(terms, f"total_{r}", positive=True), stages - 1)
            w = Signal(signed(arithmetic.accumulator.bits), name=f"accumulator_{r}")
            noted(w, f"{arithmetic.accumulator}, biased")
            m.d.comb += w.eq(total.value.shift_left(total.shift))
            code, residue, flag = quantize(m, platform, arithmetic, r, w)
            if schedule.late_codes:
                code, _, flag = quantize(m, platform, arithmetic, f"{r}_d1", delays(w, 1, w.name))
            outputs.append((code, residue, flag))
        codes, residues, flags = zip(*outputs, strict=True)

        result = data_register(len(self.result), "held_result")
        m.d.sync += result.eq(Cat(*codes, flags[0] | flags[1]))
        clocks = stages + schedule.late_codes
        noted(self.result, f"{{overload, Q code, I code}}, {clocks} clocks after x")
        m.d.comb += self.result.eq(result)
        line, age = Cat(residues), 0
        for distance in schedule.distances:
            needed = 1 + (distance - 1) * stages
            line, age = delays(line, needed - age, "residue", age=age), needed
            port = getattr(self, f"residue_to{distance}")
            m.d.comb += noted(port, f"this cell's, {distance * stages} clocks after x").eq(line)
        return m

    def _factors(
        self, m: Module, delay: tuple[int, ...], parts: tuple[int, int] | None
    ) -> tuple[tuple[Term, Term], tuple[Coefficient, Coefficient]]:
        """A neighbour's residue and its tap. A multiplier takes the first stage's two levels."""
        port = getattr(self, f"residue_from{delay_name(delay)}")
        noted(port, f"{{Q, I}}, each {self._arithmetic.residue}, for the tap at {list(delay)}")
        shift, level = self._arithmetic.product_shift, int(parts is None)
        i, q = (Term.of(rail, shift=shift, level=level) for rail in rails(m, port))
        re, im = parts or (getattr(self, name) for name in tap_names([delay]))
        return (i, q), (re, im)


def rails(m: Module, pair: Signal) -> list[Signal]:
    """I and Q of a pair, each signed and named."""
    halves: dict[str, Value] = {"i": pair[: len(pair) // 2], "q": pair[len(pair) // 2 :]}
    return [wire(m, f"{pair.name}_{rail}", half.as_signed()) for rail, half in halves.items()]
