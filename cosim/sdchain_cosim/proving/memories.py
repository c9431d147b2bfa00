"""Builds a circuit's memories from flip-flops."""

from itertools import chain

from .bdd import constant
from .circuit import Circuit, FlipFlop, LogicCell, Memory, Nets, WritePort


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
    lost = (circuit.new_undefined(f"{place} can be written at an address that it lacks"),) * width
    race = (circuit.new_undefined(f"two processes can write one word of {place} at once"),) * width

    def cell(kind: str, *inputs: Nets) -> Nets:
        return circuit.new_cell(kind, place, width, *inputs)

    selects = [_selects(circuit, memory, port) for port in memory.writes]
    for n in range(len(words)):
        hits: list[Nets] = []
        for port, selected in zip(memory.writes, selects, strict=True):
            hit, data = cell("$and", selected[n : n + 1] * width, port.enable), port.data
            for number, earlier in enumerate(hits):
                if not port.overrides >> number & 1:
                    data = cell("$bwmux", data, race, earlier)
            hits.append(hit)
            next_words[n] = cell("$bwmux", next_words[n], data, hit)
            if memory.no_rw_check:
                readable[n] = cell("$bwmux", readable[n], clash, hit)
    # A simulator ignores a write out of range, but in hardware it may land on any word.
    for port, selected in zip(memory.writes, selects, strict=True):
        if memory.addresses != range(1 << len(port.address)):
            outside = circuit.new_cell("$logic_not", place, 1, selected)
            stray = cell("$and", outside * width, port.enable)
            next_words = [cell("$bwmux", word, lost, stray) for word in next_words]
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


def _selects(circuit: Circuit, memory: Memory, port: WritePort) -> Nets:
    """For each word, a net that is 1 if the port has its address."""
    numbers = (constant(it, it.bit_length() or 1) for it in memory.addresses)
    return tuple(circuit.new_cell("$eq", memory.place, 1, port.address, it)[0] for it in numbers)
