"""Finds the reachable states of a state machine, with sets of states as decision diagrams."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import and_

from oxidd.bcdd import BCDDFunction
from oxidd.util import BooleanOperator

from sdchain_cosim.proving.bdd import Node
from sdchain_hdl.formal.netlist import UnprovedError

from .control import ControlLogic, StateBit

States = BCDDFunction

_CLUSTER_NODES = 5000


class StateMachine:
    """Variables that are not `state_bits` are free inputs, and a step needs `allowed` to hold.

    In every function, the variables at the numbers in `replaced` stand for other functions.
    """

    def __init__(
        self,
        logic: ControlLogic,
        state_bits: Sequence[StateBit],
        *,
        allowed: Node,
        replaced: Mapping[int, Node],
    ) -> None:
        bdd, manager = logic.bdd, logic.bdd.manager
        self._bdd, self._replaced = bdd, replaced
        bits = {min(bdd.support(it.variable)): it for it in state_bits}
        if len(bits) != len(state_bits):
            raise UnprovedError("two parts of the queue's model share a state variable")
        then = logic.next_state_numbers(bits)
        self._to_now = BCDDFunction.make_substitution((then[it], manager.var(it)) for it in bits)
        self._state_bits, self._start = len(bits), manager.true()
        for number, bit in bits.items():
            if bit.start is not None:
                self._start &= manager.var(number) if bit.start else manager.not_var(number)

        # The transition relation is too large for one diagram, so it is kept in clusters.
        clusters, last_use = [self.states(allowed)], dict.fromkeys(bits, 0)
        last_use |= dict.fromkeys(self._support(allowed), 0)
        for number, bit in bits.items():
            relation = manager.var(then[number]).equiv(self.states(bit.following))
            if (joined := clusters[-1] & relation).node_count() < _CLUSTER_NODES:
                clusters[-1] = joined
            else:
                clusters.append(relation)
            last_use |= dict.fromkeys(self._support(bit.following), len(clusters) - 1)
        # Each variable is quantified after the last cluster that reads it.
        unread = dict.fromkeys(map(logic.number, logic.flags.values()), 0)
        self._steps = []
        for n, relation in enumerate(clusters):
            finished = (manager.var(it) for it, last in (unread | last_use).items() if last == n)
            self._steps.append((relation, reduce(and_, finished, manager.true())))

    def _support(self, node: Node) -> frozenset[int]:
        return self._bdd.support(self._bdd.substituted([node], self._replaced)[0])

    def states(self, condition: Node) -> States:
        """The set in which a condition on the state and the input flags holds."""
        return self._bdd.functions[self._bdd.substituted([condition], self._replaced)[0]]

    def count(self, states: States) -> int:
        variables = self._bdd.manager.num_vars()
        return states.sat_count(variables) >> (variables - self._state_bits)

    def image(self, states: States) -> States:
        """The states that can follow these."""
        for relation, finished in self._steps:
            states = states.apply_exists(BooleanOperator.AND, relation, finished)
        return states.substitute(self._to_now)

    def explore(self) -> Iterator[States]:
        """Yield the states that have been reached after each step. The last set has them all."""
        reached = frontier = self._start
        while frontier.satisfiable():
            yield reached
            frontier = self.image(frontier) & ~reached
            reached |= frontier

    def has_cycle(self, states: States, condition: States, between: States) -> bool:
        """Whether the machine can stay in `states` for ever, by steps that meet `condition`.

        Any number of steps that meet `between` may follow each of them.
        """
        while True:
            after = self.image(states & condition)
            while (wider := after | self.image(after & between)) != after:
                after = wider
            if (remaining := states & after) == states:
                return states.satisfiable()
            states = remaining
