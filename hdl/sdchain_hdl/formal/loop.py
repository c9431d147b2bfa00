"""The stream core's loop gives the contract's codes, however its steps are spaced.

1. A clock with neither `step` nor `end_vector` changes nothing.
2. A step's result does not depend on `end_vector`, so a vector may end anywhere.
3. From any state, `end_vector` leads to one from which each step's result is the contract's.
"""

from collections.abc import Hashable
from itertools import count

import numpy as np

from sdchain.system.process import Deadline
from sdchain.system.progress import Progress
from sdchain_hdl.parameters.record import Parameters

from .algebra import Bit, any_bits
from .contract import Contract
from .machine import Machine
from .netlist import REGISTERS, Netlist, require

RESULT = ("code_i", "code_q", "overload")


def prove_loop(
    loop: Netlist, core: Parameters, deadline: Deadline, progress: Progress
) -> int | None:
    """Gives the most antennas in a vector that the proof covers, or `None` if there is no limit."""
    _stands_still(loop, deadline)
    _may_end_anywhere(loop)
    design, lanes = core.design, core.interleave
    contract, antennas = Contract(design), design.array.antennas
    machine = Machine(loop, deadline, contract.quantize)
    machine.drive(end_vector=1)
    machine.clock()
    machine.drive(end_vector=0, step=1)

    # Past the longest tap, a line's contract repeats. Once the registers do too, all is shown.
    linear, seen = design.array.axes == 1, set[Hashable]()
    reach = max((tap.delay[-1] for tap in design.require_fixed().taps), default=0)
    period = design.subarray[0] if design.subarray else 1
    limit = max(antennas, 2 * (reach + period + 2)) if linear else antennas
    for n in count():
        progress("Codes", min(n, antennas), antennas)
        if linear and n > reach and n % period == 0:
            if (state := _relative_state(machine, n * lanes)) in seen:
                progress("Codes", antennas, antennas)
                return None
            seen.add(state)
        if n == limit:
            break
        antenna = (n,) if linear else tuple(map(int, np.unravel_index(n, design.array.shape)))
        for lane in range(lanes):
            contract.quantized.clear()
            sample = contract.sample(antenna, vector=lane, time=n * lanes + lane)
            machine.drive(x_i=sample.words[0], x_q=sample.words[1])
            machine.clock()
            right = [machine.read(port) for port in RESULT] == [*sample.codes, sample.flag]
            if not right and n >= antennas:
                return antennas
            require(
                right, f"the sum or the result of antenna {list(antenna)} is not the contract's"
            )
    return antennas


def _stands_still(loop: Netlist, deadline: Deadline) -> None:
    machine = Machine(loop, deadline)
    state = any_bits(len(machine.state_nets))
    machine.force(machine.state_nets, state)
    machine.drive(step=0, end_vector=0)
    machine.clock()
    still = machine.read(machine.state_nets) == state and not machine.writes
    require(still, "the loop can move without a step")


def _may_end_anywhere(loop: Netlist) -> None:
    inputs, cells = loop.cone(map(loop.net, RESULT))
    registered = not inputs and all(cell.kind in REGISTERS for cell in cells)
    require(registered, "the loop's result does not come from registers alone")
    inputs, _ = loop.cone(cell.inputs["D"] for cell in cells)
    require("end_vector" not in inputs, "the result of a vector's last antenna depends on tlast")


def _relative_state(machine: Machine, now: int) -> Hashable:
    """The registers and RAMs, in terms of the latest samples."""
    keys: dict[object, Hashable] = {}

    def relative(bit: Bit) -> Hashable:
        if not isinstance(bit, tuple):
            return bit
        whole, index = bit
        if whole not in keys:
            keys[whole] = whole.relative(now)
        return keys[whole], index

    words = {(ram, n): word for ram, held in machine.rams.items() for n, word in held.items()}
    words["", 0] = machine.read(machine.state_nets)
    return frozenset((place, tuple(map(relative, word))) for place, word in words.items())
