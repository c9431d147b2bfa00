"""Finds a pipeline's structure, and runs both parts of its proof."""

from collections import deque
from collections.abc import Mapping
from itertools import islice

from sdchain.system.process import Deadline
from sdchain.system.progress import Progress
from sdchain_cosim.dut.target import Target
from sdchain_cosim.proving.bdd import TRUE
from sdchain_cosim.proving.circuit import Circuit
from sdchain_cosim.proving.environment import Beat, Monitor
from sdchain_cosim.proving.values import Bits, Values, is_concrete
from sdchain_hdl.formal.netlist import UnprovedError

from .control import ControlLogic
from .delay_lines import with_delay_lines
from .delivery import PipelineControl, Scoreboard
from .follower import BeatFollower
from .positions import Position, Positions
from .transport import Path, Route, Tracer
from .valid_line import valid_stages

_ANY_BEAT = Position(TRUE, ())


def may_be_pipeline(target: Target) -> bool:
    interface, layout = target.interface, target.interface.layout
    set_up_takes_samples = interface.lead_cycles and not interface.has("in_valid")
    return layout.lanes == layout.antennas and layout.interleave == 1 and not set_up_takes_samples


class PipelineProof:
    """`length` is the number of stages that have a valid bit. If it is 0, this proof cannot run."""

    def __init__(
        self, target: Target, circuit: Circuit, values: Values, deadline: Deadline
    ) -> None:
        self._interface, self._values, self._deadline = target.interface, values, deadline
        self._bench = BeatFollower(
            target, with_delay_lines(circuit, values.model), values, deadline
        )
        self._outputs, self.findings = circuit.ports["seen"], self._bench.checker.findings
        self._control = self._find_control()
        self.length = max(self._control.stages.values(), default=0)
        if not self._interface.has("out_valid"):
            self.length = self._interface.latency or 0

    def _find_control(self) -> PipelineControl:
        bench, has = self._bench, self._interface.has
        nets = [flip_flop.q for flip_flop in bench.simulator.flip_flops]
        constants = {net: it for net, it in zip(nets, bench.running, strict=True) if it in (0, 1)}
        constants[bench.input_net("reset")] = 0
        constants |= {bench.input_net(it): 1 for it in ("in_valid", "out_ready") if not has(it)}
        if not has("clock_enable"):
            constants[bench.input_net("disable")] = 0
        start = {net: it for net, it in zip(nets, bench.start, strict=True) if it in (0, 1)}
        logic = ControlLogic(bench.simulator.connections, self._values.model, constants, start)
        bdd = logic.bdd
        enabled = bdd.inverse(logic.flag("disable"))
        ready = bdd.both(enabled, logic.function(bench.output_net("in_ready")))
        accept = bdd.both(ready, logic.flag("in_valid"))
        out_valid = logic.function(bench.output_net("out_valid")) if has("out_valid") else None
        guesses = [
            PipelineControl(
                logic=logic,
                stages=valid_stages(logic, accept, advance),
                free_running=advance == enabled,
                accept=accept,
                advance=advance,
                out_valid=out_valid,
            )
            for advance in ([enabled, ready] if has("out_valid") else [enabled])
        ]
        return max(guesses, key=lambda guess: len(guess.stages))

    def run(self, progress: Progress) -> None:
        """Fill `findings`. Raises `UnprovedError` if the beats' order cannot be proved."""
        bench, logic = self._bench, self._control.logic
        # A beat is followed with each value of its framing, and each net gets a value for each.
        beats = bench.environment.next_beats(Monitor())
        progress("Proving", 0, 2)
        depths, states = zip(*map(self._follow, beats), strict=True)
        if len(set(depths)) > 1 or not depths[0]:
            raise UnprovedError("the core's stages do not all advance together")
        if not self._interface.has("out_valid") and depths[0] != self.length:
            raise UnprovedError(
                f"a beat leaves the core before its latency of {self.length} clocks"
            )
        nets = tuple(logic.connections.live)
        probes = [bench.probe(state, nets) for state in states]
        values = dict(zip(nets, zip(*probes, strict=True), strict=True))

        tracer = Tracer(logic)
        paths = [
            tracer.path(output, lambda net: not any(map(bench.is_foreign, values[net])))
            for output in self._outputs[: bench.checker.positions["SEEN_OUT_VALID"]]
        ]
        results = [self._result(path, values) for path in paths]
        for beat, outputs in zip(beats, zip(*results, strict=True), strict=True):
            bench.checker.check_beat(outputs, 0, beat)

        progress("Proving", 1, 2)
        board = Scoreboard(self._control, depths[0], max(path.capacity for path in paths))
        any_time = dict(zip(nets, bench.probe(bench.running, nets), strict=True))
        kinds = {it: Positions(logic, board.leaves, ordered=it) for it in (False, True)}
        routes: dict[Route, int] = {}
        for path, result in zip(paths, results, strict=True):
            if not path.origins or any_time[path.output] in (0, 1):
                continue
            positions = kinds[len(set(result)) > 1 or not is_concrete(result)]
            at_end = board.at_end if positions.ordered else Position(board.at_end.valid, ())
            at_origins = dict.fromkeys(path.origins, positions.nothing)
            for net in (net for net in path.origins if values[net] == result):
                at_origins[net] = _ANY_BEAT if any_time[net] in (0, 1) else at_end
            routes.setdefault(tracer.route(path, at_origins, positions), path.output)
        for route, output in (routes or {Route(_ANY_BEAT, ()): 0}).items():
            count = board.prove(route, logic.connections.place(output), self._deadline)
            self.findings.states = max(self.findings.states, count)
        self.findings.complete = True

    def _follow(self, beat: Beat) -> tuple[int, Bits]:
        """The last stage in which the beat is known, and the state with the beat there."""
        states = self._bench.follow(beat, free_running=self._control.free_running)
        last = deque(enumerate(islice(states, self.length), 1), maxlen=1)
        return last.pop() if last else (0, ())

    def _result(self, path: Path, values: Mapping[int, Bits]) -> Bits:
        """The value that a path delivers. A reset or a mask may offer it a constant besides."""
        if path.origins:
            found = (values[net] for net in reversed(path.origins))
            return max(found, key=lambda value: (not is_concrete(value), len(set(value))))
        net = path.dead_ends[0] if path.dead_ends else path.output
        cause = self._values.cause(next(filter(self._bench.is_foreign, values[net])))
        place = self._control.logic.connections.place(net)
        unknown = self._values.unknown(f"{place} is not known when its beat is due: {cause.text}")
        return (unknown,) * len(values[path.output])
