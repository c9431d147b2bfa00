"""A bounded search for a pattern of gaps and stalls that leads from a reset to a fault.

Unlike the proof it merges no states, so each state has one exact path from the reset. It first
follows any path on which a control register takes a value that it never had, and so runs a counter
up to its end long before a breadth-first search would.
"""

from collections import deque
from operator import itemgetter

from sdchain.system.process import Deadline

from .circuit import UnprovedError
from .environment import Move, Observer
from .transitions import Transitions
from .values import Bits

_MOST_STATES = 30_000

State = tuple[Observer, Bits]


def path_to_fault(transitions: Transitions, deadline: Deadline) -> list[Move] | None:
    """The inputs of each clock, up to a state where a check fails or the core stands still."""
    registers: dict[str, list[int]] = {}
    for n in transitions.control:
        registers.setdefault(transitions.machine.flip_flops[n].place, []).append(n)
    readers = [itemgetter(*bits) for bits in registers.values()]
    start = transitions.environment.reset, transitions.machine.initial_state()
    parents: dict[State, tuple[State, Move] | None] = {start: None}
    pending, seen_values = deque([start]), set[tuple[int, object]]()
    while pending and len(parents) < _MOST_STATES and not deadline.passed:
        current = pending.popleft()
        try:
            following = list(transitions.following(*current))
        except UnprovedError:
            return _path(parents, current)
        is_stuck = any(
            it.stalled and it.move.flags["out_ready"] and (it.observer, it.state) == current
            for it in following
        )
        if is_stuck or transitions.checker.findings.causes:
            return _path(parents, current)
        for move, observer, bits, _ in following:
            if (observer, bits) not in parents:
                parents[observer, bits] = current, move
                values = {(number, read(bits)) for number, read in enumerate(readers)}
                if values <= seen_values:
                    pending.append((observer, bits))
                else:
                    seen_values |= values
                    pending.appendleft((observer, bits))
    return None


def _path(parents: dict[State, tuple[State, Move] | None], state: State) -> list[Move]:
    moves = []
    while parent := parents[state]:
        state, move = parent
        moves.append(move)
    return moves[::-1]
