"""Proves that the stream core's loop gives the model's codes, with any gaps between its steps.

The proof has three parts:

1. The state does not change on a clock with neither `step` nor `end_vector`.
2. The result of a step does not depend on `end_vector`, so a vector may end at any antenna.
3. After `end_vector`, whatever the state was before, every step gives the model's result.
"""

from collections.abc import Hashable
from itertools import count

import numpy as np

from sdchain.system.process import Deadline
from sdchain.system.progress import Progress
from sdchain_hdl.parameters.record import Parameters

from .algebra import Bit, symbolic_bits
from .netlist import REGISTERS, Netlist, require
from .simulator import SymbolicSimulator
from .symbolic_model import SymbolicModel

RESULT_PORTS = ("code_i", "code_q", "overload")


def prove_loop(
    loop: Netlist, core: Parameters, deadline: Deadline, progress: Progress
) -> int | None:
    """Prove the loop. Returns the longest vector covered, in antennas, or `None` for any length."""
    _prove_idle_holds_state(loop, deadline)
    _prove_result_ignores_end_vector(loop)
    design, interleave = core.design, core.interleave
    model, antennas = SymbolicModel(design), design.array.antennas
    sim = SymbolicSimulator(loop, deadline, model.quantize)
    sim.drive(end_vector=1)
    sim.clock()
    sim.drive(end_vector=0, step=1)

    # In a linear array, the model's equations repeat once the antenna is past the longest tap. When
    # the loop's state repeats too, apart from a shift in time, the proof holds for any length.
    linear, seen = design.array.axes == 1, set[Hashable]()
    longest_delay = max((tap.delay[-1] for tap in design.require_fixed().taps), default=0)
    period = design.subarray[0] if design.subarray else 1
    limit = max(antennas, 2 * (longest_delay + period + 2)) if linear else antennas
    for n in count():
        progress("Codes", min(n, antennas), antennas)
        if linear and n > longest_delay and n % period == 0:
            if (state := _relative_state(sim, n * interleave)) in seen:
                progress("Codes", antennas, antennas)
                return None
            seen.add(state)
        if n == limit:
            break
        antenna = (n,) if linear else tuple(map(int, np.unravel_index(n, design.array.shape)))
        for vector in range(interleave):
            model.quantized.clear()
            sample = model.sample(antenna, vector=vector, time=n * interleave + vector)
            sim.drive(x_i=sample.words[0], x_q=sample.words[1])
            sim.clock()
            matches = [sim.read(port) for port in RESULT_PORTS] == [*sample.codes, sample.flag]
            if not matches and n >= antennas:
                return antennas
            require(
                matches, f"the sum or result of antenna {list(antenna)} differs from the model's"
            )
    return antennas


def _prove_idle_holds_state(loop: Netlist, deadline: Deadline) -> None:
    sim = SymbolicSimulator(loop, deadline)
    state = symbolic_bits(len(sim.state_nets))
    sim.force(sim.state_nets, state)
    sim.drive(step=0, end_vector=0)
    sim.clock()
    unchanged = sim.read(sim.state_nets) == state and not sim.ram_writes
    require(unchanged, "the loop's state can change without a step")


def _prove_result_ignores_end_vector(loop: Netlist) -> None:
    inputs, cells = loop.fan_in(map(loop.net, RESULT_PORTS))
    registered = not inputs and all(cell.kind in REGISTERS for cell in cells)
    require(registered, "the loop's result does not come from registers alone")
    inputs, _ = loop.fan_in(cell.inputs["D"] for cell in cells)
    require("end_vector" not in inputs, "the result of a vector's last antenna depends on tlast")


def _relative_state(sim: SymbolicSimulator, now: int) -> Hashable:
    """A key for the registers and RAMs, with each variable identified by its age at `now`."""
    keys: dict[object, Hashable] = {}

    def relative(bit: Bit) -> Hashable:
        if not isinstance(bit, tuple):
            return bit
        source, index = bit
        if source not in keys:
            keys[source] = source.relative_key(now)
        return keys[source], index

    words = {(ram, n): word for ram, held in sim.rams.items() for n, word in held.items()}
    words["", 0] = sim.read(sim.state_nets)
    return frozenset((location, tuple(map(relative, word))) for location, word in words.items())
