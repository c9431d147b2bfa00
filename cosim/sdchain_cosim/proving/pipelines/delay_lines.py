"""Recognizes RAMs that are ring buffers, and replaces them by the delay lines that they are."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

from sdchain_cosim.proving.bdd import FALSE, TRUE, Nodes
from sdchain_cosim.proving.circuit import Circuit, FlipFlop, LogicCell, Memory, Nets, WritePort
from sdchain_cosim.proving.connections import Connections
from sdchain_cosim.proving.memories import add_flip_flops
from sdchain_cosim.proving.model import ReferenceModel
from sdchain_cosim.proving.values import as_integer, is_concrete
from sdchain_hdl.formal.netlist import UnprovedError

from .control import ControlLogic

_MAX_TURNS = 8


def with_delay_lines(circuit: Circuit, model: ReferenceModel) -> Circuit:
    """The circuit with each ring buffer as a shift register, which has no address to keep track of.

    Any other RAM that may be a FIFO stays a memory, with one write port and one read port. All the
    rest are built from flip-flops.
    """
    result, logic = circuit.without_memories(), ControlLogic(Connections(circuit), model, {}, {})
    for memory in circuit.memories:
        write = _joined([_without_idle_values(it, logic.connections) for it in memory.writes])
        if write is None or len(memory.reads) != 1:
            add_flip_flops(result, memory)
            continue
        steering = [*write.address, *write.enable, *memory.reads[0].address]
        if logic.data.isdisjoint(write.data) or not logic.data.isdisjoint(steering):
            add_flip_flops(result, memory)
            continue
        plain, delay = replace(memory, writes=(write,)), None
        with suppress(UnprovedError):
            delay = _ring_delay(plain, logic)
        if delay:
            _add_shift_register(result, plain, delay, logic.flags["reset"])
        else:
            result.memories.append(plain)
    return result


def _without_idle_values(port: WritePort, connections: Connections) -> WritePort:
    """The port without the multiplexers that give it an X while it is not enabled.

    Yosys adds one to the address, the data and the enable for each `if` around the write.
    """

    def source(net: int, selects: dict[int, int], *, is_enable: bool = False) -> int:
        """Follow the multiplexers whose selects are known. An enable adds those that it needs."""
        seen = set()
        while net not in seen and net in connections.cells:
            seen.add(net)
            cell, bit = connections.cells[net]
            if cell.kind == "$mux":
                low, high, select = cell.inputs[0][bit], cell.inputs[1][bit], cell.inputs[2][0]
                if is_enable and 0 in (low, high) and select not in selects:
                    selects[select] = int(low == 0)
                    if low == 0:
                        source(select, selects, is_enable=True)
                if select in selects:
                    net = high if selects[select] else low
        return net

    each: list[dict[int, int]] = [{} for _ in port.enable]
    enable = tuple(
        net if source(net, selects, is_enable=True) else 0
        for net, selects in zip(port.enable, each, strict=True)
    )
    needed = dict(set.intersection(*(set(selects.items()) for selects in each)))
    address, data = (tuple(source(net, needed) for net in it) for it in (port.address, port.data))
    return WritePort(address, data, enable)


def _joined(ports: list[WritePort]) -> WritePort | None:
    """One port for all, if they have one address and write different bits, as byte enables do."""
    if len({port.address for port in ports}) != 1:
        return None
    data, enable = list(ports[0].data), [0] * len(ports[0].enable)
    for port in ports:
        for bit, net in enumerate(port.enable):
            if net and enable[bit]:
                return None
            if net:
                data[bit], enable[bit] = port.data[bit], net
    return WritePort(ports[0].address, tuple(data), tuple(enable))


def _ring_delay(memory: Memory, logic: ControlLogic) -> int | None:
    """The delay d, if every read gives the word of d writes ago, once there has been one."""
    addresses = _address_sequence(memory, logic)
    last_write: dict[int, int] = {}
    delays = []
    for step, (written, read) in enumerate(addresses):
        if written not in memory.addresses or (memory.no_rw_check and written == read):
            return None
        delays.append(step - last_write[read] if read in last_write else None)
        last_write[written] = step
    # The part that is compared covers two whole turns of the addresses, and so holds for ever.
    delay = delays[-1] if delays else None
    is_constant = delay and 3 * delay <= len(delays) and set(delays[delay:]) == {delay}
    return delay if is_constant else None


def _address_sequence(memory: Memory, logic: ControlLogic) -> list[tuple[int, int]]:
    """The write and read address at each write after a reset, for three whole turns.

    The list is empty unless the addresses come from registers that step exactly at each write, and
    depend on nothing else.
    """
    bdd, (write,), (read,) = logic.bdd, memory.writes, memory.reads
    enables = set(logic.functions(write.enable))
    addresses = logic.functions((*write.address, *read.address))
    reset = logic.number(logic.flags["reset"])
    numbers = logic.flip_flops(addresses)
    registers = numbers.values()
    if len(enables) != 1 or not registers:
        return []
    next_values = logic.functions(flip_flop.d for flip_flop in registers)
    state, running = bdd.substituted(next_values, {reset: TRUE}), {reset: FALSE}
    if not is_concrete(state):
        # Registers without a reset start from their power-up values, and run on through a reset.
        state = tuple(it.initial for it in registers if it.initial is not None)
        running = {}
    sequence, visits = list[tuple[int, int]](), Counter[Nodes]()
    while len(state) == len(numbers) and len(sequence) < _MAX_TURNS * len(memory.addresses):
        if visits[state] == 3:
            return sequence
        visits[state] += 1
        values = running | dict(zip(numbers, state, strict=True))
        enable, *following = bdd.substituted((*enables, *next_values), values)
        after = tuple(int(bdd.both(enable, bit) != FALSE) for bit in following)
        now = bdd.substituted(addresses, values)
        if not is_concrete(now) or tuple(following) != bdd.mux(enable, after, state):
            break
        split = len(write.address)
        sequence.append((as_integer(now[:split]), as_integer(now[split:])))
        state = after
    return []


def _add_shift_register(circuit: Circuit, memory: Memory, delay: int, reset: int) -> None:
    """A reset moves the ring's addresses, so it makes every stage of the shift register X."""
    (write,), (read,), width, place = memory.writes, memory.reads, memory.width, memory.place
    lost = (circuit.new_undefined(f"{place} is read before it is written"),) * width
    word: Nets = write.data
    for _ in range(delay):
        stage = circuit.new_nets(width)
        shifted = circuit.new_cell("$mux", place, width, stage, word, write.enable[:1])
        d = circuit.new_cell("$mux", place, width, shifted, lost, (reset,))
        circuit.flip_flops += (FlipFlop(*pair, None, place) for pair in zip(stage, d, strict=True))
        word = stage
    circuit.cells.append(
        LogicCell(kind="$mux", inputs=[word, lost, (reset,)], output=read.data, place=read.place)
    )
