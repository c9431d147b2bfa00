"""Running a core under cocotb against the fixed-point model."""

import hashlib
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from sdchain import Design, InputError, SdchainError
from sdchain.files import OutputFolder, StrPath
from sdchain.process import Deadline, scratch_folder
from sdchain.progress import Progress, no_progress
from sdchain_hdl import Core

from . import results
from .dut import Dut, Target, generated_target, user_target
from .explain import Inquiry
from .judge import judge
from .plan import achieved, checked_signal, plan
from .replay import load_replay
from .session import Session
from .simulators import find_simulator
from .stimulus.coverage import TAP_ERRORS, Coverage
from .verdict import Verdict

MAX_SEED = 2**32 - 1


def cosimulate(
    core: Design | Core,
    *,
    dut: Dut | StrPath | None = None,
    simulator: str = "icarus",
    seed: int = 1,
    signal: ArrayLike | None = None,
    replay: StrPath | None = None,
    output: StrPath | None = None,
    force: bool = False,
    timeout: float | None = None,
    explain: bool = True,
    progress: Progress = no_progress,
) -> Verdict:
    """Check RTL against the model, bit for bit, on `simulator`: "icarus" or "verilator".

    The RTL is `dut`, or else the Verilog of `core`; a design stands for its stream core. `signal`
    holds input words of shape (T, *array shape, 2) to run as one more scenario, and a `replay`
    file takes the place of all scenarios. `output` is a folder for the verdict and the log.

    A failure is shrunk and recorded unless `explain` is false: in `output`, or else in a new
    temporary folder. A wrong core gives a `Verdict` that has not passed. A simulator that is
    missing, crashes, hangs or outlasts `timeout` seconds raises `ToolError`, and a core that does
    not compile or has the wrong ports raises `InputError`.
    """
    started = time.monotonic()
    dut = dut if dut is None or isinstance(dut, Dut) else Dut(dut)
    with ExitStack() as stack:
        folder = session = None
        if output is not None:
            inputs = [*(dut.paths if dut else ()), *([replay] if replay else ())]
            folder = stack.enter_context(OutputFolder(output, inputs=inputs, force=force))
            results.discard_from(folder)
        scratch = stack.enter_context(scratch_folder())
        try:
            core = core if isinstance(core, Core) else Core(core)
            _check_arguments(seed, signal, replay)
            words = None if signal is None else checked_signal(core.design, signal)
            progress("Compiling", 0, 1)
            tool = find_simulator(simulator, scratch, Deadline(timeout))
            target = user_target(core, dut, tool) if dut else generated_target(core, scratch)
            digests = _digests(target, generated=dut is None)
            session = Session(target, tool)
            progress("Compiling", 1, 1)
            if replay is None:
                progress("Steering the stimulus", 0, 1)
                scenarios, promised = plan(target, seed, words)
                progress("Steering the stimulus", 1, 1)
            else:
                scenarios, promised = [load_replay(Path(replay), target)], Coverage()
            playback = session.play(scenarios, seed=seed, progress=progress)
        except SdchainError as error:
            if folder:
                with suppress(InputError):
                    results.write_error(folder, error, seed)
                    if session:
                        results.copy_into(folder, results.LOG, session.log)
            raise

        judged = judge(target, scenarios, playback)
        coverage = (
            achieved(target, promised, judged, playback.records) if promised.bins else promised
        )
        timed = [record for records in playback.records[:1] for record in records if record.emitted]
        verdict = Verdict(
            top=target.sources.top,
            design=core.design.fingerprint,
            sources=digests,
            simulator=f"{tool.name} {tool.version}",
            seed=seed,
            seconds=0,
            latency=timed[0].emitted[0] - timed[0].accepted[0] if timed and not replay else None,
            scenarios=tuple(judged),
            coverage=coverage,
            notes=(*target.notes, *_caveats(coverage)),
        )
        if folder:
            results.copy_into(folder, results.LOG, session.log)
        if verdict.failure:
            inquiry = Inquiry(session, scenarios, playback, verdict.failure)
            if explain:
                keep = folder or stack.enter_context(
                    OutputFolder(tempfile.mkdtemp(prefix="sdchain-failure-"))
                )
                verdict = replace(verdict, explanation=inquiry.reproduced(keep, seed, progress))
            else:
                verdict = replace(verdict, explanation=inquiry.diagnosis())
        verdict = replace(verdict, seconds=round(time.monotonic() - started, 3))
        if folder:
            results.write_verdict(folder, verdict)
        return verdict


def _check_arguments(seed: int, signal: ArrayLike | None, replay: StrPath | None) -> None:
    if type(seed) is not int or not 0 <= seed <= MAX_SEED:
        raise InputError(f"seed: must be an integer from 0 to {MAX_SEED}, not {seed!r}")
    if signal is not None and replay is not None:
        raise InputError("signal: cannot be run together with a replay")


def _digests(target: Target, *, generated: bool) -> dict[str, str]:
    return {
        path.name if generated else str(path): hashlib.sha256(path.read_bytes()).hexdigest()
        for path in target.sources.files
    }


def _caveats(coverage: Coverage) -> list[str]:
    if not coverage.bins:
        return ["only the replay file was run, which does not verify the core"]
    if hidden := [item.name for item in coverage.undecided if item.group == TAP_ERRORS]:
        return [
            f"{len(hidden)} one-LSB errors in the taps would pass, since no input was found for "
            f"which they change the output; the first: {hidden[0]}"
        ]
    return []
