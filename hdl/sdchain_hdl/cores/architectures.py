"""Builds the Amaranth component of a core, with flat AXI ports or with Amaranth streams."""

from amaranth.hdl import Cat, Module, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from sdchain_hdl.parameters.record import Parameters

from .chain import Chain
from .ports import AXI_LITE, input_words, split_fields
from .stream import Stream


def flat_component(core: Parameters) -> wiring.Component:
    """The core with the ports of its Verilog module."""
    return Chain(core) if core.arch == "chain" else Stream(core)


class StreamWrapper(wiring.Component):
    """Wraps a core's flat AXI ports in Amaranth streams, whose fields have no padding."""

    def __init__(self, core: Parameters) -> None:
        self._core = core
        formats, lanes = core.design.formats, core.lanes
        samples = data.ArrayLayout(data.ArrayLayout(signed(core.design.port_word.bits), 2), lanes)
        codes = data.ArrayLayout(data.ArrayLayout(formats.code_bits, 2), lanes)
        inputs = {"samples": samples, "last": 1}
        if core.design.front:
            inputs["dither_enable"] = 1
        outputs = {"codes": codes, "overload": lanes, "last": 1}
        i = stream.Signature(data.StructLayout(inputs), always_ready=core.free_running)
        o = stream.Signature(data.StructLayout(outputs), always_ready=core.free_running)
        bus = {"bus": In(AXI_LITE)} if core.programmable else {}
        super().__init__({"i": In(i), "o": Out(o), **bus})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core = self._core
        m.submodules[core.arch] = flat = flat_component(core)
        m.d.comb += [
            Cat(input_words(core, flat.s_axis_tdata)).eq(self.i.p.samples),
            flat.s_axis_tlast.eq(self.i.p.last),
            flat.s_axis_tvalid.eq(self.i.valid),
            self.o.p.codes.eq(
                Cat(split_fields(flat.m_axis_tdata, 8, core.design.formats.code_bits))
            ),
            self.o.p.overload.eq(flat.m_axis_tuser),
            self.o.p.last.eq(flat.m_axis_tlast),
            self.o.valid.eq(flat.m_axis_tvalid),
        ]
        if core.design.front:
            m.d.comb += flat.dither_enable.eq(self.i.p.dither_enable)
        if not core.free_running:
            m.d.comb += [self.i.ready.eq(flat.s_axis_tready), flat.m_axis_tready.eq(self.o.ready)]
        if core.programmable:
            for name, member in AXI_LITE.members.items():
                inner, outer = getattr(flat, f"s_axil_{name}"), getattr(self.bus, name)
                m.d.comb += inner.eq(outer) if member.flow == Out else outer.eq(inner)
        return m
