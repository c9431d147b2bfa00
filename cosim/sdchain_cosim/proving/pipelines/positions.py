"""Names the beats in a queue by their positions, so that a proof can tell whose bit a net has."""

from collections.abc import Hashable
from typing import NamedTuple

from sdchain_cosim.proving.bdd import FALSE, Node, Nodes, constant, unsigned

from .control import ControlLogic, StateBit


class Position(NamedTuple):
    """If `valid`, a net has the bit of the beat that leaves after `ahead` others."""

    valid: Node
    ahead: Nodes


class Positions:
    """Positions fall by one in each clock in which a beat `leaves`.

    A bit that is the same in every beat is not `ordered`. Any valid copy of it is as good as any
    other, so its positions are empty words.
    """

    nothing = Position(FALSE, ())

    def __init__(self, logic: ControlLogic, leaves: Node, *, ordered: bool) -> None:
        self._logic, self._bdd, self.ordered = logic, logic.bdd, ordered
        self._leaves = leaves if ordered else FALSE

    def word(self, key: Hashable, most_ahead: int) -> Nodes:
        """Variables for a number of beats ahead."""
        width = most_ahead.bit_length() if self.ordered else 0
        return self._logic.word(("beats ahead", key, width), width)

    def register(self, key: Hashable, most_ahead: int) -> Position:
        return Position(self._logic.variable(("holds a beat", key)), self.word(key, most_ahead))

    def behind(self, position: Position, count: Nodes) -> Position:
        """The position of the beat that is `count` places further back."""
        if not self.ordered:
            return position
        width = max(len(position.ahead), len(count)) + 1
        ahead = self._bdd.add(unsigned(position.ahead, width), unsigned(count, width))
        return Position(position.valid, ahead)

    def after_clock(self, position: Position, width: int) -> Position:
        """The position one clock later. It is lost if its beat has left, or if it does not fit."""
        bdd, wide = self._bdd, max(len(position.ahead), width) + 1
        ahead = bdd.counted(unsigned(position.ahead, wide), down=self._leaves)
        valid = bdd.ite(bdd.any_of(*ahead[width:]), FALSE, position.valid)
        return Position(valid, bdd.mux(valid, ahead[:width], constant(0, width)))

    def state_bits(self, register: Position, stored: Position) -> list[StateBit]:
        valid, ahead = self.after_clock(stored, len(register.ahead))
        return [StateBit(register.valid, valid), *map(StateBit, register.ahead, ahead)]
