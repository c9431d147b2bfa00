"""The soak test: compares RTL with the model over a run of any length, in constant memory."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from sdchain import Design, InputError
from sdchain.system.files import StrPath
from sdchain.system.progress import Progress, no_progress
from sdchain_cosim.blocks.scenarios import block_model
from sdchain_cosim.checking import caveats
from sdchain_cosim.diagnosis.stream_checker import StreamChecker
from sdchain_cosim.dut.target import Dut
from sdchain_cosim.dut.user_model import ModelSource
from sdchain_cosim.stimulus.bursts import FULL_RATE, Burst
from sdchain_cosim.stimulus.histories import LongestRunTracker
from sdchain_cosim.stimulus.plan import check_seed, checked_signal
from sdchain_cosim.stimulus.scenarios import ALL_DATAPATH, DIRECTED
from sdchain_cosim.stimulus.sensitive import Words
from sdchain_hdl import Core

from .bench import CompiledBench, Reply, Simulation
from .lines import LineCoverage
from .runs import BenchRun, SoakVerdict, build_and_judge
from .stages import RANDOM, Stages

MAX_SAMPLES = 10**15
# These stages need exact words at the loop's input. If the logic before the loop cannot produce one
# of the words, the verdict says so.
_EXACT_STAGES = DIRECTED, ALL_DATAPATH, "every input word", "every accumulator value"
_LONG_SAMPLES = 5 * 10**7  # a run this long gets a bench that builds slower and runs faster
# Without `samples`, a run has at least this many samples in all, and this many of random signals.
_DEFAULT_SAMPLES, _MIN_RANDOM_SAMPLES = 10**7, 3 * 10**6


def soak(
    core: Design | Core,
    *,
    samples: int | None = None,
    dut: Dut | StrPath | None = None,
    model: ModelSource | None = None,
    seed: int = 1,
    signal: ArrayLike | None = None,
    output: StrPath | None = None,
    force: bool = False,
    timeout: float | None = None,
    strict: bool = False,
    progress: Progress = no_progress,
) -> SoakVerdict:
    """Compare RTL with the model on Verilator, over a long run.

    The run lasts for at least `samples` samples. Without `samples`, it goes through every stage,
    including the long histories and the sweeps of all input words and accumulator values.

    The RTL is `dut`, or else the Verilog of `core`. `model` is as in `cosimulate`. The input words
    in `signal` are sent first. `output` is a folder for soak.json and, after a mismatch, the input
    of the failing vector. If `strict`, a lint warning or a line that never ran fails the run.

    A wrong core gives a verdict that has not passed. The exceptions are those of `cosimulate`.
    """
    return build_and_judge(
        core,
        lambda design: soak_run(
            samples, seed, progress, None if signal is None else checked_signal(design, signal)
        ),
        dut=dut,
        model=model,
        long=isinstance(samples, int) and samples >= _LONG_SAMPLES,
        output=output,
        force=force,
        timeout=timeout,
        strict=strict,
        progress=progress,
    )


def soak_run(
    samples: int | None, seed: int, progress: Progress = no_progress, signal: Words | None = None
) -> BenchRun:
    """Check the arguments, and return the `BenchRun` of a soak."""
    check_seed(seed)
    if samples is not None and (type(samples) is not int or not 1 <= samples <= MAX_SAMPLES):
        raise InputError(f"samples: must be an integer from 1 to {MAX_SAMPLES:,}, not {samples!r}")
    return lambda bench, checker: _Soak(bench, checker, seed, signal).run(samples, progress)


class _Soak:
    """Runs the stages in order. Each power-up starts a new bench process."""

    def __init__(
        self, bench: CompiledBench, checker: StreamChecker, seed: int, signal: Words | None
    ) -> None:
        self._bench, self._checker, self._seed = bench, checker, seed
        self._stages = Stages(bench.target, seed, signal)
        self._tracker = LongestRunTracker(bench.target.interface)
        self._lines = LineCoverage(bench.verilator.folder)
        self._simulation: Simulation | None = None
        self._cycles, self._block_model = 0, block_model(bench.target, seed)
        self._inexact_stages: dict[str, None] = {}

    def run(self, samples: int | None, progress: Progress) -> dict[str, Any]:
        checker, bursts, goal = self._checker, self._bursts(), samples
        finished: list[str] = []
        with ExitStack() as process:
            stage, burst = next(bursts)
            while not checker.failure and (goal is None or checker.samples < goal):
                default_goal = max(_DEFAULT_SAMPLES, checker.samples + _MIN_RANDOM_SAMPLES)
                progress("Soaking", checker.samples, goal or default_goal)
                part = burst if goal is None else self._shortened(burst, goal - checker.samples)
                is_complete = part is burst
                part = self._with_port_words(stage, part)
                simulation = self._simulation_for(part, process)
                simulation.send(part)
                # The expected output and the next burst are computed while the simulator runs.
                checker.stage = stage
                if part.reset:
                    checker.design = self._bench.target.core.design
                expected = checker.expect(part)
                next_stage, next_burst = next(bursts)
                reply = simulation.receive()
                if part.accesses:
                    self._compare_tap_change(part, reply)
                else:
                    checker.add(part, expected, reply.output)
                if reply.fault:
                    checker.fail(*reply.fault)
                elif not checker.failure and expected.overload is not None and not part.accesses:
                    self._tracker.add(part, expected.overload[: len(reply.output)])
                if is_complete and next_stage != stage:
                    finished.append(stage)
                if goal is None and next_stage == RANDOM:
                    goal = max(_DEFAULT_SAMPLES, checker.samples + _MIN_RANDOM_SAMPLES)
                stage, burst = next_stage, next_burst
            self._finish()
        progress("Soaking", goal or 1, goal or 1)
        return {
            "seed": self._seed,
            "cycles": self._cycles,
            "unchecked": tuple(self._unchecked(finished)),
            "history": self._tracker.longest,
            "never_ran": () if checker.failure else self._lines.never_ran,
        }

    def _unchecked(self, finished: list[str]) -> Iterator[str]:
        yield from caveats.of_coverage(self._stages.library.coverage)
        yield from self._stages.unchecked(finished)
        for name in self._inexact_stages:
            yield f"some loop inputs in {name!r}, for which no word at the core's port was found"
        if self._bench.target.core.programmable:
            yield "the register map, beyond writing taps"
        if self._bench.target.interface.registers:
            yield "the register bus"
        yield caveats.of_history(self._tracker.longest)

    def _with_port_words(self, stage: str, burst: Burst) -> Burst:
        """The burst with its port words, if the core has logic before or after the loop."""
        if self._block_model is None:
            return burst
        missed_before, driven = self._block_model.missed, self._block_model.drive(burst)
        if self._block_model.missed > missed_before and stage in _EXACT_STAGES:
            self._inexact_stages[stage] = None
        return driven

    def _bursts(self) -> Iterator[tuple[str, Burst]]:
        return ((name, burst) for name, bursts in self._stages.bursts.items() for burst in bursts)

    def _shortened(self, burst: Burst, samples: int) -> Burst:
        """The burst, shortened to the fewest groups that hold `samples` samples.

        One that has its own `length` in beats is left alone. A shortened one is sent to its end,
        without its long pauses or the `cut` that would abandon it.
        """
        layout = burst.laid_out(self._bench.target.interface.layout)
        vectors = -(-samples // (layout.group_beats * layout.lanes)) * layout.interleave
        if vectors >= len(burst.words) or burst.length:
            return burst
        traffic = replace(burst.traffic, long_stall=0)
        return replace(burst.vectors(0, vectors), traffic=traffic, cut=None)

    def _simulation_for(self, burst: Burst, process: ExitStack) -> Simulation:
        """The running simulation, or a new one if the burst needs a power-up."""
        if self._simulation is None or burst.power is not None:
            self._finish()
            process.close()
            seed = burst.seed if burst.power else self._seed
            self._simulation = process.enter_context(
                self._bench.start(seed, burst.power or "unknown")
            )
        return self._simulation

    def _finish(self) -> None:
        if simulation := self._simulation:
            self._cycles += simulation.cycles
            if not self._checker.failure and (fault := simulation.finish(self._lines)):
                self._checker.fail(*fault)

    def _compare_tap_change(self, burst: Burst, reply: Reply) -> None:
        """Compare a burst during which the taps changed.

        The new taps apply from the first group that began after their commit was answered.
        """
        checker, layout = self._checker, self._bench.target.interface.layout
        groups = -(-reply.committed // layout.group_beats)
        beats, vectors = groups * layout.group_beats, groups * layout.interleave
        first, last = burst.framing(layout, burst.beats(layout))
        for half, part in (
            (burst.vectors(0, vectors), slice(beats)),
            (burst.vectors(vectors), slice(beats, None)),
        ):
            half = replace(half, traffic=FULL_RATE, reset=False, accesses=())
            expected = replace(checker.expect(half), first=first[part], last=last[part])
            checker.add(half, expected, reply.output[part])
            checker.design = burst.accesses[-1].commits or checker.design
