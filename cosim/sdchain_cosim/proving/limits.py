"""The "Not proved" rows of a proof: what it leaves out for this core."""

import re
from collections.abc import Iterator, Mapping

from sdchain_cosim.checking import caveats
from sdchain_cosim.dut.target import Target

from .circuit import Circuit
from .connections import Connections

_ONLY_SIMULATED = re.compile(r"(translate|synthesis)[_ ]off|`(ifn?def|elsif)\s+YOSYS\b", re.I)


def of_ports(target: Target) -> Iterator[str]:
    yield from caveats.of_ports(target, timed=False)
    if target.core.programmable or target.interface.registers:
        yield "the register bus, and taps other than this design's"


def of_sources(texts: Mapping[str, str]) -> Iterator[str]:
    for file, text in texts.items():
        if found := _ONLY_SIMULATED.search(text):
            line = text.count("\n", 0, found.start()) + 1
            yield f"code that only a simulator reads, as at {file}:{line}"
            return


def of_netlist(circuit: Circuit) -> Iterator[str]:
    connections = Connections(circuit)
    preset = [
        it.place
        for it in circuit.flip_flops
        if it.initial is not None and it.q in connections.live and not it.in_harness
    ]
    preset += (
        memory.place
        for net, (memory, _) in connections.memories.items()
        if memory.writes and memory.initial and net in connections.live
    )
    if preset:
        yield f"a power-up without initial values, as in an ASIC; {preset[0]} has one"
    for net, place in circuit.asynchronous.items():
        if not connections.fan_in([net]).isdisjoint(connections.flip_flops):
            yield f"pulses within a clock on the asynchronous reset of {place}, which logic drives"
            return
