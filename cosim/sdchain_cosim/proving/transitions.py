"""Gives the states that can follow a state of the core in one clock, and checks its outputs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.bench.sdchain_bench.words import DRIVE_DATA, DRIVE_FLAGS

from . import forms
from .circuit import Circuit, UnprovedError
from .environment import FREE, Environment, Move, Observer, VectorLength
from .forms import Sample
from .machine import Machine
from .outputs import OutputChecker
from .values import Bits, Values

_MOST_BEATS_INSIDE = 300


class Transition(NamedTuple):
    """The inputs of one clock, and the observer and flip-flops after it.

    It is `stalled` if the core had a beat to take or to give, and did neither.
    """

    move: Move
    observer: Observer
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
        self.machine, self.checker = Machine(circuit, values), OutputChecker(target, values)
        self.environment, self._grain = Environment(target, lengths), target.domain.grain
        self._data = cache(self._data_of)

    @abstractmethod
    def following(self, observer: Observer, state: Bits) -> Iterator[Transition]:
        """Every transition from this state, except for the start of a new reset."""

    def _input_nets(self, *flags: str) -> list[int]:
        return [self._ports["drive"][DRIVE_FLAGS.index(flag)] for flag in flags]

    def _handshake_nets(self) -> list[int]:
        at = self.checker.positions
        return [self._ports["seen"][at[name]] for name in ("SEEN_OUT_VALID", "SEEN_IN_READY")]

    def _flip_flops_outside(self, nets: set[int]) -> list[int]:
        return [n for n, it in enumerate(self.machine.flip_flops) if it.q not in nets]

    def _drive(self, move: Move) -> None:
        junk = self.values.junk
        flags = tuple(
            [junk if (it := move.flags.get(name, 0)) is FREE else it for name in DRIVE_FLAGS]
        )
        if move.age is not None:
            data = self._data(move.age)
        else:
            data = (0 if move.zeros else junk,) * len(self._ports["drive"][DRIVE_DATA:])
        self.machine.drive(flags + data)

    def _data_of(self, age: int) -> Bits:
        layout, contract = self.interface.layout, self.values.contract
        samples = (Sample(age, lane, rail) for lane in range(layout.lanes) for rail in (0, 1))
        words = (forms.combine([(self._grain, contract.input(sample))]) for sample in samples)
        return tuple(bit for word in words for bit in self.values.word(word, layout.input_bits))

    def _unchecked(self, observer: Observer, move: Move) -> Iterator[Transition]:
        """A clock of a reset, of the set-up or without enable, whose outputs do not count."""
        self._drive(move)
        state = self.machine.next_state()
        for after in self.environment.after_unchecked(observer, move):
            yield Transition(move, after, state)


class StreamTransitions(Transitions):
    """Follows every beat that is inside the core, and so suits any kind of buffering."""

    def __init__(
        self, target: Target, circuit: Circuit, values: Values, lengths: VectorLength
    ) -> None:
        super().__init__(target, circuit, values, lengths)
        # The framing flags count as data, except where a handshake depends on them.
        data = self.machine.fan_out(circuit.ports["drive"][DRIVE_DATA:])
        framing = self.machine.fan_out(self._input_nets("in_last", "in_first"))
        self.control = self._flip_flops_outside(
            data | (framing - self.machine.fan_in(self._handshake_nets()))
        )

    def following(self, observer: Observer, state: Bits) -> Iterator[Transition]:
        environment, machine = self.environment, self.machine
        steps = {age: beat.step for age, beat in enumerate(observer.beats)}
        machine.load(state, {-1: environment.next_place(observer)[0], **steps})
        for move in environment.moves(observer):
            if not move.checked:
                yield from self._unchecked(observer, move)
                continue
            self._drive(move)
            accepted, valid = self._check_outputs(observer, move, machine.seen())
            after = environment.after(observer, move, accepted=accepted, valid=valid)
            if after.inside > _MOST_BEATS_INSIDE:
                raise UnprovedError(
                    f"the core can take more than {_MOST_BEATS_INSIDE} beats and give none"
                )
            next_state = machine.next_state()
            if move.new:
                next_state = self.values.older(next_state)
            # A core may hold back part of a vector until more input comes, but not a whole one.
            has_work = move.age is not None or (
                observer.inside > 0 and environment.is_between_vectors(observer)
            )
            yield Transition(move, after, next_state, has_work and not (accepted or valid))

    def _check_outputs(self, observer: Observer, move: Move, seen: Bits) -> tuple[bool, bool]:
        """Returns whether the beat on offer is accepted, and whether the output is valid."""
        accepted = self.checker.handshake(seen, "in_ready") and move.age is not None
        if self.interface.has("out_valid"):
            valid = self.checker.handshake(seen, "out_valid")
        else:
            valid = self.environment.is_due(observer, accepted=accepted)
        if observer.holding and not valid:
            raise UnprovedError("the output's valid can fall while a beat waits for ready")
        if valid:
            if not (observer.inside or accepted):
                raise UnprovedError("the core can give a beat for which none went in")
            age = observer.inside - 1 + observer.waiting if observer.inside else move.age
            assert age is not None
            beat = move.new if age < 0 else observer.beats[age]
            assert beat is not None
            self.checker.check_beat(seen, age, beat)
        return accepted, valid
