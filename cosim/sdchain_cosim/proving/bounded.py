"""A bounded search for a pattern of gaps and stalls that leads from a reset to a fault.

Unlike the proof it merges no states, so each state has one exact path from the reset. It first
follows any path on which a control register takes a value that it never had, and so runs a counter
up to its end long before a breadth-first search would.
"""

from collections import deque
from operator import itemgetter

from sdchain.system.process import Deadline
from sdchain_hdl.formal.netlist import UnprovedError

from .environment import Inputs, Monitor
from .transitions import Transitions
from .values import Bits

_MAX_STATES, _MAX_STORED_BITS = 30_000, 100_000_000

State = tuple[Monitor, Bits]


def path_to_fault(transitions: Transitions, deadline: Deadline) -> list[Inputs] | None:
    """The inputs of each clock, up to a state where a check fails or the core stands still."""
    registers: dict[str, list[int]] = {}
    for n in transitions.control:
        registers.setdefault(transitions.simulator.flip_flops[n].place, []).append(n)
    readers = [itemgetter(*bits) for bits in registers.values()]
    start = transitions.environment.reset, transitions.simulator.initial_state()
    parents: dict[State, tuple[State, Inputs] | None] = {start: None}
    pending, seen_values = deque([start]), set[tuple[int, object]]()
    limit = min(_MAX_STATES, _MAX_STORED_BITS // max(len(start[1]), 1))
    while pending and len(parents) < limit and not deadline.passed:
        current = pending.popleft()
        try:
            successors = list(transitions.successors(*current))
        except UnprovedError:
            return _path(parents, current)
        is_stuck = any(
            it.stalled and it.inputs.flags["out_ready"] and (it.monitor, it.state) == current
            for it in successors
        )
        if is_stuck or transitions.checker.findings.causes:
            return _path(parents, current)
        for inputs, monitor, bits, _ in successors:
            if (monitor, bits) not in parents:
                parents[monitor, bits] = current, inputs
                values = {(number, read(bits)) for number, read in enumerate(readers)}
                if values <= seen_values:
                    pending.append((monitor, bits))
                else:
                    seen_values |= values
                    pending.appendleft((monitor, bits))
    return None


def _path(parents: dict[State, tuple[State, Inputs] | None], state: State) -> list[Inputs]:
    path = []
    while parent := parents[state]:
        state, inputs = parent
        path.append(inputs)
    return path[::-1]
