"""Proves the stream core's handshake logic, assuming that its loop is correct.

This is an explicit-state search: it visits every state that is reachable from reset, under every
pattern of valid, last and ready. A scoreboard checks that each beat enters the loop once and in
order, and that its result leaves the core once, in order and within the core's latency.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

from sdchain.system.process import Deadline
from sdchain_hdl.parameters.record import Parameters

from .algebra import Bits, constant_value, symbolic_bits
from .loop import RESULT_PORTS
from .netlist import Netlist, require
from .ports import PAYLOAD_PORTS, expected_payload, input_data, reset
from .simulator import SymbolicSimulator
from .symbolic_model import SymbolicSample

_MAX_BEATS_INSIDE = 6
Beat = tuple[int, int]
"""The index of the symbolic sample that a beat carries, and the beat's `tlast`."""


@dataclass(frozen=True)
class _State:
    """The core's registers outside the loop, and the scoreboard.

    `accepted` holds the beats that have not entered the loop yet, and `computed` those whose
    results have not left the core yet. `at_loop_output` is the sample whose result the loop is
    driving. `waited` counts the clocks for which a beat has been inside the core with no valid
    output.
    """

    registers: Bits
    accepted: tuple[Beat, ...] = ()
    computed: tuple[Beat, ...] = ()
    at_loop_output: int | None = None
    loop: Literal["unknown", "empty", "in a vector"] = "unknown"
    waited: int = 0


class _Explorer:
    """Computes the transitions between states, and checks each against the scoreboard."""

    def __init__(self, top: Netlist, core: Parameters, deadline: Deadline) -> None:
        self._core, self._sim = core, SymbolicSimulator(top, deadline)
        formats = core.design.formats
        require(len(loops := top.instances("loop")) == 1, "the core does not have one loop")
        self._loop = loops[0].inputs | loops[0].outputs
        wired = {"step", "end_vector", "x_i", "x_q", *RESULT_PORTS} <= self._loop.keys()
        require(wired and not top.memories, "the loop is not wired as generated")
        self._samples = [
            SymbolicSample(
                [symbolic_bits(formats.input.bits) for _ in "iq"],
                [symbolic_bits(formats.code_bits) for _ in "iq"],
                symbolic_bits(1),
            )
            for _ in range(_MAX_BEATS_INSIDE + 1)
        ]
        self._sample_of_bit = {
            bit: index
            for index, sample in enumerate(self._samples)
            for bits in (*sample.words, *sample.codes, sample.flag)
            for bit in bits
        }

    def reset_state(self) -> _State:
        reset(self._sim, self._core)
        return _State(self._sim.read(self._sim.state_nets))

    def _control_bit(self, name: str) -> int:
        """The value of a loop port or a signal of the core, which must be 0 or 1."""
        value = constant_value(self._sim.read(self._loop.get(name, name)))
        require(value is not None, f"{name} is not determined by the reset and the handshakes")
        return value or 0

    def next_state(self, state: _State, valid: int, last: int, ready: int) -> _State:
        """The state one clock later, for these values of the handshake inputs."""
        sim, held = self._sim, [*state.computed, *state.accepted]
        require(
            len(held) <= _MAX_BEATS_INSIDE,
            "the core accepts beats and does not output their results",
        )
        free = min(set(range(len(self._samples))) - {index for index, _ in held})
        sim.force(sim.state_nets, state.registers)
        if state.at_loop_output is None:
            result: list[Bits] = [(None,) * len(self._loop[port]) for port in RESULT_PORTS]
        else:
            sample = self._samples[state.at_loop_output]
            result = [*sample.codes, sample.flag]
        for port, bits in zip(RESULT_PORTS, result, strict=True):
            sim.force(self._loop[port], bits)
        sim.drive(
            s_axis_tvalid=valid,
            s_axis_tlast=last if valid else None,
            s_axis_tdata=input_data(self._core, [self._samples[free]]) if valid else None,
            m_axis_tready=ready,
        )
        state = self._check_loop_input(self._check_output(state, ready))
        require(self._control_bit("s_axis_tready") or held, "an empty core can refuse a beat")
        if valid and self._control_bit("s_axis_tready"):
            state = replace(state, accepted=(*state.accepted, (free, last)))
        sim.clock()
        # Bits of beats that have left the core become X, so that their samples can be used again.
        live = {index for index, _ in (*state.accepted, *state.computed)}
        registers = tuple(
            bit if bit in (0, 1) or self._sample_of_bit.get(bit) in live else None
            for bit in sim.read(sim.state_nets)
        )
        return replace(
            state,
            registers=registers,
            at_loop_output=state.at_loop_output if state.at_loop_output in live else None,
        )

    def _check_output(self, state: _State, ready: int) -> _State:
        """Check the output stream against the oldest result, and remove that result if taken."""
        if not self._control_bit("m_axis_tvalid"):
            waited = state.waited + 1 if state.accepted or state.computed else state.waited
            require(waited < self._core.latency, "a result can come later than the latency")
            return replace(state, waited=waited)
        require(state.computed, "m_axis_tvalid can be high when no result is pending")
        index, last = state.computed[0]
        expected = expected_payload([self._samples[index]], (last,))
        matches = list(map(self._sim.read, PAYLOAD_PORTS)) == expected
        require(matches, "the output is not always the loop's next result")
        return replace(state, computed=state.computed[1:] if ready else state.computed, waited=0)

    def _check_loop_input(self, state: _State) -> _State:
        """Check the loop's inputs against the oldest accepted beat, and record a step."""
        ends = self._control_bit("end_vector")
        if not self._control_bit("step"):
            require(
                not ends or state.loop != "in a vector",
                "the loop is cleared in the middle of a vector",
            )
            return replace(state, loop="empty", at_loop_output=None) if ends else state
        require(state.loop != "unknown", "the loop is not cleared after a reset")
        require(state.accepted, "the loop can step without an input beat")
        index, last = beat = state.accepted[0]
        words = [self._sim.read(self._loop[port]) for port in ("x_i", "x_q")]
        matches = words == self._samples[index].words and ends == last
        require(matches, "the loop's input is not always the next beat")
        return replace(
            state,
            accepted=state.accepted[1:],
            computed=(*state.computed, beat),
            at_loop_output=index,
            loop="empty" if ends else "in a vector",
        )


def prove_handshakes(top: Netlist, core: Parameters, deadline: Deadline) -> None:
    explorer = _Explorer(top, core, deadline)
    pending = [explorer.reset_state()]
    seen = set(pending)
    while pending:
        state = pending.pop()
        for (valid, last), ready in product([(0, 0), (1, 0), (1, 1)], (0, 1)):
            successor = explorer.next_state(state, valid, last, ready)
            if successor not in seen:
                seen.add(successor)
                pending.append(successor)
