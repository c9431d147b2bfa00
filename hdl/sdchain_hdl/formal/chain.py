"""The chain's cells and wiring give the contract's codes.

Each ring is shown to be a plain delay, and is then replaced by one. What remains has no state that
steers it, so one vector, sent into a pipeline of unknown contents, stands for those of all clocks.
"""

from collections import deque

import numpy as np

from sdchain.system.process import Deadline
from sdchain.system.progress import Progress
from sdchain_hdl.parameters.record import Parameters

from .algebra import Bits, any_bits, number_of
from .contract import Contract
from .machine import Machine
from .netlist import Netlist, NetlistCell, require
from .ports import PAYLOAD, hold_reset, input_data, payload, reset


def prove_chain(
    modules: dict[str, Netlist], core: Parameters, deadline: Deadline, progress: Progress
) -> None:
    top, contract, clocks = modules[""], Contract(core.design), core.schedule.tile_latency
    antennas = list(np.ndindex(*core.design.array.shape))
    samples, valid, last = [contract.sample(n) for n in antennas], any_bits(1), any_bits(1)
    lines = _delay_lines(modules, core, deadline)
    machine = Machine(top, deadline, contract.quantize)
    hold_reset(machine, core, active=False)
    machine.drive(s_axis_tdata=input_data(core, samples), s_axis_tvalid=valid, s_axis_tlast=last)
    for clock in range(clocks):
        progress("Codes", clock, clocks)
        for ring, line in lines.items():
            line.append(machine.read(ring.inputs["word"]))
        machine.clock()
        machine.drive(s_axis_tdata=None, s_axis_tvalid=None, s_axis_tlast=None)
        for ring, line in lines.items():
            machine.force(ring.outputs["late"], line.popleft())
    progress("Codes", clocks, clocks)

    if core.free_running:
        require(machine.read("m_axis_tvalid") == valid, "m_axis_tvalid does not follow the input")
    else:
        oldest, word = top.net("output_queue.oldest"), machine.read("output_queue.word")
        registered = len(oldest) == len(word) and all(map(top.is_register, oldest))
        require(registered, "the output does not come from the queue's register")
        shown = {net for port in PAYLOAD for net in top.net(port)}
        require(shown <= {0, 1, *oldest}, "a part of the output does not pass through the queue")
        machine.force(oldest, word)
    data, flags, _ = outputs = list(map(machine.read, PAYLOAD))
    for n, (antenna, sample) in enumerate(zip(antennas, samples, strict=True)):
        right = [data[16 * n : 16 * n + 16], flags[n : n + 1], last] == payload([sample], last)
        require(right, f"the sum or the result of antenna {list(antenna)} is not the contract's")
    require(outputs == payload(samples, last), "m_axis_tlast does not follow the input")

    machine = Machine(top, deadline)
    reset(machine, core)
    for _ in range(clocks if core.free_running else 1):
        require(machine.read("m_axis_tvalid") == (0,), "a reset does not empty the chain")
        machine.clock()


def _delay_lines(
    modules: dict[str, Netlist], core: Parameters, deadline: Deadline
) -> dict[NetlistCell, deque[Bits]]:
    """For each ring, the words that are on their way through it."""
    lines, proved = {}, set()
    for ring in modules[""].instances("ring"):
        wired = {"clk", core.reset_port, "top", "word", "late"} == {*ring.inputs, *ring.outputs}
        require(wired and set(ring.inputs["top"]) <= {0, 1}, f"{ring.name} is not wired as a delay")
        period = (number_of(ring.inputs["top"]) or 0) + 1
        if (ring.kind, period) not in proved:
            _prove_ring(Machine(modules[ring.kind], deadline), core, period, ring.name)
            proved.add((ring.kind, period))
        lines[ring] = deque[Bits]([(None,) * len(ring.outputs["late"])] * period)
    return lines


def _prove_ring(machine: Machine, core: Parameters, period: int, name: str) -> None:
    """It delays by `period` + 1 for one turn after a reset, and is then as it was at first."""
    machine.drive(top=period - 1)
    reset(machine, core)
    machine.rams.clear()
    start, words = machine.read(machine.state_nets), list[Bits]()
    for clock in range(2 * period + 1):
        words.append(any_bits(len(machine.netlist.net("word"))))
        machine.drive(word=words[-1])
        if clock == period:
            pairs = zip(start, machine.read(machine.state_nets), strict=True)
            require(all(was in (None, now) for was, now in pairs), f"{name} does not turn")
        if clock > period:
            require(machine.read("late") == words[clock - period - 1], f"{name} is not a delay")
        machine.clock()
