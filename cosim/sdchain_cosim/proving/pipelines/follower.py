"""Follows one beat through a pipeline whose stages advance together, with all others unknown."""

from collections.abc import Iterator
from functools import reduce
from itertools import product

from sdchain.system.process import Deadline
from sdchain_cosim.dut.target import Target
from sdchain_cosim.proving.bench import SymbolicBench
from sdchain_cosim.proving.circuit import Circuit, Nets
from sdchain_cosim.proving.environment import FREE, JUNK_FLAGS, Beat, Inputs, Monitor, offer
from sdchain_cosim.proving.outputs import VALID_WITHOUT_INPUT
from sdchain_cosim.proving.values import Bit, Bits, Values, merged
from sdchain_hdl.formal.netlist import UnprovedError

_MAX_READY_BITS = 10
_MAX_COMPARED_BITS = 6
_COMPARISONS = "$eq", "$ne", "$lt", "$le", "$gt", "$ge", "$logic_not", "$reduce_or", "$reduce_bool"
_MAX_START_CLOCKS = 64
_IDLE = Inputs(JUNK_FLAGS | {"in_valid": 0, "out_ready": FREE})
_RUNNING = Inputs(JUNK_FLAGS | dict.fromkeys(("in_valid", "out_ready", "disable"), FREE))


