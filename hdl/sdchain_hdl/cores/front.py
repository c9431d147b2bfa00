"""The front end: gain, shaped dither, rounding and saturation, ahead of the loop."""

from collections.abc import Mapping
from functools import partial

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sdchain.records.array import as_planar
from sdchain_hdl.blocks.adders import Adders, Coefficient, Term
from sdchain_hdl.blocks.delay import Delays
from sdchain_hdl.blocks.naming import instantiate, noted, wire
from sdchain_hdl.parameters.record import Parameters
from sdchain_hdl.parameters.schedule import TABLE_BITS

from .cell import split_rails, tap_ports
from .dither import StreamDither, VectorDither, dither_bits, dither_port
from .ports import tap_names


class FrontCell(wiring.Component):
    """One antenna's front end: from the baseband `u` and the dithers to the loop's input `x`.

    In a stream core it advances on `step`, and in a chain on every clock.
    """

    def __init__(self, core: Parameters) -> None:
        self._core, design = core, core.design
        ports = {"u": In(2 * design.port_word.bits)}
        if core.arch == "stream":
            ports["step"] = In(1)
        if design.front_formats.dither:
            names = ["dither", *map(dither_port, core.schedule.taps)]
            ports |= dict.fromkeys(names, In(2 * dither_bits(core))) | tap_ports(core)
        super().__init__(ports | {"x": Out(2 * design.formats.input.bits)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core, formats = self._core, self._core.design.front_formats
        delays = Delays(m, platform, step=getattr(self, "step", None), ram_depth=None)
        adders, frac = Adders(delays, core.front_schedule), formats.accumulator.frac
        dropped = frac - core.design.formats.input.frac
        baseband = split_rails(m, noted(self.u, f"{{Q, I}}, each {formats.input}"))
        half = 1 << dropped >> 1
        if formats.dither:
            offsets = self._shaped_dither(m, adders, half)
        else:
            # Both rails share one constant, and so its pipeline registers.
            rounding = [Term.constant(half)] if half else []
            offsets = rounding, rounding
        words = []
        for name, u, offset in zip("iq", baseband, offsets, strict=True):
            # The wide and the narrow terms have separate trees, so only one adder takes both.
            scaled = adders.product(Term.of(u, shift=frac - formats.gain_frac), formats.gain)
            terms = [adders.total(scaled, f"scaled_{name}", positive=True)]
            if offset:
                terms.append(adders.total(offset, f"shaped_{name}", positive=True))
            total = adders.total(terms, f"total_{name}", positive=True)
            total = adders.at(total, core.front_schedule.stages)
            bits = max(len(total.value) + total.shift, dropped + core.design.formats.input.bits)
            held = Signal(signed(bits), name=f"sum_{name}")
            noted(held, f"{frac} fraction bits, with half an LSB of x added for the rounding")
            m.d.comb += held.eq(total.value.shift_left(total.shift))
            words.append(self._rounded(m, name, held, dropped))
        noted(self.x, f"{{Q, I}}, each {core.design.formats.input}")
        m.d.comb += self.x.eq(delays(Cat(words), 1, "word"))
        return m

    def _shaped_dither(self, m: Module, adders: Adders, half: int) -> tuple[list[Term], list[Term]]:
        """The terms of (1 + G)d + `half`, for I and for Q."""
        design = self._core.design
        formats, coef_frac = design.front_formats, design.require_fixed().coef_frac
        shift = formats.accumulator.frac - formats.dither_frac
        random_bits = design.require_front().dither_bits

        def times(dither: Term, coefficient: Coefficient, plus: int = 0) -> list[Term]:
            if not isinstance(coefficient, int):
                (product,) = adders.product(dither, coefficient)
                return adders.product(product, formats.dither)
            coefficient *= formats.dither
            if coefficient and random_bits <= TABLE_BITS:
                odd = range(1 - 2**random_bits, 2**random_bits, 2)
                return [adders.table(dither, odd, coefficient, plus)]
            return adders.product(dither, coefficient) + ([Term.constant(plus)] if plus else [])

        terms_i, terms_q = (
            times(Term.of(rail, shift=shift), 1, half) for rail in split_rails(m, self.dither)
        )
        for delay, parts in self._core.schedule.taps.items():
            port = getattr(self, dither_port(delay))
            level = 1 if parts is None else 0
            i, q = (
                Term.of(rail, shift=shift - coef_frac, level=level) for rail in split_rails(m, port)
            )
            re: Coefficient
            re, im = parts or (getattr(self, name) for name in tap_names([delay]))
            terms_i += times(i, re) + times(-q, im)
            terms_q += times(q, re) + times(i, im)
        return terms_i, terms_q

    def _rounded(self, m: Module, name: str, total: Signal, dropped: int) -> Value:
        """The sum rounded half to even, and saturated to the loop's input word."""
        bits = self._core.design.formats.input.bits
        word = total[dropped : dropped + bits]
        if dropped:
            # With half an LSB added, a tie leaves all dropped bits zero. Clear the LSB then.
            word = Cat(word[0] & total[:dropped].any(), word[1:])
        upper = total[dropped + bits - 1 :]
        if len(upper) == 1:
            return word
        fits = wire(m, f"fits_{name}", upper.all() | ~upper.any())
        return Mux(fits, word, Cat((~total[-1]).replicate(bits - 1), total[-1]))


def add_front_end(
    m: Module,
    platform: object,
    core: Parameters,
    words: list[Value],
    taps: Mapping[str, Value],
    **controls: Value,
) -> list[Value]:
    """Instantiate a front end for each lane's I and Q `words`. Returns the loop's input words.

    Their latency is `core.front_latency` clocks, or in a stream core that many pulses of `step`.
    `controls` are the inputs of the dither generator. Programmable `taps` are needed one clock
    after the words.
    """
    stream, design = core.arch == "stream", core.design
    step = {"step": controls["step"]} if stream else {}
    delays = Delays(m, platform, step=step.get("step"), ram_depth=None)
    dithers: list[dict[str, Value]] = [{}] * core.lanes
    if design.front_formats.dither:
        generate = _stream_dither if stream else _vector_dither
        tap_inputs = {name: taps[name] for name in tap_ports(core)}
        dithers = [ports | tap_inputs for ports in generate(m, platform, core, controls)]
    result, bits = [], design.formats.input.bits
    for n, ports in enumerate(dithers):
        u = delays(Cat(words[2 * n : 2 * n + 2]), 1, f"baseband{n}")
        x = Signal(2 * bits, name=f"front{n}_x")
        instantiate(
            m, platform, f"front{n}", "front", partial(FrontCell, core), u=u, x=x, **step, **ports
        )
        result += [x[:bits], x[bits:]]
    return result


def _stream_dither(
    m: Module, platform: object, core: Parameters, controls: Mapping[str, Value]
) -> list[dict[str, Value]]:
    names = ["dither", *map(dither_port, core.schedule.taps)]
    ports: dict[str, Value] = {name: Signal(2 * dither_bits(core), name=name) for name in names}
    instantiate(
        m, platform, "generator", "dither", partial(StreamDither, core), **controls, **ports
    )
    return [ports]


def _vector_dither(
    m: Module, platform: object, core: Parameters, controls: Mapping[str, Value]
) -> list[dict[str, Value]]:
    bits, columns = 2 * dither_bits(core), core.design.array.grid[1]
    dithers = [Signal(bits, name=f"dither{n}") for n in range(core.lanes)]
    outputs = {signal.name: signal for signal in dithers}
    instantiate(
        m, platform, "generator", "dither", partial(VectorDither, core), **controls, **outputs
    )
    (height, width), lanes = core.schedule.grid, []
    for n, dither in enumerate(dithers):
        row, column = divmod(n, columns)
        ports: dict[str, Value] = {"dither": dither}
        for delay in core.schedule.taps:
            up, left = as_planar(delay)
            inside = up <= row % height and left <= column % width
            earlier = dithers[n - up * columns - left] if inside else Const(0, bits)
            ports[dither_port(delay)] = earlier
        lanes.append(ports)
    return lanes
