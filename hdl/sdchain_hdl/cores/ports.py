"""The interfaces of a core, and their flat AXI names."""

from amaranth.hdl import Cat, Module, Signal, Value, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from sdchain_hdl.parameters.record import REGISTER_BITS, Parameters
from sdchain_hdl.parameters.registers import ADDRESS_BITS


def pair(bits: int) -> data.ArrayLayout:
    """I then Q, or a tap's real then imaginary part."""
    return data.ArrayLayout(signed(bits), 2)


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


def output_beat(core: Parameters) -> data.StructLayout:
    codes = data.ArrayLayout(data.ArrayLayout(core.design.formats.code_bits, 2), core.lanes)
    return data.StructLayout({"codes": codes, "overload": core.lanes, "last": 1})


def members(core: Parameters) -> dict[str, wiring.Member]:
    """The signature of a core's component."""
    samples = data.ArrayLayout(pair(core.design.formats.input.bits), core.lanes)
    return {
        "i": In(stream.Signature(data.StructLayout({"samples": samples, "last": 1}))),
        "o": Out(stream.Signature(output_beat(core))),
        **({"bus": In(AXI_LITE)} if core.programmable else {}),
    }


def flat_members(core: Parameters) -> dict[str, wiring.Member]:
    """The Verilog module's ports, but for `clk` and `rst`."""
    ports = _channel("s_axis_t", In, data=core.lanes * core.sample_bits, last=1)
    ports |= _channel("m_axis_t", Out, data=core.lanes * 16, user=core.lanes, last=1)
    if core.programmable:
        ports |= {f"s_axil_{name}": member.flip() for name, member in AXI_LITE.members.items()}
    return ports


def _parts(value: Value, pitch: int, bits: int) -> list[Value]:
    return [value[start : start + bits] for start in range(0, len(value), pitch)]


class Flat(wiring.Component):
    """A core's component behind flat AXI names, with each field padded to whole bytes."""

    def __init__(self, core: Parameters, inner: wiring.Component) -> None:
        self._core, self._inner = core, inner
        super().__init__(flat_members(core))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules[self._core.arch] = inner = self._inner
        formats = self._core.design.formats
        words = _parts(self.s_axis_tdata, self._core.sample_bits // 2, formats.input.bits)
        codes = _parts(inner.o.p.codes.as_value(), formats.code_bits, formats.code_bits)
        padding = Value.cast(0).replicate(8 - formats.code_bits)
        m.d.comb += [
            inner.i.payload.eq(Cat(*words, self.s_axis_tlast)),
            inner.i.valid.eq(self.s_axis_tvalid),
            self.s_axis_tready.eq(inner.i.ready),
            self.m_axis_tdata.eq(Cat(Cat(code, padding) for code in codes)),
            self.m_axis_tuser.eq(inner.o.p.overload),
            self.m_axis_tlast.eq(inner.o.p.last),
            self.m_axis_tvalid.eq(inner.o.valid),
            inner.o.ready.eq(self.m_axis_tready),
        ]
        for name, member in AXI_LITE.members.items() if self._core.programmable else ():
            outer: Signal = getattr(self, f"s_axil_{name}")
            port = getattr(inner.bus, name)
            m.d.comb += port.eq(outer) if member.flow == Out else outer.eq(port)
        return m
