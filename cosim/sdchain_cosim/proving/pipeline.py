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
from sdchain_hdl.formal.netlist import UnprovedError

from .circuit import Circuit
from .environment import FREE, JUNK_FLAGS, Inputs, Monitor, offer
from .transitions import Transition, Transitions
from .values import Bits, Values

_MAX_DEPTH = 2000
_MAX_HANDSHAKE_BITS = 3
_ANY_STATE = Monitor(slot="any")


class PipelineTransitions(Transitions):
    """The monitor's `slot` says which slot is followed, and `advances` how far it has come.

    After a reset the slot is "none", and fact 1 is checked. The slot "any" stands for every
    state after that, with all data unknown. From there, a "beat" or a "gap" is followed.
    """

    def __init__(self, target: Target, circuit: Circuit, values: Values) -> None:
        super().__init__(target, circuit, values, "any")
        simulator = self.simulator
        handshake_nets = simulator.fan_in(self._handshake_nets(), within_clock=True)
        self._handshake_bits = [
            n for n, it in enumerate(simulator.flip_flops) if it.q in handshake_nets
        ]
        # The handshake bits are tried with each value, so what they steer has a known value.
        flags = self._input_nets("in_valid", "in_last", "in_first")
        data = simulator.fan_out(
            [*flags, *circuit.ports["drive"][DRIVE_DATA:]],
            stop_at={simulator.flip_flops[n].q for n in self._handshake_bits},
        )
        self.control = self._flip_flops_outside(data)
        self._unknown_state = [
            values.unknown(f"{it.place} carries a value from one vector to another")
            for it in simulator.flip_flops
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
        simulator, depth = self.simulator, 0
        monitor, state = self.environment.reset, simulator.initial_state()
        while monitor.resetting or monitor.setup_clocks:
            _, monitor, state, _ = next(self.successors(monitor, state))
        for _ in range(_MAX_DEPTH):
            simulator.load(state, {})
            self._drive(Inputs({"in_valid": 1, "out_ready": 1}))
            if self.checker.handshake(simulator.outputs(), "out_valid"):
                return depth
            depth += self.checker.handshake(simulator.outputs(), "in_ready")
            state = simulator.next_state()
        raise UnprovedError("no output comes")

    def successors(self, monitor: Monitor, state: Bits) -> Iterator[Transition]:
        if monitor.resetting:
            self.simulator.load(state, {})
            yield from self._unchecked(monitor, next(self.environment.possible_inputs(monitor)))
            return
        if monitor == Monitor():
            # No clock passes here: the first state after a reset is also one of "any".
            yield Transition(Inputs({}), _ANY_STATE, self._without_data(state))
        for case in self._handshake_cases(state):
            self.simulator.load(case, {-1: 0, 0: 0})
            for inputs in self._possible_inputs(monitor):
                if inputs.checked:
                    yield from self._checked(monitor, inputs)
                else:
                    yield from self._unchecked(monitor, inputs)

    def _handshake_cases(self, state: Bits) -> Iterator[Bits]:
        """The state with each combination of values for the unknown bits of the handshakes."""
        unknown = [n for n in self._handshake_bits if state[n] not in (0, 1)]
        if len(unknown) > _MAX_HANDSHAKE_BITS:
            raise UnprovedError("the core's stages do not all advance together")
        for bits in product((0, 1), repeat=len(unknown)):
            case = list(state)
            for n, bit in zip(unknown, bits, strict=True):
                case[n] = bit
            yield tuple(case)

    def _possible_inputs(self, monitor: Monitor) -> Iterator[Inputs]:
        has = self.interface.has
        if has("clock_enable") and not monitor.setup_clocks:
            yield self.environment.disabled
        for ready in (1, 0) if has("out_ready") else (1,):
            gap = Inputs(JUNK_FLAGS | {"in_valid": 0, "out_ready": ready})
            if monitor.setup_clocks:
                yield gap
                continue
            yield Inputs(JUNK_FLAGS | {"in_valid": FREE, "out_ready": ready})
            if monitor == _ANY_STATE:
                beats = self.environment.next_beats(monitor)
                yield from (offer(it, ready, age=-1) for it in beats)
                if has("in_valid"):
                    yield gap

    def _checked(self, monitor: Monitor, inputs: Inputs) -> Iterator[Transition]:
        self._drive(inputs)
        advances, valid = self._check_outputs(monitor, inputs, self.simulator.outputs())
        state, stalled = self.simulator.next_state(), not (advances or valid)
        if monitor.setup_clocks:
            yield Transition(inputs, monitor._replace(setup_clocks=monitor.setup_clocks - 1), state)
        elif monitor != _ANY_STATE:
            count = monitor.advances + advances
            last_count = self.depth - 1 if monitor.slot == "none" else self.depth
            if count <= last_count:
                yield Transition(inputs, monitor._replace(advances=count), state, stalled)
        elif inputs.flags["in_valid"] is FREE:
            yield Transition(inputs, monitor, self._without_data(state), stalled)
        elif advances and inputs.new:
            after = Monitor(slot="beat", beats=(inputs.new,), advances=1)
            yield Transition(inputs, after, self.values.older(state))
        elif advances:
            yield Transition(inputs, Monitor(slot="gap", advances=1), state)

    def _without_data(self, state: Bits) -> Bits:
        widened = list(self._unknown_state)
        for n in self.control:
            widened[n] = state[n]
        return tuple(widened)

    def _check_outputs(self, monitor: Monitor, inputs: Inputs, outputs: Bits) -> tuple[bool, bool]:
        """Returns whether the pipeline advances, and whether its output is valid."""
        advances = self.checker.handshake(outputs, "in_ready")
        has_arrived = monitor.slot in ("beat", "gap") and monitor.advances == self.depth
        is_due = has_arrived and monitor.slot == "beat"
        valid = is_due
        if self.interface.has("out_valid"):
            valid = self.checker.handshake(outputs, "out_valid")
        elif not advances:
            raise UnprovedError("a core without an output valid can refuse input")
        if (has_arrived or monitor.slot == "none") and valid != is_due:
            raise UnprovedError("the output's valid does not follow the input's at a fixed depth")
        if valid and advances != bool(inputs.flags["out_ready"]):
            raise UnprovedError("the core's stages do not all advance together")
        if is_due:
            self.checker.check_beat(outputs, 0, monitor.beats[0])
        return advances, valid
