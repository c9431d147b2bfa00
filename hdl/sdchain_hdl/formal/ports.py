"""Samples at a core's ports, its reset, and the hold rule."""

from collections.abc import Sequence

from sdchain.system.process import Deadline
from sdchain_hdl.parameters.record import Parameters

from .algebra import Bit, Bits, any_bits
from .contract import SymbolicSample
from .machine import Machine
from .netlist import Netlist, require

PAYLOAD = ("m_axis_tdata", "m_axis_tuser", "m_axis_tlast")


def _packed(words: Sequence[Bits], pitch: int, fill: Bit) -> Bits:
    return tuple(bit for word in words for bit in (*word, *[fill] * (pitch - len(word))))


def input_data(core: Parameters, samples: Sequence[SymbolicSample]) -> Bits:
    """`s_axis_tdata`, with anything at all in place of the sign extension."""
    return _packed([word for s in samples for word in s.words], core.sample_bits // 2, None)


def payload(samples: Sequence[SymbolicSample], last: Bits) -> list[Bits]:
    """What the ports of `PAYLOAD` must show."""
    codes = _packed([code for sample in samples for code in sample.codes], 8, 0)
    return [codes, _packed([sample.flag for sample in samples], 1, 0), last]


def hold_reset(machine: Machine, core: Parameters, *, active: bool) -> None:
    machine.drive(**{core.reset_port: int(active != core.reset_active_low)})


def reset(machine: Machine, core: Parameters) -> None:
    """One clock of reset."""
    hold_reset(machine, core, active=True)
    if "s_axis_tready" in machine.netlist.named:
        require(machine.read("s_axis_tready") == (0,), "s_axis_tready can be high in a reset")
    machine.clock()
    hold_reset(machine, core, active=False)


def prove_hold_rule(top: Netlist, core: Parameters, deadline: Deadline) -> None:
    """From any state at all, an output that is offered and not taken stays as it is."""
    machine, valid = Machine(top, deadline), top.net("m_axis_tvalid")
    require(all(map(top.is_register, valid)), "m_axis_tvalid is not a register")
    registers = tuple({net for port in PAYLOAD for net in top.net(port) if top.is_register(net)})
    machine.force(registers, any_bits(len(registers)))
    machine.force(valid, [1])
    machine.drive(m_axis_tready=0)
    hold_reset(machine, core, active=False)
    offered = {port: machine.read(port) for port in ("m_axis_tvalid", *PAYLOAD)}
    machine.clock()
    machine.drive(m_axis_tready=None)
    for port, bits in offered.items():
        require(None not in bits and machine.read(port) == bits, f"{port} can change in a stall")
