"""Visits every state of a core's control, with symbols for the data that its registers hold.

Flip-flops that the data cannot affect are control, and have plain values. Each combination of them
with a `Monitor` is one state. In it, every other flip-flop has one symbolic value, in terms of
the recent samples; where two paths into a state disagree, that value becomes unknown. When no state
changes any more, these values are an invariant, which covers all inputs for all time.
"""

from collections import deque

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sdchain.system.process import Deadline
from sdchain.system.progress import Progress
from sdchain_hdl.formal.netlist import UnprovedError

from .environment import Monitor
from .outputs import PROGRESS, STANDS_STILL
from .transitions import Transitions
from .values import Bits, Cause, merged

_MAX_STATES = 40_000
_VISITS_AFTER_A_FAILURE = 5000  # the other claims may still be proved

Key = tuple[Monitor, Bits]


class Search:
    def __init__(self, transitions: Transitions) -> None:
        self._transitions, self._control = transitions, transitions.control
        self._flip_flops, self._findings = (
            transitions.simulator.flip_flops,
            transitions.checker.findings,
        )
        self._states: dict[Key, Bits] = {}
        self._pending: deque[Key] = deque()
        self._queued: set[Key] = set()
        # The states that follow each one by a stalled clock, and by a clock without enable.
        self._stalls: dict[Key, set[Key]] = {}
        self._pauses: dict[Key, set[Key]] = {}
        self._conflicts = tuple(
            transitions.values.unknown(
                f"{it.place} holds different values in one state of the control"
            )
            for it in self._flip_flops
        )

    def run(self, deadline: Deadline, progress: Progress) -> None:
        """Fill the checker's findings. Raises `UnprovedError` if some states cannot be visited."""
        transitions, findings = self._transitions, self._findings
        self._enter(transitions.environment.reset, transitions.simulator.initial_state())
        visits = clean_visits = 0
        while self._pending:
            deadline.check()
            if (visits := visits + 1) % 200 == 0:
                progress("Proving", len(self._states) - len(self._pending), len(self._states))
            self._queued.remove(key := self._pending.popleft())
            self._visit(key)
            findings.states = len(self._states)
            if not findings.causes:
                clean_visits = visits
            elif visits > clean_visits + _VISITS_AFTER_A_FAILURE:
                return
        if self._can_stall_for_ever():
            findings.add(PROGRESS, Cause(STANDS_STILL))
        findings.complete = True

    def _visit(self, key: Key) -> None:
        (monitor, _), state, transitions = key, self._states[key], self._transitions
        self._stalls[key], self._pauses[key] = set(), set()
        for transition in transitions.successors(monitor, state):
            entered = self._enter(transition.monitor, transition.state)
            if transition.stalled:
                self._stalls[key].add(entered)
            elif transition.inputs.flags.get("disable"):
                self._pauses[key].add(entered)
        if transitions.interface.can_reset:
            self._enter(transitions.environment.reset, state)

    def _can_stall_for_ever(self) -> bool:
        """Whether a stalled clock lies on a cycle of stalled clocks and clocks without enable."""
        numbers = {key: number for number, key in enumerate(self._states)}
        stalls, pauses = (
            [(numbers[key], numbers[it]) for key, following in edges.items() for it in following]
            for edges in (self._stalls, self._pauses)
        )
        sources, targets = np.array(stalls + pauses, np.int32).reshape(-1, 2).T
        graph = coo_array((np.ones(len(sources)), (sources, targets)), shape=(len(numbers),) * 2)
        _, component = connected_components(graph, connection="strong")
        return any(component[source] == component[target] for source, target in stalls)

    def _enter(self, monitor: Monitor, state: Bits) -> Key:
        """Merge a state into the one with the same control, and queue that if it changed."""
        # A reset can come in any state, so during one all states are merged.
        control = () if monitor.resetting else tuple([max(state[n], -1) for n in self._control])
        key = monitor, control
        if (known := self._states.get(key)) is not None:
            if known == state or (state := merged(known, state, self._conflicts)) == known:
                return key
        elif len(self._states) == _MAX_STATES:
            raise UnprovedError(self._too_many_states())
        self._states[key] = state
        if key not in self._queued:
            self._queued.add(key)
            self._pending.append(key)
        return key

    def _too_many_states(self) -> str:
        """A message that names the register with the most values, which is probably a counter."""
        columns: dict[str, list[int]] = {}
        for column, n in enumerate(self._control):
            columns.setdefault(self._flip_flops[n].place, []).append(column)
        controls = {control for _, control in self._states if control}
        counts = {
            place: len({tuple(it[n] for n in own) for it in controls})
            for place, own in columns.items()
        }
        text = f"the control has more than {_MAX_STATES:,} states"
        widest = max(counts, key=counts.__getitem__, default=None)
        if widest and counts[widest] > 2:
            return f"{text}; {widest} alone takes {counts[widest]:,} values or more"
        return f"{text}, in many single bits such as {widest}, as when stages stall separately"
