"""Builds a circuit's memories from flip-flops."""

from itertools import chain

from .bdd import constant
from .circuit import Circuit, FlipFlop, LogicCell, Memory


def with_flip_flops(circuit: Circuit) -> Circuit:
    """The circuit with every memory built from flip-flops."""
    result = circuit.without_memories()
    for memory in circuit.memories:
        add_flip_flops(result, memory)
    return result


def add_flip_flops(circuit: Circuit, memory: Memory) -> None:
    width, place = memory.width, memory.place
    words = [circuit.new_nets(width) for _ in memory.addresses]
    next_words, readable = list(words), list(words)
    clash = (circuit.new_undefined(f"{place} is read where it is being written"),) * width
    for port in memory.writes:
        for n, address in enumerate(memory.addresses):
            number = constant(address, address.bit_length() or 1)
            selected = circuit.new_cell("$eq", place, 1, port.address, number)
            hit = circuit.new_cell("$and", place, width, selected * width, port.enable)
            next_words[n] = circuit.new_cell("$bwmux", place, width, next_words[n], port.data, hit)
            if memory.no_rw_check:
                readable[n] = circuit.new_cell("$bwmux", place, width, readable[n], clash, hit)
    for n, (q, d) in enumerate(zip(chain(*words), chain(*next_words), strict=True)):
        circuit.flip_flops.append(FlipFlop(q, d, memory.initial.get(n), place))
    for address_nets, data, read_place in memory.reads:
        circuit.cells.append(
            LogicCell(
                kind="$bmux",
                inputs=[tuple(chain(*readable)), address_nets],
                output=data,
                place=read_place,
                offset=memory.addresses.start,
            )
        )
