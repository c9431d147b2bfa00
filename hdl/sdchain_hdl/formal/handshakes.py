"""The stream core's handshakes, around a loop that is known to be right.

Every state that a reset can lead to is visited, under every pattern of valid, last and ready. Each
beat must enter the loop once and in order, and its result leave likewise, without undue delay.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

from sdchain.system.process import Deadline
from sdchain_hdl.parameters.record import Parameters

from .algebra import Bits, any_bits, number_of
from .contract import SymbolicSample
from .loop import RESULT
from .machine import Machine
from .netlist import Netlist, require
from .ports import PAYLOAD, input_data, payload, reset

_MOST_BEATS = 6
Beat = tuple[int, int]
"""Which of the stand-in samples a beat carries, and its `tlast`."""


@dataclass(frozen=True)
class _State:
    registers: Bits
    accepted: tuple[Beat, ...] = ()
    computed: tuple[Beat, ...] = ()
    shown: int | None = None
    loop: Literal["unknown", "empty", "in a vector"] = "unknown"
    waited: int = 0


class _Explorer:
    def __init__(self, top: Netlist, core: Parameters, deadline: Deadline) -> None:
        self._core, self._machine, formats = core, Machine(top, deadline), core.design.formats
        require(len(loops := top.instances("loop")) == 1, "the core does not have one loop")
        self._loop = loops[0].inputs | loops[0].outputs
        wired = {"step", "end_vector", "x_i", "x_q", *RESULT} <= self._loop.keys()
        require(wired and not top.memories, "the loop is not wired as generated")
        self._samples = [
            SymbolicSample(
                [any_bits(formats.input.bits) for _ in "iq"],
                [any_bits(formats.code_bits) for _ in "iq"],
                any_bits(1),
            )
            for _ in range(_MOST_BEATS + 1)
        ]
        self._owners = {
            bit: index
            for index, sample in enumerate(self._samples)
            for bits in (*sample.words, *sample.codes, sample.flag)
            for bit in bits
        }

    def first(self) -> _State:
        reset(self._machine, self._core)
        return _State(self._machine.read(self._machine.state_nets))

    def _flag(self, name: str) -> int:
        value = number_of(self._machine.read(self._loop.get(name, name)))
        require(value is not None, f"{name} is not settled by the reset and the handshakes")
        return value or 0

    def after(self, state: _State, valid: int, last: int, ready: int) -> _State:
        """The state a clock later."""
        machine, held = self._machine, [*state.computed, *state.accepted]
        require(len(held) <= _MOST_BEATS, "beats go in and do not come out")
        free = min(set(range(len(self._samples))) - {index for index, _ in held})
        machine.force(machine.state_nets, state.registers)
        shown = None if state.shown is None else self._samples[state.shown]
        for n, port in enumerate(RESULT):
            nets = self._loop[port]
            machine.force(nets, [*shown.codes, shown.flag][n] if shown else [None] * len(nets))
        machine.drive(
            s_axis_tvalid=valid,
            s_axis_tlast=last if valid else None,
            s_axis_tdata=input_data(self._core, [self._samples[free]]) if valid else None,
            m_axis_tready=ready,
        )
        state = self._step(self._output(state, ready))
        require(self._flag("s_axis_tready") or held, "an empty core can refuse a beat")
        if valid and self._flag("s_axis_tready"):
            state = replace(state, accepted=(*state.accepted, (free, last)))
        machine.clock()
        # What is left of earlier beats is forgotten, so that their samples can stand in again.
        live = {index for index, _ in (*state.accepted, *state.computed)}
        registers = tuple(
            bit if bit in (0, 1) or self._owners.get(bit) in live else None
            for bit in machine.read(machine.state_nets)
        )
        return replace(
            state, registers=registers, shown=state.shown if state.shown in live else None
        )

    def _output(self, state: _State, ready: int) -> _State:
        if not self._flag("m_axis_tvalid"):
            waited = state.waited + bool(state.accepted or state.computed)
            require(waited < self._core.latency, "a result can come later than the latency")
            return replace(state, waited=waited)
        require(state.computed, "m_axis_tvalid can be high with no result to give")
        index, last = state.computed[0]
        right = list(map(self._machine.read, PAYLOAD)) == payload([self._samples[index]], (last,))
        require(right, "the output is not always the loop's next result")
        return replace(state, computed=state.computed[ready:], waited=0)

    def _step(self, state: _State) -> _State:
        ends = self._flag("end_vector")
        if not self._flag("step"):
            require(not ends or state.loop != "in a vector", "the loop is emptied within a vector")
            return replace(state, loop="empty", shown=None) if ends else state
        require(state.loop != "unknown", "the loop is not emptied after a reset")
        require(state.accepted, "the loop can step with no beat")
        index, last = beat = state.accepted[0]
        words = [self._machine.read(self._loop[port]) for port in ("x_i", "x_q")]
        right = words == self._samples[index].words and ends == last
        require(right, "the loop is not always given the next beat")
        return replace(
            state,
            accepted=state.accepted[1:],
            computed=(*state.computed, beat),
            shown=index,
            loop="empty" if ends else "in a vector",
        )


def prove_handshakes(top: Netlist, core: Parameters, deadline: Deadline) -> None:
    explorer = _Explorer(top, core, deadline)
    pending = [explorer.first()]
    seen = set(pending)
    while pending:
        state = pending.pop()
        for (valid, last), ready in product([(0, 0), (1, 0), (1, 1)], (0, 1)):
            if (following := explorer.after(state, valid, last, ready)) not in seen:
                seen.add(following)
                pending.append(following)
