"""Finds the shift register that carries a pipeline's valid bits, and models it with counters."""

from collections.abc import Collection
from itertools import pairwise

from sdchain_cosim.proving.bdd import Node, constant

from .control import ControlLogic, StateBit

_SHORTEST_COUNTED = 4


def valid_stages(logic: ControlLogic, accept: Node, advance: Node) -> dict[int, int]:
    """Each flip-flop, by its net, that holds `accept` as it was n advances ago, with that n."""
    bdd, connections = logic.bdd, logic.connections
    followers: dict[Node, list[int]] = {}
    for net in sorted(connections.fan_out([logic.flags["in_valid"]]) - logic.data):
        if logic.start.get(net) != 0 or (following := logic.bit(connections.flip_flops[net].d)) < 0:
            continue
        for source in (accept, *map(bdd.variable, bdd.support(following))):
            if following == bdd.ite(advance, source, logic.function(net)):
                followers.setdefault(source, []).append(net)
                break
    stages, nets, stage = dict[int, int](), followers.pop(accept, []), 1
    while nets:
        stages |= dict.fromkeys(nets, stage)
        nets = [it for net in nets for it in followers.pop(logic.function(net), [])]
        stage += 1
    return stages


def valid_bit(logic: ControlLogic, stage: int) -> Node:
    """The variable of a `ValidLine` that stands for the valid bit of this stage."""
    return logic.variable(("valid", stage))


class ValidLine:
    """The valid bits of the `wanted` stages, and the number of beats in each gap between them.

    A beat may leave a gap at any advance, unless the gap is full. That includes the true timing, so
    whatever is proved of this model holds of the shift register, which has far more states.

    `entering[n]` is the valid bit of stage n after an advance.
    """

    def __init__(
        self, logic: ControlLogic, wanted: Collection[int], accept: Node, advance: Node
    ) -> None:
        bdd, stages = logic.bdd, {0, *wanted}
        for before, stage in pairwise(sorted(stages)):
            if stage - before <= _SHORTEST_COUNTED:
                stages.update(range(before, stage))
        self.entering: dict[int, Node] = {}
        self.state_bits: list[StateBit] = []
        conditions = []
        for before, stage in pairwise(sorted(stages)):
            entering = valid_bit(logic, before) if before else accept
            if gap := stage - before - 1:
                leaves = logic.variable(("leaves the gap", stage))
                count = logic.word(("gap", stage), gap.bit_length(), long=True)
                at_limit = bdd.mux(leaves, constant(0, len(count)), constant(gap, len(count)))
                conditions.append(bdd.words_differ(count, at_limit))
                after = bdd.counted(count, up=entering, down=leaves)
                self.state_bits += map(StateBit, count, bdd.mux(advance, after, count))
                entering = leaves
            bit = valid_bit(logic, stage)
            self.entering[stage] = entering
            self.state_bits.append(StateBit(bit, bdd.ite(advance, entering, bit)))
        self.allowed = bdd.all_of(*conditions)
        self.holds_a_beat = bdd.any_of(*(it.variable for it in self.state_bits))
