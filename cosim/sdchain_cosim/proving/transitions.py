"""Gives the states that can follow a state of the core in one clock, and checks its outputs."""

from collections.abc import Iterator
from typing import NamedTuple

from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.bench.sdchain_bench.words import DRIVE_DATA
from sdchain_hdl.formal.netlist import UnprovedError

from .bench import SymbolicBench
from .circuit import Circuit
from .environment import Inputs, Monitor, VectorLength
from .memories import with_flip_flops
from .outputs import VALID_FALLS, VALID_WITHOUT_INPUT
from .values import Bits, Values

_MAX_BEATS_INSIDE = 300


class Transition(NamedTuple):
    """The inputs of one clock, and the monitor and flip-flops after it.

    It is `stalled` if the core had a beat to take or to give, and did neither.
    """

    inputs: Inputs
    monitor: Monitor
    state: Bits
    stalled: bool = False


class Transitions(SymbolicBench):
    """Follows every beat that is inside the core, and so suits any kind of buffering.

    `control` lists the flip-flops, by their place in a state, whose values tell states apart.
    """

    def __init__(
        self, target: Target, circuit: Circuit, values: Values, lengths: VectorLength
    ) -> None:
        super().__init__(target, with_flip_flops(circuit), values, lengths)
        # The framing flags count as data, except where a handshake depends on them.
        connections = self.simulator.connections
        framing = connections.fan_out(map(self.input_net, ("in_last", "in_first")))
        framing -= connections.fan_in(map(self.output_net, ("out_valid", "in_ready")))
        data = framing | connections.fan_out(circuit.ports["drive"][DRIVE_DATA:])
        self.control = [n for n, it in enumerate(self.simulator.flip_flops) if it.q not in data]

    def successors(self, monitor: Monitor, state: Bits) -> Iterator[Transition]:
        """Every transition from this state, except for the start of a new reset."""
        environment, simulator = self.environment, self.simulator
        steps = {age: beat.step for age, beat in enumerate(monitor.beats)}
        simulator.load(state, {-1: environment.next_place(monitor)[0], **steps})
        for inputs in environment.possible_inputs(monitor):
            self.drive(inputs)
            if not inputs.checked:
                next_state = simulator.next_state()
                for after in environment.after_unchecked(monitor, inputs):
                    yield Transition(inputs, after, next_state)
                continue
            accepted, valid = self._check_outputs(monitor, inputs, simulator.outputs())
            after = environment.after(monitor, inputs, accepted=accepted, valid=valid)
            if after.inside > _MAX_BEATS_INSIDE:
                raise UnprovedError(
                    f"the core can take more than {_MAX_BEATS_INSIDE} beats and give none"
                )
            next_state = simulator.next_state()
            if inputs.new:
                next_state = self.values.older(next_state)
            # A core may hold back part of a vector until more input comes, but not a whole one.
            has_work = inputs.age is not None or environment.holds_a_vector_end(monitor)
            yield Transition(inputs, after, next_state, has_work and not (accepted or valid))

    def _check_outputs(self, monitor: Monitor, inputs: Inputs, outputs: Bits) -> tuple[bool, bool]:
        """Returns whether the beat on offer is accepted, and whether the output is valid."""
        accepted = self.checker.handshake(outputs, "in_ready") and inputs.age is not None
        if self.interface.has("out_valid"):
            valid = self.checker.handshake(outputs, "out_valid")
        else:
            valid = self.environment.is_due(monitor, accepted=accepted)
        if monitor.holding and not valid:
            raise UnprovedError(VALID_FALLS)
        if valid:
            if not (monitor.inside or accepted):
                raise UnprovedError(VALID_WITHOUT_INPUT)
            age = monitor.inside - 1 + monitor.waiting if monitor.inside else inputs.age
            assert age is not None
            beat = inputs.new if age < 0 else monitor.beats[age]
            assert beat is not None
            self.checker.check_beat(outputs, age, beat)
        return accepted, valid
