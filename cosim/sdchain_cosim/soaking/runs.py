"""What a soak and a BER run share: the build, the verdict and its files."""

import json
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sdchain import Design
from sdchain.io.memories.writer import signal_hex_header, signal_hex_lines
from sdchain.system.files import OutputFolder, StrPath
from sdchain.system.process import Deadline, scratch_folder
from sdchain.system.progress import Progress
from sdchain_cosim.diagnosis.tally import Comparison, Tally
from sdchain_cosim.dut.target import Dut, generated_target, user_target
from sdchain_cosim.simulation.simulators import Verilator
from sdchain_hdl import Core

from .bench import Bench

VERDICT, CULPRIT = "soak.json", "failure.hex"


@dataclass(frozen=True, kw_only=True)
class RtlBerPoint:
    """Bit errors at one SNR with the RTL as the modulator, and with the fixed-point model."""

    snr_db: float
    trials: int
    bits: int
    errors: int
    model_errors: int
    ber: float
    ci_low: float
    ci_high: float


@dataclass(frozen=True, kw_only=True)
class SoakVerdict(Comparison):
    """A `Comparison` made on Verilator. `seconds` leaves out the build.

    `sources` gives the SHA-256 of each file compiled, and `points` the result of a BER run.
    """

    sources: dict[str, str]
    simulator: str
    seed: int
    cycles: int
    seconds: float
    points: tuple[RtlBerPoint, ...] = ()


Exercise = Callable[[Bench, Tally], dict[str, Any]]
"""Runs the bench into the tally, and returns the verdict's `seed`, `cycles` and any `points`."""


def build(
    core: Design | Core, dut: Dut | None, folder: Path, timeout: float | None, *, long: bool = False
) -> Bench:
    core = core if isinstance(core, Core) else Core(core)
    verilator = Verilator(folder, Deadline(timeout))
    target = user_target(core, dut, verilator.ports) if dut else generated_target(core, folder)
    return Bench(target, verilator, long=long)


def judged(bench: Bench, exercise: Exercise, folder: OutputFolder | None = None) -> SoakVerdict:
    """The verdict of one run of a built bench, which is also written into `folder`."""
    target, verilator = bench.target, bench.verilator
    design, layout = target.core.design, target.interface.layout
    sources = target.digests(verilator.folder)
    tally, begun = Tally(design, layout), time.monotonic()
    facts = exercise(bench, tally)
    verdict = SoakVerdict(
        subject=target.sources.top,
        sources=sources,
        simulator=f"{verilator.name} {verilator.version}",
        seconds=round(time.monotonic() - begun, 3),
        notes=target.notes,
        **tally.facts(),
        **facts,
    )
    if folder:
        if (words := tally.culprit) is not None:
            header = signal_hex_header(design, len(words), interleave=layout.interleave)
            lines = signal_hex_lines(design, words, interleave=layout.interleave)
            folder.write(CULPRIT, header + lines)
        document = {"format": "sdchain-soak", "version": 1, **verdict.as_dict()}
        folder.write(VERDICT, json.dumps(document, indent=1) + "\n")
    return verdict


def build_and_judge(
    core: Design | Core,
    prepare: Callable[[Design], Exercise],
    *,
    dut: Dut | StrPath | None,
    long: bool = False,
    output: StrPath | None,
    force: bool,
    timeout: float | None,
    progress: Progress,
) -> SoakVerdict:
    """`prepare` checks its arguments against the design, ahead of the slow build."""
    dut = dut if dut is None or isinstance(dut, Dut) else Dut(dut)
    with ExitStack() as stack:
        folder = None
        if output is not None:
            inputs = dut.paths if dut else ()
            folder = stack.enter_context(OutputFolder(output, inputs=inputs, force=force))
            folder.discard(VERDICT)
            folder.discard(CULPRIT)
        exercise = prepare(core.design if isinstance(core, Core) else core)
        progress("Compiling", 0, 1)
        bench = build(core, dut, stack.enter_context(scratch_folder()), timeout, long=long)
        progress("Compiling", 1, 1)
        return judged(bench, exercise, folder)
