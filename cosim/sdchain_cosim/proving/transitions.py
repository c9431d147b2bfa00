"""Gives the states that can follow a state of the core in one clock, and checks its outputs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.bench.sdchain_bench.words import DRIVE_DATA, DRIVE_FLAGS
from sdchain_hdl.formal.netlist import UnprovedError

from . import forms
from .circuit import Circuit
from .environment import FREE, Environment, Inputs, Monitor, VectorLength
from .forms import SampleId
from .outputs import OutputChecker
from .simulator import CircuitSimulator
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


class Transitions(ABC):
    """A core, with the inputs that it may be given and the checks on its outputs.

    `control` lists the flip-flops, by their place in a state, whose values tell states apart.
    """

    control: list[int]

    def __init__(
        self, target: Target, circuit: Circuit, values: Values, lengths: VectorLength
    ) -> None:
        self.interface, self.values, self._ports = target.interface, values, circuit.ports
        self.simulator, self.checker = (
            CircuitSimulator(circuit, values),
            OutputChecker(target, values),
        )
        self.environment, self._grain = Environment(target, lengths), target.domain.grain
        self._data = cache(self._data_of)

    @abstractmethod
    def successors(self, monitor: Monitor, state: Bits) -> Iterator[Transition]:
        """Every transition from this state, except for the start of a new reset."""

    def _input_nets(self, *flags: str) -> list[int]:
        return [self._ports["drive"][DRIVE_FLAGS.index(flag)] for flag in flags]

    def _handshake_nets(self) -> list[int]:
        at = self.checker.positions
        return [self._ports["seen"][at[name]] for name in ("SEEN_OUT_VALID", "SEEN_IN_READY")]

    def _flip_flops_outside(self, nets: set[int]) -> list[int]:
        return [n for n, it in enumerate(self.simulator.flip_flops) if it.q not in nets]

    def _drive(self, inputs: Inputs) -> None:
        junk = self.values.junk
        flags = tuple(
            [junk if (it := inputs.flags.get(name, 0)) is FREE else it for name in DRIVE_FLAGS]
        )
        if inputs.age is not None:
            data = self._data(inputs.age)
        else:
            data = (0 if inputs.zeros else junk,) * len(self._ports["drive"][DRIVE_DATA:])
        self.simulator.drive(flags + data)

    def _data_of(self, age: int) -> Bits:
        layout, model = self.interface.layout, self.values.model
        samples = (SampleId(age, lane, rail) for lane in range(layout.lanes) for rail in (0, 1))
        words = (forms.combine([(self._grain, model.input(sample))]) for sample in samples)
        return tuple(bit for word in words for bit in self.values.word(word, layout.input_bits))

    def _unchecked(self, monitor: Monitor, inputs: Inputs) -> Iterator[Transition]:
        """Run a clock whose outputs are not checked: in a reset, in the set-up, or disabled."""
        self._drive(inputs)
        state = self.simulator.next_state()
        for after in self.environment.after_unchecked(monitor, inputs):
            yield Transition(inputs, after, state)


class StreamTransitions(Transitions):
    """Follows every beat that is inside the core, and so suits any kind of buffering."""

    def __init__(
        self, target: Target, circuit: Circuit, values: Values, lengths: VectorLength
    ) -> None:
        super().__init__(target, circuit, values, lengths)
        # The framing flags count as data, except where a handshake depends on them.
        data = self.simulator.fan_out(circuit.ports["drive"][DRIVE_DATA:])
        framing = self.simulator.fan_out(self._input_nets("in_last", "in_first"))
        self.control = self._flip_flops_outside(
            data | (framing - self.simulator.fan_in(self._handshake_nets()))
        )

    def successors(self, monitor: Monitor, state: Bits) -> Iterator[Transition]:
        environment, simulator = self.environment, self.simulator
        steps = {age: beat.step for age, beat in enumerate(monitor.beats)}
        simulator.load(state, {-1: environment.next_place(monitor)[0], **steps})
        for inputs in environment.possible_inputs(monitor):
            if not inputs.checked:
                yield from self._unchecked(monitor, inputs)
                continue
            self._drive(inputs)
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
            has_work = inputs.age is not None or (
                monitor.inside > 0 and environment.is_between_vectors(monitor)
            )
            yield Transition(inputs, after, next_state, has_work and not (accepted or valid))

    def _check_outputs(self, monitor: Monitor, inputs: Inputs, outputs: Bits) -> tuple[bool, bool]:
        """Returns whether the beat on offer is accepted, and whether the output is valid."""
        accepted = self.checker.handshake(outputs, "in_ready") and inputs.age is not None
        if self.interface.has("out_valid"):
            valid = self.checker.handshake(outputs, "out_valid")
        else:
            valid = self.environment.is_due(monitor, accepted=accepted)
        if monitor.holding and not valid:
            raise UnprovedError("the output's valid can fall while a beat waits for ready")
        if valid:
            if not (monitor.inside or accepted):
                raise UnprovedError("the core can give a beat for which none went in")
            age = monitor.inside - 1 + monitor.waiting if monitor.inside else inputs.age
            assert age is not None
            beat = inputs.new if age < 0 else monitor.beats[age]
            assert beat is not None
            self.checker.check_beat(outputs, age, beat)
        return accepted, valid
