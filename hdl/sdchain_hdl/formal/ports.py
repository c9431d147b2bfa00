"""Symbolic values for a core's AXI4-Stream ports, its reset, and the proof of the hold rule."""

from collections.abc import Sequence

from sdchain.system.process import Deadline
from sdchain_hdl.parameters.record import Parameters

from .algebra import Bit, Bits, symbolic_bits
from .netlist import Netlist, require
from .simulator import SymbolicSimulator
from .symbolic_model import SymbolicSample

PAYLOAD_PORTS = ("m_axis_tdata", "m_axis_tuser", "m_axis_tlast")


def _packed(words: Sequence[Bits], pitch: int, fill: Bit) -> Bits:
    """The words concatenated, each padded to `pitch` bits with `fill`."""
    return tuple(bit for word in words for bit in (*word, *[fill] * (pitch - len(word))))


def input_data(core: Parameters, samples: Sequence[SymbolicSample]) -> Bits:
    """`s_axis_tdata` for these samples, with X in place of the sign extension."""
    return _packed([word for s in samples for word in s.words], core.sample_bits // 2, None)


def expected_payload(samples: Sequence[SymbolicSample], last: Bits) -> list[Bits]:
    """The expected values of the ports in `PAYLOAD_PORTS` for these samples."""
    codes = _packed([code for sample in samples for code in sample.codes], 8, 0)
    return [codes, _packed([sample.flag for sample in samples], 1, 0), last]


def drive_reset(sim: SymbolicSimulator, core: Parameters, *, active: bool) -> None:
    sim.drive(**{core.reset_port: int(active != core.reset_active_low)})


def reset(sim: SymbolicSimulator, core: Parameters) -> None:
    """Apply the reset for one clock, and check that `s_axis_tready` is low during it."""
    drive_reset(sim, core, active=True)
    if "s_axis_tready" in sim.netlist.named:
        require(sim.read("s_axis_tready") == (0,), "s_axis_tready can be high during reset")
    sim.clock()
    drive_reset(sim, core, active=False)


def prove_hold_rule(top: Netlist, core: Parameters, deadline: Deadline) -> None:
    """Prove that, from any state, the outputs hold while `tvalid` is high and `tready` is low."""
    sim, valid = SymbolicSimulator(top, deadline), top.net("m_axis_tvalid")
    require(all(map(top.is_register, valid)), "m_axis_tvalid is not a register")
    registers = tuple(
        {net for port in PAYLOAD_PORTS for net in top.net(port) if top.is_register(net)}
    )
    sim.force(registers, symbolic_bits(len(registers)))
    sim.force(valid, [1])
    sim.drive(m_axis_tready=0)
    drive_reset(sim, core, active=False)
    offered = {port: sim.read(port) for port in ("m_axis_tvalid", *PAYLOAD_PORTS)}
    sim.clock()
    sim.drive(m_axis_tready=None)
    for port, bits in offered.items():
        require(None not in bits and sim.read(port) == bits, f"{port} can change in a stall")
