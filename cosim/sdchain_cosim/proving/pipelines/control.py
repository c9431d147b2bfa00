"""Expresses a core's control logic as decision diagrams of its flip-flops and its input flags."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from sdchain_cosim.proving.bdd import Bdd, Node, Nodes
from sdchain_cosim.proving.cells import CellEvaluator
from sdchain_cosim.proving.circuit import FlipFlop, LogicCell
from sdchain_cosim.proving.connections import Connections
from sdchain_cosim.proving.forms import SampleId
from sdchain_cosim.proving.model import ReferenceModel
from sdchain_cosim.proving.values import Bit, Bits, Values, is_unknown
from sdchain_cosim.simulation.bench.sdchain_bench.words import DRIVE_DATA, DRIVE_FLAGS
from sdchain_hdl.formal.netlist import UnprovedError

_CONTROL_FLAGS = "reset", "in_valid", "out_ready", "disable"
_SHORT_WORD = 4


class StateBit(NamedTuple):
    """A state variable, with its value after a clock, and after a reset if that is known."""

    variable: Node
    following: Node
    start: int | None = 0


def _rank(bit: int, width: int) -> tuple[int, int]:
    """Long words come first, then single bits, then short words. This order measured best.

    A queue's counters are tied by sums, so the bits of each group's words are interleaved.
    """
    if width > _SHORT_WORD:
        return 0, -bit
    return (1 if width == 1 else 2), bit


class _ControlValues(Values):
    """Values in a `Bdd` of their own, whose variables are free bits and not bits of samples."""

    def __init__(self, model: ReferenceModel) -> None:
        super().__init__(model)
        self.bdd = Bdd()

    def words_in(self, nodes: Iterable[Node]) -> set[tuple[str, SampleId]]:
        return set()


class ControlLogic:
    """Control is whatever the samples and their framing cannot affect. The rest is `data`.

    Each flip-flop and each input flag is a variable, unless `constants` has a value for its net.
    Callers may add variables under names of their own. `start` has the flip-flops' values after a
    reset, where they are known.
    """

    def __init__(
        self,
        connections: Connections,
        model: ReferenceModel,
        constants: Mapping[int, int],
        start: Mapping[int, int],
    ) -> None:
        self.start = start
        self.connections, self._values = connections, _ControlValues(model)
        self.bdd, self._cells = self._values.bdd, CellEvaluator(self._values)
        drive = connections.circuit.ports["drive"]
        self.flags = {name: drive[DRIVE_FLAGS.index(name)] for name in _CONTROL_FLAGS}
        others = (net for net in drive[:DRIVE_DATA] if net not in self.flags.values())
        self.data = connections.fan_out([*others, *drive[DRIVE_DATA:]])
        self._flip_flops: dict[int, FlipFlop] = {}
        self._ranks: list[tuple[int, ...]] = []
        self._numbers: dict[Hashable, int] = {}
        self._bits: dict[int, Bit] = {0: 0, 1: 1, **constants}

    def number(self, key: Hashable, bit: int = 0, width: int = 1) -> int:
        """The number of the variable for `key`, which is made on first use."""
        if key not in self._numbers:
            self._numbers[key] = len(self._ranks)
            self._ranks.append((*_rank(bit, width), len(self._ranks)))
            self.bdd.variable(self._numbers[key])
        return self._numbers[key]

    def next_state_numbers(self, numbers: Iterable[int]) -> dict[int, int]:
        """For each of these variables, another one beside it, for its value after a clock."""
        following = {number: self.number(("next", number)) for number in numbers}
        for number, own in following.items():
            self._ranks[own] = (*self._ranks[number], 1)
        self._reorder()
        return following

    def _reorder(self) -> None:
        self.bdd.manager.set_var_order(sorted(self._numbers.values(), key=self._ranks.__getitem__))

    def variable(self, key: Hashable) -> Node:
        return self.bdd.variable(self.number(key))

    def word(self, key: Hashable, width: int, *, long: bool = False) -> Nodes:
        """Variables for a word. A `long` one is ranked with the long words, whatever its width."""
        ranked_as = _SHORT_WORD + 1 if long else width
        known = len(self._numbers)
        numbers = [self.number((key, n), n, ranked_as) for n in range(width)]
        if len(self._numbers) > known:
            self._reorder()
        return tuple(map(self.bdd.variable, numbers))

    def flag(self, name: str) -> Node:
        return self.function(self.flags[name])

    def function(self, net: int) -> Node:
        """The net's value. Raises `UnprovedError` if it can be X, or depends on the data."""
        if is_unknown(bit := self.bit(net)):
            raise UnprovedError(self._values.cause(bit).text)
        return bit

    def functions(self, nets: Iterable[int]) -> Nodes:
        return tuple(map(self.function, nets))

    def flip_flops(self, nodes: Iterable[Node]) -> dict[int, FlipFlop]:
        """The flip-flops that these functions depend on, by the numbers of their variables."""
        numbers = frozenset().union(*map(self.bdd.support, nodes))
        return {it: self._flip_flops[it] for it in sorted(numbers) if it in self._flip_flops}

    def after_clock(self, nodes: Nodes) -> Nodes:
        """The values, one clock later, of functions of the flip-flops."""
        values = {number: self.function(it.d) for number, it in self.flip_flops(nodes).items()}
        return self.bdd.substituted(nodes, values)

    def after_reset(self, nodes: Nodes) -> Nodes:
        flip_flops = self.flip_flops(nodes).items()
        values = {number: self.start[it.q] for number, it in flip_flops if it.q in self.start}
        return self.bdd.substituted(nodes, values)

    def bit(self, net: int) -> Bit:
        """The net's value, which is unknown if it can be X, or depends on the data."""
        if net not in self._bits:
            place = self.connections.place(net)
            self._bits[net] = self._values.unknown(f"{place} depends on itself within a clock")
            self._bits[net] = self._evaluate(net, place)
        return self._bits[net]

    def _evaluate(self, net: int, place: str) -> Bit:
        connections = self.connections
        if net in self.data:
            return self._values.unknown(f"{place} steers beats, and depends on the data")
        if net in connections.flip_flops:
            flip_flop = connections.flip_flops[net]
            self._flip_flops[self.number(net, flip_flop.bit, flip_flop.width)] = flip_flop
            return self.variable(net)
        if net in self.flags.values():
            return self.variable(net)
        if net not in connections.cells:
            other = f"{place} steers beats, and comes from a memory or the clock"
            return self._values.unknown(connections.circuit.undefined.get(net, other))
        cell, position = connections.cells[net]
        if inputs := cell.inputs_of_bit(position):
            return self.one_bit(cell, [tuple(map(self.bit, nets)) for nets in inputs])
        words = [tuple(map(self.bit, nets)) for nets in cell.inputs]
        return self._cells.evaluate(cell, words)[position]

    def one_bit(self, cell: LogicCell, inputs: Sequence[Bits]) -> Bit:
        """One bit of a cell, from the values of its `inputs_of_bit`."""
        return self._cells.evaluate(replace(cell, output=cell.output[:1]), inputs)[0]

    def surely_true(self, bit: Bit) -> Node:
        """The condition under which the bit is 1, and not X."""
        if not is_unknown(bit):
            return bit
        _, conditions, elsewhere = self._values.cause(bit)
        return 0 if elsewhere is None else self.bdd.ite(conditions[0], 0, elsewhere)
