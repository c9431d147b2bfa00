"""Runs a core under cocotb, and checks it against the fixed-point model."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdchain import Design, InputError
from sdchain.system.files import OutputFolder, StrPath
from sdchain.system.process import Deadline, scratch_folder
from sdchain.system.progress import Progress, no_progress
from sdchain_hdl import Core

from .blocks.scenarios import plan_for_block, through_stages
from .checking import caveats, results
from .checking.achieved import achieved_coverage, longest_history
from .checking.judge import judge
from .checking.lint import lint
from .checking.verdict import ScenarioResult, Verdict
from .diagnosis.explain import FailureAnalysis
from .diagnosis.replay import load_replay
from .dut.target import Dut, as_dut, find_target
from .dut.user_model import ModelSource
from .simulation.session import Session
from .simulation.simulators import check_name, choose_simulator
from .stimulus.bursts import Scenario
from .stimulus.coverage import TAP_ERRORS, Coverage
from .stimulus.disturbances import POWER_UPS
from .stimulus.plan import check_seed, checked_signal, plan

_NO_POWER_UPS = (
    "power-up with the unknown registers at 0, at 1 and at random: GHDL cannot synthesize this "
    "core, or the netlist behaves differently from the VHDL"
)


def cosimulate(
    core: Design | Core,
    *,
    dut: Dut | StrPath | None = None,
    model: ModelSource | None = None,
    simulator: str = "icarus",
    seed: int = 1,
    signal: ArrayLike | None = None,
    replay: StrPath | None = None,
    output: StrPath | None = None,
    force: bool = False,
    timeout: float | None = None,
    explain: bool = True,
    strict: bool = False,
    progress: Progress = no_progress,
) -> Verdict:
    """Check RTL against the model, bit for bit, on "icarus", "verilator" or "ghdl".

    With "icarus", VHDL runs on GHDL instead, and a core with interface or array ports on Verilator.

    The RTL is `dut`, or else the generated Verilog of `core`. If `core` is a design, its stream
    core is used. `signal` holds input words of shape (T, *array shape, 2) to run as one more
    scenario. A `replay` file is run instead of all scenarios. `output` is a folder for the verdict
    and the log. If `strict`, a lint warning fails the run. If `dut` has stages of its own around
    the loop, `model` describes them: it is a class with the methods `before` and `after`, or a file
    that defines such a class as `Block`.

    Unless `explain` is false, a failure is shrunk and saved in `output`, or else in a new temporary
    folder. A wrong core gives a `Verdict` that has not passed. A simulator that is missing,
    crashes, hangs or exceeds `timeout` seconds raises `ToolError`. A core that does not compile or
    has the wrong ports raises `InputError`.
    """
    dut = as_dut(dut)
    with _reporting(output, dut, replay, force) as folder:
        core = core if isinstance(core, Core) else Core(core)
        if signal is not None and replay is not None:
            raise InputError("signal: cannot be run together with a replay")
        verdict = run_scenarios(
            core,
            dut,
            model=model,
            simulator=simulator,
            seed=seed,
            words=None if signal is None else checked_signal(core.design, signal),
            replay=replay,
            folder=folder,
            timeout=timeout,
            explain=explain,
            strict=strict,
            progress=progress,
        )
        if folder:
            results.FILES.write(folder, verdict)
        return verdict


def run_scenarios(
    core: Core,
    dut: Dut | None,
    *,
    model: ModelSource | None = None,
    simulator: str = "icarus",
    seed: int = 1,
    words: NDArray[np.int64] | None = None,
    extra: Scenario | None = None,
    replay: StrPath | None = None,
    folder: OutputFolder | None = None,
    timeout: float | None = None,
    explain: bool = True,
    strict: bool = False,
    progress: Progress = no_progress,
) -> Verdict:
    """Run `cosimulate` without writing the verdict's files. The `extra` scenario runs last."""
    started = time.monotonic()
    check_seed(seed)
    check_name(simulator)
    with scratch_folder() as scratch:
        with _progress_step(progress, "Compiling"):
            deadline = Deadline(timeout)
            target = find_target(core, dut, scratch, deadline, model)
            simulator_class, notes = choose_simulator(simulator, target)
            tool, digests = simulator_class(scratch, deadline), target.digests(scratch)
            session = Session(target, tool)
            linted = lint(target, scratch, deadline, strict=strict)
        if replay is None:
            with _progress_step(progress, "Steering the stimulus"):
                scenarios, coverage = plan(target, seed, words, power_ups=tool.power_ups)
                scenarios, coverage = plan_for_block(target, scenarios, coverage, seed)
                if extra:
                    scenarios.append(extra)
        else:
            scenarios = through_stages(target, [load_replay(Path(replay), target)])
            coverage = Coverage()
        try:
            playback = session.play(scenarios, seed=seed, progress=progress)
        finally:
            if folder:
                results.copy_into(folder, results.LOG, session.log)

        outcomes = judge(target, scenarios, playback)
        powers_up_on_netlist = tool.for_power("zeros") is not tool
        if powers_up_on_netlist and _netlist_is_broken(outcomes):
            scenarios = [item for item in scenarios if item.name not in POWER_UPS]
            outcomes = outcomes[: len(scenarios)]
        history = longest_history(target, scenarios, outcomes, playback.records)
        unchecked = [*caveats.of_ports(target), *linted.unchecked]
        if replay is None:
            coverage = achieved_coverage(target, coverage, outcomes, playback.records)
            if not any(result.name in POWER_UPS for result in outcomes):
                unchecked.append(_NO_POWER_UPS)
            unchecked += [*caveats.of_coverage(coverage), caveats.of_history(history)]
        else:
            unchecked = ["anything but this replay"]
        explanation = None
        if failure := next((result.failure for result in outcomes if result.failure), None):
            if failure.scenario in POWER_UPS and target.sources.is_vhdl:
                notes += ("the power-ups ran on GHDL's netlist of the core, on Icarus",)
            analysis = FailureAnalysis(session, scenarios, playback, failure)
            explanation = analysis.diagnosis()
            if explain:
                with (
                    _progress_step(progress, "Shrinking the failure"),
                    _folder_or_temporary(folder) as failure_folder,
                ):
                    explanation = analysis.reproduce(explanation, failure_folder, seed)
        return Verdict(
            top=target.sources.top,
            design=core.design.fingerprint,
            sources=digests,
            simulator=f"{tool.name} {tool.version}",
            seed=seed,
            seconds=round(time.monotonic() - started, 3),
            latency=None if replay else playback.first_latency,
            scenarios=tuple(sorted(outcomes, key=lambda result: result.name == "signal")),
            coverage=coverage,
            explanation=explanation,
            notes=(*notes, *target.notes, *_coverage_notes(coverage)),
            unchecked=tuple(unchecked),
            history=history,
            lint=linted.warnings,
            strict=strict,
        )


