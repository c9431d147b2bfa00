"""The interfaces of a core, and their flat AXI names."""

from collections.abc import Iterable

from amaranth.hdl import Cat, Const, Module, ResetSignal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from sdchain.records.array import Delay
from sdchain_hdl.blocks.naming import ComponentFactory
from sdchain_hdl.parameters.record import REGISTER_BITS, Parameters
from sdchain_hdl.parameters.registers import ADDRESS_BITS


def _channel(name: str, flow: wiring.Flow, **fields: int) -> dict[str, wiring.Member]:
    members = {field: flow(bits) for field, bits in {**fields, "valid": 1}.items()}
    members["ready"] = flow.flip()(1)
    return {name + field: member for field, member in members.items()}


AXI_LITE = wiring.Signature(
    _channel("aw", Out, addr=ADDRESS_BITS)
    | _channel("w", Out, data=REGISTER_BITS, strb=REGISTER_BITS // 8)
    | _channel("b", In, resp=2)
    | _channel("ar", Out, addr=ADDRESS_BITS)
    | _channel("r", In, data=REGISTER_BITS, resp=2)
)
BUS_PORTS = {f"s_axil_{name}": member.flip() for name, member in AXI_LITE.members.items()}


def delay_name(delay: Delay) -> str:
    return "_".join(map(str, delay))


def tap_names(delays: Iterable[Delay]) -> list[str]:
    """The name of each tap's real part, then of its imaginary part."""
    return [f"tap{delay_name(delay)}_{part}" for delay in delays for part in ("re", "im")]


def flat_members(core: Parameters) -> dict[str, wiring.Member]:
    """The Verilog module's ports, except the clock and the reset."""
    ports = _channel("s_axis_t", In, data=core.lanes * core.sample_bits, last=1)
    ports |= _channel("m_axis_t", Out, data=core.lanes * 16, user=core.lanes, last=1)
    if core.design.front:
        ports["dither_enable"] = In(1)
    if core.free_running:
        del ports["s_axis_tready"], ports["m_axis_tready"]
    return ports | (BUS_PORTS if core.programmable else {})


def split_fields(value: Value, pitch: int, bits: int) -> list[Value]:
    """Split `value` into fields that are `pitch` bits apart, and keep the low `bits` of each."""
    return [value[start : start + bits] for start in range(0, len(value), pitch)]


def input_words(core: Parameters, tdata: Value) -> list[Value]:
    """I then Q of each sample, without their sign extension."""
    return split_fields(tdata, core.sample_bits // 2, core.design.port_word.bits)


def output_bytes(codes: Iterable[Value]) -> Value:
    return Cat(Cat(code, Const(0, 8 - len(code))) for code in codes)


def out_of_reset() -> Value:
    return ~ResetSignal(allow_reset_less=True)


class StreamWrapper(wiring.Component):
    """Wraps a core's flat AXI ports in Amaranth streams, whose fields have no padding."""

    def __init__(self, core: Parameters, flat: ComponentFactory) -> None:
        self._core, self._flat = core, flat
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
        m.submodules[core.arch] = flat = self._flat()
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
