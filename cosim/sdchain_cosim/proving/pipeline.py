"""Proves a deep pipeline that takes a whole vector a beat, by following one slot through it.

A pipeline of depth L has 2^L patterns of valid bits, too many to visit. But if all its stages
advance together, in the clocks where the input's ready is high, three facts are enough:

1. After a reset, the output is not valid until the pipeline has advanced L times.
2. Whatever the other slots hold, a slot is at the output after exactly L advances: with the
   model's codes if a beat went in, and with valid low if none did.
3. While the output is valid, the pipeline advances exactly when the sink is ready.
"""

from collections.abc import Iterator
from itertools import product

from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.bench.sdchain_bench.words import DRIVE_DATA

from .circuit import Circuit, UnprovedError
from .environment import FREE, JUNK_FLAGS, Move, Observer, offer
from .transitions import Transition, Transitions
from .values import Bits, Values

_MOST_DEPTH = 2000
_MOST_HANDSHAKE_BITS = 3
_ANY_STATE = Observer(slot="any")


class PipelineTransitions(Transitions):
    """The observer's `slot` says which slot is followed, and `advances` how far it has come.

    After a reset the slot is "none", and fact 1 is checked. The slot "any" stands for every
    state after that, with all data unknown. From there, a "beat" or a "gap" is followed.
    """

    def __init__(self, target: Target, circuit: Circuit, values: Values) -> None:
        super().__init__(target, circuit, values, "any")
        machine = self.machine
        handshake_nets = machine.fan_in(self._handshake_nets(), within_clock=True)
        self._handshake_bits = [
            n for n, it in enumerate(machine.flip_flops) if it.q in handshake_nets
        ]
        # The handshake bits are tried with each value, so what they steer has a known value.
        inputs = self._input_nets("in_valid", "in_last", "in_first")
        data = machine.fan_out(
            [*inputs, *circuit.ports["drive"][DRIVE_DATA:]],
            stop_at={machine.flip_flops[n].q for n in self._handshake_bits},
        )
        self.control = self._flip_flops_outside(data)
        self._unknown_state = [
            values.unknown(f"{it.place} carries a value from one vector to another")
            for it in machine.flip_flops
        ]
        self.depth = self._measure_depth()

    @staticmethod
    def may_suit(target: Target) -> bool:
        interface, layout = target.interface, target.interface.layout
        set_up_takes_samples = interface.lead_cycles and not interface.has("in_valid")
        return (
            layout.lanes == layout.antennas and layout.interleave == 1 and not set_up_takes_samples
        )

    def _measure_depth(self) -> int:
        """Count the beats that go in before one comes out. A wrong count only stops the proof."""
        if not self.interface.has("out_valid"):
            return self.interface.latency or 0
        machine, depth = self.machine, 0
        observer, state = self.environment.reset, machine.initial_state()
        while observer.resetting or observer.lead:
            _, observer, state, _ = next(self.following(observer, state))
        for _ in range(_MOST_DEPTH):
            machine.load(state, {})
            self._drive(Move({"in_valid": 1, "out_ready": 1}))
            if self.checker.handshake(machine.seen(), "out_valid"):
                return depth
            depth += self.checker.handshake(machine.seen(), "in_ready")
            state = machine.next_state()
        raise UnprovedError("no output comes")

    def following(self, observer: Observer, state: Bits) -> Iterator[Transition]:
        if observer.resetting:
            self.machine.load(state, {})
            yield from self._unchecked(observer, next(self.environment.moves(observer)))
            return
        if observer == Observer():
            # No clock passes here: the first state after a reset is also one of "any".
            yield Transition(Move({}), _ANY_STATE, self._without_data(state))
        for case in self._handshake_cases(state):
            self.machine.load(case, {-1: 0, 0: 0})
            for move in self._moves(observer):
                if move.checked:
                    yield from self._checked(observer, move)
                else:
                    yield from self._unchecked(observer, move)

    def _handshake_cases(self, state: Bits) -> Iterator[Bits]:
        """The state with each combination of values for the unknown bits of the handshakes."""
        unknown = [n for n in self._handshake_bits if state[n] not in (0, 1)]
        if len(unknown) > _MOST_HANDSHAKE_BITS:
            raise UnprovedError("the core's stages do not all advance together")
        for bits in product((0, 1), repeat=len(unknown)):
            case = list(state)
            for n, bit in zip(unknown, bits, strict=True):
                case[n] = bit
            yield tuple(case)

    def _moves(self, observer: Observer) -> Iterator[Move]:
        has = self.interface.has
        if has("clock_enable") and not observer.lead:
            yield self.environment.disabled
        for ready in (1, 0) if has("out_ready") else (1,):
            gap = Move(JUNK_FLAGS | {"in_valid": 0, "out_ready": ready})
            if observer.lead:
                yield gap
                continue
            yield Move(JUNK_FLAGS | {"in_valid": FREE, "out_ready": ready})
            if observer == _ANY_STATE:
                beats = self.environment.next_beats(observer)
                yield from (offer(it, ready, age=-1) for it in beats)
                if has("in_valid"):
                    yield gap

    def _checked(self, observer: Observer, move: Move) -> Iterator[Transition]:
        self._drive(move)
        advances, valid = self._check_outputs(observer, move, self.machine.seen())
        state, stalled = self.machine.next_state(), not (advances or valid)
        if observer.lead:
            yield Transition(move, observer._replace(lead=observer.lead - 1), state)
        elif observer != _ANY_STATE:
            count = observer.advances + advances
            last_count = self.depth - 1 if observer.slot == "none" else self.depth
            if count <= last_count:
                yield Transition(move, observer._replace(advances=count), state, stalled)
        elif move.flags["in_valid"] is FREE:
            yield Transition(move, observer, self._without_data(state), stalled)
        elif advances and move.new:
            after = Observer(slot="beat", beats=(move.new,), advances=1)
            yield Transition(move, after, self.values.older(state))
        elif advances:
            yield Transition(move, Observer(slot="gap", advances=1), state)

    def _without_data(self, state: Bits) -> Bits:
        widened = list(self._unknown_state)
        for n in self.control:
            widened[n] = state[n]
        return tuple(widened)

    def _check_outputs(self, observer: Observer, move: Move, seen: Bits) -> tuple[bool, bool]:
        """Returns whether the pipeline advances, and whether its output is valid."""
        advances = self.checker.handshake(seen, "in_ready")
        has_arrived = observer.slot in ("beat", "gap") and observer.advances == self.depth
        is_due = has_arrived and observer.slot == "beat"
        valid = is_due
        if self.interface.has("out_valid"):
            valid = self.checker.handshake(seen, "out_valid")
        elif not advances:
            raise UnprovedError("a core without an output valid can refuse input")
        if (has_arrived or observer.slot == "none") and valid != is_due:
            raise UnprovedError("the output's valid does not follow the input's at a fixed depth")
        if valid and advances != bool(move.flags["out_ready"]):
            raise UnprovedError("the core's stages do not all advance together")
        if is_due:
            self.checker.check_beat(seen, 0, observer.beats[0])
        return advances, valid