@contextmanager
def _reporting(
    output: StrPath | None, dut: Dut | None, replay: StrPath | None, force: bool
) -> Iterator[OutputFolder | None]:
    """Open the output folder and clear earlier results. An exception is reported there too."""
    if output is None:
        yield None
        return
    inputs: list[StrPath] = list(dut.paths) if dut else []
    if replay:
        inputs.append(replay)
    with OutputFolder(output, inputs=inputs, force=force) as folder:
        with results.FILES.replacing(folder):
            yield folder


def _folder_or_temporary(folder: OutputFolder | None) -> AbstractContextManager[OutputFolder]:
    if folder:
        return nullcontext(folder)
    return OutputFolder(tempfile.mkdtemp(prefix="sdchain-failure-"))


@contextmanager
def _progress_step(progress: Progress, name: str) -> Iterator[None]:
    progress(name, 0, 1)
    yield
    progress(name, 1, 1)


def _netlist_is_broken(outcomes: list[ScenarioResult]) -> bool:
    """Whether the netlist fails its first burst both from all zeros and from all ones.

    Such a failure points to GHDL's synthesis rather than to a register without a reset.
    """
    failures = [result.failure for result in outcomes if result.name in POWER_UPS]
    return bool(failures) and all(failure and failure.burst == 0 for failure in failures[:2])


def _coverage_notes(coverage: Coverage) -> list[str]:
    if not coverage.bins:
        return ["only the replay file was run, which does not verify the core"]
    if undetectable := [item.name for item in coverage.undecided if item.group == TAP_ERRORS]:
        return [
            f"{len(undetectable)} one-LSB errors in the taps would pass, since no input was "
            f"found for which they change the output; the first: {undetectable[0]}"
        ]
    return []
