"""Models a queue's RAM as a run of consecutive beats, which begins at the read pointer.

Every address is counted from that pointer. So if a FIFO's pointers are plain counters, they drop
out of every function here, and the proof need not visit each value that they can have.
"""

from sdchain_cosim.proving.bdd import FALSE, TRUE, Node, Nodes, constant, unsigned
from sdchain_cosim.proving.circuit import Memory
from sdchain_cosim.proving.values import is_concrete
from sdchain_hdl.formal.netlist import UnprovedError

from .control import ControlLogic, StateBit
from .positions import Position, Positions


class QueueRam:
    """A RAM with one write port, which writes if `enable` holds, and one read port.

    It follows one bit of the words. `read` is the position of the bit that is read, and words
    outside the run count as junk. A path can take several bits of one RAM, and each has a run of
    its own, so each needs its own `number`.
    """

    def __init__(
        self,
        logic: ControlLogic,
        memory: Memory,
        number: int,
        enable: Node,
        positions: Positions,
        most_ahead: int,
    ) -> None:
        self._logic, self._bdd, self._positions = logic, logic.bdd, positions
        self._addresses, self._enable, bdd = memory.addresses, enable, logic.bdd
        self._width = len(memory.addresses).bit_length()
        self._length = logic.word(("run length", memory, number), self._width)
        self._first = Position(TRUE, positions.word((memory, number), most_ahead))
        self._distance = logic.word(("write pointer", memory, number), self._width)

        write, self._write_fits = self._index(logic.functions(memory.writes[0].address))
        read, read_fits = self._index(logic.functions(memory.reads[0].address))
        write_pointer, read_pointer = self._pointer(write), self._pointer(read)
        self._start = logic.after_reset(self._minus(write_pointer, read_pointer))
        if not is_concrete(self._start):
            raise UnprovedError(f"the addresses of {memory.place} are not known after a reset")
        self._read_step = self._minus(logic.after_clock(read_pointer), read_pointer)
        self._written = self._minus(self._distance, self._minus(write_pointer, write))
        next_write = logic.after_clock(write_pointer)
        self._next_distance = self._minus(
            self._minus(self._distance, self._minus(write_pointer, next_write)), self._read_step
        )

        offset = self._minus(read, read_pointer)
        valid = bdd.both(read_fits, bdd.unsigned_less(offset, self._length))
        if memory.no_rw_check:
            apart = bdd.both(self._write_fits, bdd.words_differ(offset, self._written))
            valid = bdd.both(valid, bdd.ite(enable, apart, TRUE))
        self.read = Position(valid, positions.behind(self._first, offset).ahead)

    def state_bits(self, stored: Position) -> list[StateBit]:
        """The read pointer drops words from the run's front. A write then cuts or extends it."""
        bdd, positions, zero = self._bdd, self._positions, constant(0, self._width)
        remains = bdd.unsigned_less(self._read_step, self._length)
        length = bdd.mux(remains, bdd.subtract(self._length, self._read_step), zero)
        first = positions.behind(self._first, self._read_step)

        # A write out of range may land anywhere.
        written = bdd.mux(self._write_fits, self._minus(self._written, self._read_step), zero)
        cuts = bdd.both(self._enable, bdd.unsigned_less(written, length))
        length = bdd.mux(cuts, written, length)
        has_words = bdd.any_of(*length)
        out_of_turn = bdd.unsigned_differ(stored.ahead, positions.behind(first, length).ahead)
        extends = bdd.all_of(
            self._enable,
            self._write_fits,
            stored.valid,
            bdd.inverse(bdd.words_differ(written, length)),
            bdd.inverse(bdd.both(has_words, out_of_turn)),
        )
        width = max(len(first.ahead), len(stored.ahead))
        ahead = bdd.mux(has_words, unsigned(first.ahead, width), unsigned(stored.ahead, width))
        valid, ahead = positions.after_clock(
            Position(bdd.either(has_words, extends), ahead), len(self._first.ahead)
        )
        length = bdd.mux(valid, bdd.counted(length, up=extends), zero)
        return [
            *map(StateBit, self._length, length),
            *map(StateBit, self._first.ahead, ahead),
            *map(StateBit, self._distance, self._next_distance, self._start),
        ]

    def _index(self, address: Nodes) -> tuple[Nodes, Node]:
        """The address counted from the RAM's first, or 0 if out of range, and whether it is in."""
        bdd, addresses = self._bdd, self._addresses
        width = max(len(address), addresses.stop.bit_length()) + 1
        index = bdd.subtract(unsigned(address, width), constant(addresses.start, width))
        fits = bdd.unsigned_less(index, constant(len(addresses), width))
        return bdd.mux(fits, index[: self._width], constant(0, self._width)), fits

    def _pointer(self, index: Nodes) -> Nodes:
        """The index as it would be with all inputs low, which depends on the state alone."""
        numbers = map(self._logic.number, self._logic.flags.values())
        return self._bdd.substituted(index, dict.fromkeys(numbers, FALSE))

    def _minus(self, a: Nodes, b: Nodes) -> Nodes:
        """The difference of two indices, modulo the RAM's size."""
        bdd, size = self._bdd, constant(len(self._addresses), self._width)
        difference = bdd.subtract(a, b)
        return bdd.mux(bdd.unsigned_less(a, b), bdd.add(difference, size), difference)
