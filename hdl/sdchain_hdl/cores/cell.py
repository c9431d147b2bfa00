"""The chain's cell, which modulates one antenna."""

from amaranth.hdl import Cat, Module, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sdchain_hdl.blocks.adders import Adders, Coefficient, Term
from sdchain_hdl.blocks.delay import Delays
from sdchain_hdl.blocks.naming import data_register, noted, wire
from sdchain_hdl.blocks.quantizer import Arithmetic, quantize
from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.parameters.registers import max_tap_norm

from .ports import delay_name, tap_names


def result_bits(core: Parameters) -> int:
    """The width of a result: the I code, the Q code and the overload flag, from bit 0 up."""
    return 2 * core.design.formats.code_bits + 1


def tap_ports(core: Parameters) -> dict[str, wiring.Member]:
    """The input ports for the programmable taps whose delay fits within the loop's grid."""
    names = tap_names(core.schedule.taps) if core.programmable else []
    return dict.fromkeys(names, In(signed(core.tap_word.bits)))


class Cell(wiring.Component):
    """Modulates `x` on every clock, given one neighbour's residue for each tap, `residue_fromD`.

    `result` follows after the cell's pipeline latency. `residue_toN` is this cell's residue,
    delayed for the cells that are N diagonals further on.
    """

    def __init__(self, core: Parameters) -> None:
        self._core = core
        self._arithmetic = arithmetic = Arithmetic.of(core.design, max_tap_norm(core))
        schedule, residue = core.schedule, 2 * arithmetic.residue.bits
        super().__init__(
            {
                "x": In(2 * arithmetic.input.bits),
                **{f"residue_from{delay_name(delay)}": In(residue) for delay in schedule.taps},
                **tap_ports(core),
                "result": Out(result_bits(core)),
                **{f"residue_to{distance}": Out(residue) for distance in schedule.distances},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        arithmetic, schedule = self._arithmetic, self._core.schedule
        delays = Delays(m, platform)
        adders, stages = Adders(delays, schedule.cell), schedule.cell.stages
        inputs = split_rails(m, noted(self.x, f"{{Q, I}}, each {arithmetic.input}"))
        products = [self._factors(m, delay, parts) for delay, parts in schedule.taps.items()]

        outputs = []
        for rail, (iq, x) in enumerate(zip("iq", inputs, strict=True)):
            terms = [adders.add(*arithmetic.input_terms(x), f"x_biased_{iq}")]
            for factor, tap in products:
                terms += adders.complex_product(factor, tap, rail)
            total = adders.at(adders.total(terms, f"total_{iq}", positive=True), stages - 1)
            accumulator = Signal(signed(arithmetic.accumulator.bits), name=f"accumulator_{iq}")
            noted(accumulator, f"{arithmetic.accumulator}, biased")
            m.d.comb += accumulator.eq(total.value.shift_left(total.shift))
            code, residue, flag = quantize(m, platform, arithmetic, iq, accumulator)
            if schedule.late_codes:
                delayed = delays(accumulator, 1, accumulator.name)
                code, _, flag = quantize(m, platform, arithmetic, f"{iq}_d1", delayed)
            outputs.append((code, residue, flag))
        codes, residues, flags = zip(*outputs, strict=True)

        result = data_register(len(self.result), "held_result")
        m.d.sync += result.eq(Cat(*codes, flags[0] | flags[1]))
        clocks = stages + schedule.code_delay
        noted(self.result, f"{{overload, Q code, I code}}, {clocks} clocks after x")
        m.d.comb += self.result.eq(result)
        line, age = Cat(residues), 0
        for distance in schedule.distances:
            needed = 1 + (distance - 1) * stages
            line, age = delays(line, needed - age, "residue", age=age), needed
            port = getattr(self, f"residue_to{distance}")
            noted(port, f"this cell's residue, {distance * stages} clocks after x")
            m.d.comb += port.eq(line)
        return m

    def _factors(
        self, m: Module, delay: tuple[int, ...], parts: tuple[int, int] | None
    ) -> tuple[tuple[Term, Term], tuple[Coefficient, Coefficient]]:
        """A neighbour's residue and the tap that multiplies it.

        For a programmable tap, the residue starts at level 1, so the multiplier fills the first
        stage.
        """
        port = getattr(self, f"residue_from{delay_name(delay)}")
        noted(port, f"{{Q, I}}, each {self._arithmetic.residue}, for the tap at {list(delay)}")
        shift, level = self._arithmetic.product_shift, 1 if parts is None else 0
        i, q = (Term.of(rail, shift=shift, level=level) for rail in split_rails(m, port))
        re, im = parts or (getattr(self, name) for name in tap_names([delay]))
        return (i, q), (re, im)


def split_rails(m: Module, pair: Signal) -> list[Signal]:
    """Split a {Q, I} word into named, signed wires for I and Q."""
    halves: dict[str, Value] = {"i": pair[: len(pair) // 2], "q": pair[len(pair) // 2 :]}
    return [wire(m, f"{pair.name}_{rail}", half.as_signed()) for rail, half in halves.items()]
