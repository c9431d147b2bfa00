"""Traces each output bit back through a queue, to the place where the pipeline computed it.

Between the two there may be registers, multiplexers and RAMs, which move a bit and never change it.
So the data need not be modelled, only whose bit each register holds: see `Position`.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from sdchain_cosim.proving.bdd import Nodes, unsigned
from sdchain_cosim.proving.circuit import STORED, Nets
from sdchain_cosim.proving.values import Bits

from .control import ControlLogic, StateBit
from .positions import Position, Positions
from .queue_ram import QueueRam

_COPIES = "$pos", "$buf", STORED
_MULTIPLEXERS = "$mux", "$bwmux", "$pmux", "$bmux"


class Route(NamedTuple):
    """The state that tracks one bit's path. Bits that the same control moves have equal routes."""

    at_output: Position
    state_bits: tuple[StateBit, ...]


class Path(NamedTuple):
    """The nets from which a bit can move to `output`.

    `stores` maps each register and RAM on the way to the most beats that can be ahead of its own.
    `capacity` is the number of beats that they all hold. `dead_ends` are the nets at which the walk
    back met logic that is no origin.
    """

    output: int
    origins: list[int]
    dead_ends: list[int]
    stores: dict[int, int]
    capacity: int


class Tracer:
    def __init__(self, logic: ControlLogic) -> None:
        self._logic, self._connections = logic, logic.connections
        self._ram = cache(QueueRam)

    def path(self, output: int, is_origin: Callable[[int], bool]) -> Path:
        """Walk back from the output, one rank of registers and RAMs at a time."""
        connections, origins, dead_ends, stores = self._connections, [], [], dict[int, int]()
        seen, pending, capacity = set[int](), [output], 0
        while pending:
            rank = []
            while pending:
                if (net := pending.pop()) in seen:
                    continue
                seen.add(net)
                if is_origin(net):
                    origins.append(net)
                elif net in connections.flip_flops or net in connections.memories:
                    rank.append(net)
                elif options := self._options(net)[0]:
                    pending += (source for nets in options for source in nets)
                else:
                    dead_ends.append(net)
            sizes = {net: self._size(net) for net in rank}
            capacity += sum(sizes.values())
            stores |= {net: capacity - size for net, size in sizes.items()}
            pending = [self._stored_net(net) for net in rank]
        return Path(output, origins, dead_ends, stores, capacity)

    def route(self, path: Path, at_origins: dict[int, Position], positions: Positions) -> Route:
        """`at_origins` has the position of the bit at each of the path's origins."""
        logic, connections, known = self._logic, self._connections, dict(at_origins)
        rams: dict[int, QueueRam] = {}
        for number, (net, most_ahead) in enumerate(path.stores.items()):
            if net in connections.flip_flops:
                known[net] = positions.register(number, most_ahead)
            else:
                memory, bit = connections.memories[net]
                enable = logic.function(memory.writes[0].enable[bit])
                rams[net] = self._ram(logic, memory, number, enable, positions, most_ahead)
                known[net] = rams[net].read

        def position(net: int) -> Position:
            if net not in known:
                known[net] = positions.nothing
                options, select = self._options(net)
                if select:
                    known[net] = self._chosen(net, [[*map(position, it)] for it in options], select)
                elif options:
                    known[net] = position(options[0][0])
            return known[net]

        state_bits = []
        for net in path.stores:
            stored = position(self._stored_net(net))
            if net in rams:
                state_bits += rams[net].state_bits(stored)
            else:
                state_bits += positions.state_bits(known[net], stored)
        return Route(position(path.output), tuple(state_bits))

    def _chosen(self, net: int, options: list[list[Position]], select: Bits) -> Position:
        """The position at a multiplexer's output. It is not valid where the output can be X."""
        logic, (cell, _) = self._logic, self._connections.cells[net]
        width = max(len(it.ahead) for inputs in options for it in inputs)
        words: list[list[Nodes]] = [
            [(it.valid, *unsigned(it.ahead, width)) for it in inputs] for inputs in options
        ]
        valid, *ahead = (
            logic.surely_true(logic.one_bit(cell, [*column, select]))
            for column in zip(*(zip(*inputs, strict=True) for inputs in words), strict=True)
        )
        return Position(valid, tuple(ahead))

    def _size(self, net: int) -> int:
        memories = self._connections.memories
        return len(memories[net][0].addresses) if net in memories else 1

    def _stored_net(self, net: int) -> int:
        """The input of the flip-flop or the RAM that drives this net."""
        if net in self._connections.flip_flops:
            return self._connections.flip_flops[net].d
        memory, bit = self._connections.memories[net]
        return memory.writes[0].data[bit]

    def _options(self, net: int) -> tuple[list[Nets], Bits | None]:
        """The inputs that a cell can pass on to this net, and its select if there is a choice."""
        cell, bit = self._connections.cells.get(net, (None, 0))
        if cell is None or cell.kind not in (*_COPIES, *_MULTIPLEXERS):
            return [], None
        inputs = cell.inputs_of_bit(bit)
        assert inputs
        if cell.kind in _COPIES:
            return inputs, None
        *options, select_nets = inputs
        select = tuple(map(self._logic.bit, select_nets))
        if min(select) < 0:
            return [], None
        if cell.kind in ("$mux", "$bwmux") and select[0] in (0, 1):
            return [options[select[0]]], None
        return options, select
