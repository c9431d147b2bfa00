"""The AXI ports of a core's Verilog module, and the packing of their data."""

from collections.abc import Iterable

from amaranth.hdl import Cat, Const, ResetSignal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from sdchain.records.array import Delay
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