class BeatFollower(SymbolicBench):
    """Each state here stands for many: a bit that differs among them is unknown.

    `start` covers the states after a reset and the set-up, and `running` all that can follow them.
    """

    def __init__(
        self, target: Target, circuit: Circuit, values: Values, deadline: Deadline
    ) -> None:
        super().__init__(target, circuit, values, "any")
        self._deadline, flip_flops = deadline, self.simulator.flip_flops
        self.junk = values.unknown("it depends on the input of another clock")
        self._conflicts = tuple(
            values.unknown(f"{it.place} carries a value from one vector to another")
            for it in flip_flops
        )
        ready, self._ready_comparisons = self._ready_logic()
        self._ready_bits = [n for n, it in enumerate(flip_flops) if it.q in ready]
        self._ready_flags = [it for it in ("in_valid", "out_ready") if self.input_net(it) in ready]
        self.start = self._after_reset()
        self.running = self._settled(self.start, _RUNNING)
        without_a_beat = self.probe(self.running, tuple(self.simulator.connections.live))
        self._foreign = {self.junk, *self._conflicts, *without_a_beat} - {0, 1}

    def _ready_logic(self) -> tuple[set[int], list[int]]:
        """The nets that set the input's ready within a clock, and the wide comparisons among them.

        A comparison such as a FIFO's "full" counts as one bit, in place of the pointers behind it.
        """
        connections, ready = self.simulator.connections, [self.output_net("in_ready")]
        registers = connections.flip_flops.keys()
        wide = {
            net
            for net in connections.fan_in(ready, stop_at=registers) & connections.cells.keys()
            if (cell := connections.cells[net][0]).kind in _COMPARISONS
            and cell.width == 1
            and len(connections.fan_in([net], stop_at=registers) & registers) > _MAX_COMPARED_BITS
        }
        nets = connections.fan_in(ready, stop_at=registers | wide)
        return nets, sorted(nets & wide)

    def is_foreign(self, bit: Bit) -> bool:
        """Whether the bit is unknown for a reason that has nothing to do with the followed beat."""
        return bit in self._foreign

    def probe(self, state: Bits, nets: Nets) -> Bits:
        """The values of nets in this state, whatever the inputs are."""
        self._load(state, _RUNNING)
        return self.simulator.probe(nets)

    def follow(self, beat: Beat, *, free_running: bool) -> Iterator[Bits]:
        """Yield the state with the beat in the first stage, then in the second, and so on.

        The stages advance in every enabled clock if they are `free_running`, and else only if the
        input is ready. It ends when nothing is known of the beat any more.
        """
        accepting, _ = self._by_ready(self.running, offer(beat, FREE, age=-1))
        states = [self.values.older(it) for it in accepting]
        enabled = Inputs(_RUNNING.flags | {"disable": 0})
        while states:
            state, before = self._merged(*states), None
            while state != before:
                if free_running:
                    states, waiting = [self._step(state, enabled)], list[Bits]()
                else:
                    states, waiting = self._by_ready(state, enabled)
                if self.interface.has("clock_enable"):
                    waiting.append(self._step(state, self.environment.disabled))
                before, state = state, self._merged(state, *waiting)
            if set(state) - self._foreign <= {0, 1}:
                return
            yield state

    def _load(self, state: Bits, inputs: Inputs) -> None:
        self._deadline.check()
        self.simulator.load(state, {-1: 0, 0: 0})
        self.drive(inputs)

    def _step(self, state: Bits, inputs: Inputs) -> Bits:
        self._load(state, inputs)
        return self.simulator.next_state()

    def _merged(self, *states: Bits) -> Bits:
        return reduce(lambda a, b: merged(a, b, self._conflicts), states)

    def _settled(self, state: Bits, inputs: Inputs) -> Bits:
        """The state that covers this one, and all that follow it while these inputs last."""
        while (wider := self._merged(state, self._step(state, inputs))) != state:
            state = wider
        return state

    def _after_reset(self) -> Bits:
        environment, state = self.environment, self.simulator.initial_state()
        if self.interface.can_reset:
            # A reset can come in any state. Making the valid bits unknown at once saves time.
            changing = self.simulator.connections.fan_out([self.input_net("in_valid")])
            bits = zip(self.simulator.flip_flops, state, self._conflicts, strict=True)
            state = tuple(
                unknown if flip_flop.q in changing and bit in (0, 1) else bit
                for flip_flop, bit, unknown in bits
            )
            state = self._settled(state, Inputs(_RUNNING.flags | {"reset": FREE}))
        for clocks_left in range(environment.reset.resetting, 0, -1):
            (inputs,) = environment.possible_inputs(Monitor(resetting=clocks_left))
            state = self._step(state, inputs)
        state = self._settled(state, inputs)
        for _ in range(self.interface.lead_cycles):
            state = self._step_without_output(state, _IDLE)
        # Some cores refuse input for a few clocks after a reset.
        for _ in range(_MAX_START_CLOCKS):
            if self.probe(state, (self.output_net("in_ready"),)) != (0,):
                break
            state = self._step_without_output(state, _RUNNING)
        return state

    def _step_without_output(self, state: Bits, inputs: Inputs) -> Bits:
        self._load(state, inputs)
        if self.checker.handshake(self.simulator.outputs(), "out_valid"):
            raise UnprovedError(VALID_WITHOUT_INPUT)
        return self.simulator.next_state()

    def _by_ready(self, state: Bits, inputs: Inputs) -> tuple[list[Bits], list[Bits]]:
        """The next states if the input is ready, and if it is not.

        Each unknown bit that the ready depends on is tried with both values.
        """
        bits = [n for n in self._ready_bits if state[n] not in (0, 1)]
        flags = [name for name in self._ready_flags if inputs.flags[name] is FREE]
        comparisons = self._ready_comparisons
        if (count := len(bits) + len(comparisons)) > _MAX_READY_BITS:
            raise UnprovedError(
                f"the input's ready depends on {count} bits of state, and the proof of a chain "
                f"takes at most {_MAX_READY_BITS}"
            )
        ready, not_ready, case = list[Bits](), list[Bits](), list(state)
        for values in map(iter, product((0, 1), repeat=count + len(flags))):
            for n in bits:
                case[n] = next(values)
            chosen = {name: next(values) for name in flags}
            self._load(tuple(case), inputs._replace(flags=inputs.flags | chosen))
            for net in comparisons:
                self.simulator.assume(net, next(values))
            is_ready = self.checker.handshake(self.simulator.outputs(), "in_ready")
            (ready if is_ready else not_ready).append(self.simulator.next_state())
        return ready, not_ready
