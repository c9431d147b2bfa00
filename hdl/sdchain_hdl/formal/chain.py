"""Proves that the chain's cells and wiring give the model's codes.

Each RAM delay line (a "ring") is first proved to be a pure delay, and is then modelled as one. The
rest of the chain is a pipeline with no control state, which behaves the same on every clock. It is
therefore enough to send one symbolic vector through it, with X in all other pipeline stages.
"""

from collections import deque

import numpy as np

from sdchain.system.process import Deadline
from sdchain.system.progress import Progress
from sdchain_hdl.parameters.record import Parameters

from .algebra import Bits, constant_value, symbolic_bits
from .netlist import TOP, Netlist, NetlistCell, require
from .ports import PAYLOAD_PORTS, drive_reset, expected_payload, input_data, reset
from .simulator import SymbolicSimulator
from .symbolic_model import SymbolicModel


def prove_chain(
    modules: dict[str, Netlist], core: Parameters, deadline: Deadline, progress: Progress
) -> None:
    """Prove the datapath up to the output queue, and that a reset clears `m_axis_tvalid`."""
    top, model, clocks = modules[TOP], SymbolicModel(core.design), core.schedule.tile_latency
    antennas = list(np.ndindex(*core.design.array.shape))
    samples, valid, last = [model.sample(n) for n in antennas], symbolic_bits(1), symbolic_bits(1)
    lines = _delay_lines(modules, core, deadline)
    sim = SymbolicSimulator(top, deadline, model.quantize)
    drive_reset(sim, core, active=False)
    sim.drive(s_axis_tdata=input_data(core, samples), s_axis_tvalid=valid, s_axis_tlast=last)
    for clock in range(clocks):
        progress("Codes", clock, clocks)
        for ring, line in lines.items():
            line.append(sim.read(ring.inputs["word"]))
        sim.clock()
        sim.drive(s_axis_tdata=None, s_axis_tvalid=None, s_axis_tlast=None)
        for ring, line in lines.items():
            sim.force(ring.outputs["late"], line.popleft())
    progress("Codes", clocks, clocks)

    if core.free_running:
        require(sim.read("m_axis_tvalid") == valid, "m_axis_tvalid does not follow the input")
    else:
        oldest, word = top.net("output_queue.oldest"), sim.read("output_queue.word")
        registered = len(oldest) == len(word) and all(map(top.is_register, oldest))
        require(registered, "the output does not come from the queue's register")
        output_nets = {net for port in PAYLOAD_PORTS for net in top.net(port)}
        require(
            output_nets <= {0, 1, *oldest}, "a part of the output does not pass through the queue"
        )
        # Bypass the queue, which `prove_queue` covers.
        sim.force(oldest, word)
    data, flags, _ = outputs = list(map(sim.read, PAYLOAD_PORTS))
    for n, (antenna, sample) in enumerate(zip(antennas, samples, strict=True)):
        actual = [data[16 * n : 16 * n + 16], flags[n : n + 1], last]
        matches = actual == expected_payload([sample], last)
        require(matches, f"the sum or result of antenna {list(antenna)} differs from the model's")
    require(outputs == expected_payload(samples, last), "m_axis_tlast does not follow the input")

    sim = SymbolicSimulator(top, deadline)
    reset(sim, core)
    for _ in range(clocks if core.free_running else 1):
        require(sim.read("m_axis_tvalid") == (0,), "a reset does not empty the chain")
        sim.clock()


def _delay_lines(
    modules: dict[str, Netlist], core: Parameters, deadline: Deadline
) -> dict[NetlistCell, deque[Bits]]:
    """Prove that each ring is a pure delay. Returns a FIFO for each, filled with X, to model it."""
    lines, proved = {}, set()
    for ring in modules[TOP].instances("ring"):
        wired = {"clk", core.reset_port, "top", "word", "late"} == {*ring.inputs, *ring.outputs}
        require(wired and set(ring.inputs["top"]) <= {0, 1}, f"{ring.name} is not wired as a delay")
        period = (constant_value(ring.inputs["top"]) or 0) + 1
        if (ring.kind, period) not in proved:
            _prove_ring(SymbolicSimulator(modules[ring.kind], deadline), core, period, ring.name)
            proved.add((ring.kind, period))
        lines[ring] = deque[Bits]([(None,) * len(ring.outputs["late"])] * period)
    return lines


def _prove_ring(sim: SymbolicSimulator, core: Parameters, period: int, name: str) -> None:
    """Prove that a ring delays its input by `period` + 1 clocks.

    This is checked for `period` words after a reset. The ring's address counters must also be back
    at their reset values after `period` clocks, so the result holds for all later words.
    """
    sim.drive(top=period - 1)
    reset(sim, core)
    sim.rams.clear()
    start, words = sim.read(sim.state_nets), list[Bits]()
    for clock in range(2 * period + 1):
        words.append(symbolic_bits(len(sim.netlist.net("word"))))
        sim.drive(word=words[-1])
        if clock == period:
            pairs = zip(start, sim.read(sim.state_nets), strict=True)
            repeats = all(was in (None, now) for was, now in pairs)
            require(repeats, f"the addresses of {name} do not repeat")
        if clock > period:
            require(sim.read("late") == words[clock - period - 1], f"{name} is not a pure delay")
        sim.clock()
