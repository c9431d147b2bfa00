"""Proves that each beat at the end of a pipeline is output once and in order, for any stalls.

The core's control runs beside a scoreboard, which counts the beats that have reached the last stage
and have not left. In every reachable state, a valid output must show the oldest of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from sdchain.system.process import Deadline
from sdchain_cosim.proving.bdd import FALSE, TRUE, Node
from sdchain_cosim.proving.outputs import STANDS_STILL, VALID_FALLS, VALID_WITHOUT_INPUT
from sdchain_hdl.formal.netlist import UnprovedError

from .control import ControlLogic, StateBit
from .positions import Position
from .reachability import StateMachine
from .transport import Route
from .valid_line import ValidLine, valid_bit


@dataclass(frozen=True, kw_only=True)
class PipelineControl:
    """A pipeline's control, as functions in `logic`.

    All stages `advance` together: in every enabled clock if they are `free_running`, and else when
    the input is ready. `stages` is from `valid_stages`. `out_valid` is None without that port.
    """

    logic: ControlLogic
    stages: Mapping[int, int]
    free_running: bool
    accept: Node
    advance: Node
    out_valid: Node | None


class Scoreboard:
    """Checks a queue of up to `capacity` beats, which are computed at stage `depth`.

    `at_end` is the position of the beat in that stage.
    """

    def __init__(self, control: PipelineControl, depth: int, capacity: int) -> None:
        self._control, self._depth, logic, bdd = control, depth, control.logic, control.logic.bdd
        self._queued = logic.word("beats queued", (capacity + 2).bit_length())
        has_arrived = valid_bit(logic, depth)
        self.at_end = Position(
            bdd.both(has_arrived, bdd.any_of(*self._queued)), bdd.counted(self._queued, down=TRUE)
        )
        self._enabled = bdd.inverse(logic.flag("disable"))
        self._valid = has_arrived if control.out_valid is None else control.out_valid
        self.leaves = bdd.all_of(self._enabled, self._valid, logic.flag("out_ready"))

    def prove(self, route: Route, output: str, deadline: Deadline) -> int:
        """Prove the order of the bits that take this route, such as `output`, and the handshakes.

        Returns the number of the control's states. Raises `UnprovedError` if the proof fails.
        """
        control, logic, bdd = self._control, self._control.logic, self._control.logic.bdd
        enabled, valid, queued = self._enabled, self._valid, self._queued
        roots = [control.accept, control.advance, valid, route.at_output.valid]
        roots += [*route.at_output.ahead, *(it.following for it in route.state_bits)]
        registers, valid_bits = _cone(control, roots)
        stages = {self._depth, *valid_bits.values()}
        line = ValidLine(logic, stages, control.accept, control.advance)
        arrives = bdd.both(control.advance, line.entering[self._depth])
        waiting = logic.variable("waits for ready")
        own_bits = [
            *map(StateBit, queued, bdd.counted(queued, up=arrives, down=self.leaves)),
            StateBit(waiting, bdd.ite(enabled, bdd.ite(self.leaves, FALSE, valid), waiting)),
        ]
        machine = StateMachine(
            logic,
            [*line.state_bits, *registers, *route.state_bits, *own_bits],
            allowed=line.allowed,
            replaced={number: valid_bit(logic, stage) for number, stage in valid_bits.items()},
        )

        offers, any_queued = bdd.both(enabled, valid), bdd.any_of(*queued)
        is_oldest = bdd.ite(bdd.any_of(*route.at_output.ahead), FALSE, route.at_output.valid)
        faults = {
            VALID_WITHOUT_INPUT: bdd.ite(any_queued, FALSE, offers),
            VALID_FALLS: bdd.all_of(enabled, waiting, bdd.inverse(valid)),
            f"{output} can show another beat than the oldest": bdd.ite(is_oldest, FALSE, offers),
            "the core can take more beats than it has room for": bdd.all_of(*queued),
        }
        fault_states = {text: machine.states(condition) for text, condition in faults.items()}
        for reached in machine.explore():
            deadline.check()
            for text, states in fault_states.items():
                if (reached & states).satisfiable():
                    raise UnprovedError(text)

        has_work = bdd.any_of(logic.flag("in_valid"), any_queued, line.holds_a_beat)
        moves = bdd.any_of(control.accept, valid, bdd.both(control.advance, line.holds_a_beat))
        stalled = bdd.all_of(enabled, has_work, bdd.inverse(moves))
        if machine.has_cycle(
            reached, machine.states(stalled), machine.states(logic.flag("disable"))
        ):
            raise UnprovedError(STANDS_STILL)
        return machine.count(reached)


def _cone(control: PipelineControl, roots: list[Node]) -> tuple[list[StateBit], dict[int, int]]:
    """The flip-flops that these functions depend on, in any clock.

    Those that are valid bits come apart from the rest, as a map from their numbers to their stages.
    """
    logic, registers, valid_bits = control.logic, dict[int, StateBit](), dict[int, int]()
    pending = list(roots)
    while pending:
        for number, flip_flop in logic.flip_flops([pending.pop()]).items():
            if flip_flop.q in control.stages:
                valid_bits[number] = control.stages[flip_flop.q]
            elif number not in registers:
                variable, following = logic.functions([flip_flop.q, flip_flop.d])
                registers[number] = StateBit(variable, following, logic.start.get(flip_flop.q))
                pending.append(following)
    return list(registers.values()), valid_bits
