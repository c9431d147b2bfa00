"""What a soak and a BER run share: the build, the verdict and its files."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

from sdchain import Design
from sdchain.io.memories.writer import signal_hex_header, signal_hex_lines
from sdchain.system.checks import VerdictFiles
from sdchain.system.files import OutputFolder, StrPath
from sdchain.system.process import Deadline, scratch_folder
from sdchain.system.progress import Progress
from sdchain_cosim.checking import caveats
from sdchain_cosim.checking.lint import Lint, lint
from sdchain_cosim.checking.verdict import labelled
from sdchain_cosim.diagnosis.stream_checker import Comparison, StreamChecker
from sdchain_cosim.dut.target import Dut, as_dut, find_target
from sdchain_cosim.dut.user_model import ModelSource
from sdchain_cosim.simulation.simulators import Verilator
from sdchain_cosim.stimulus.histories import History
from sdchain_hdl import Core

from .bench import CompiledBench

CULPRIT = "failure.hex"
FILES = VerdictFiles("soak", "soak.json", "soak.xml")
_LISTED = 20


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
    `history` is the longest that was run. `lint` warnings, and the lines and branches of the user's
    core that `never_ran`, fail a `strict` run.
    """

    FILES: ClassVar = FILES

    sources: dict[str, str]
    simulator: str
    seed: int
    cycles: int
    seconds: float
    points: tuple[RtlBerPoint, ...] = ()
    history: History = field(default_factory=History)
    lint: tuple[str, ...] = ()
    never_ran: tuple[str, ...] = ()
    strict: bool = False

    @property
    def passed(self) -> bool:
        return super().passed and not (self.strict and (self.lint or self.never_ran))

    def caveats(self) -> list[str]:
        return self._strict_findings() + super().caveats()

    def findings(self) -> list[str]:
        return (super().findings() if not super().passed else []) + self._strict_findings()

    def _strict_findings(self) -> list[str]:
        more = len(self.never_ran) - _LISTED
        lines = [
            *self.never_ran[:_LISTED],
            *([f"{more:,} more, which --json lists"] if more > 0 else []),
        ]
        return labelled({"lint": self.lint, "never ran": lines})


Exercise = Callable[[CompiledBench, StreamChecker], dict[str, Any]]
"""Runs the bench into the checker, and returns the verdict's `seed`, `cycles` and `unchecked`, and
any more of its fields."""


def build(
    core: Design | Core,
    dut: Dut | None,
    folder: Path,
    timeout: float | None,
    *,
    long: bool = False,
    model: ModelSource | None = None,
) -> CompiledBench:
    core = core if isinstance(core, Core) else Core(core)
    deadline = Deadline(timeout)
    target = find_target(core, dut, folder, deadline, model)
    target.require_own_taps("soak")
    if target.sources.is_vhdl:
        note = f"{target.sources.top} is VHDL, so this ran the netlist of `ghdl --synth`"
        target = replace(target, notes=(*target.notes, note))
    return CompiledBench(target, Verilator(folder, deadline), long=long)


def judged(
    bench: CompiledBench,
    exercise: Exercise,
    folder: OutputFolder | None = None,
    linted: Lint | None = None,
    *,
    strict: bool = False,
) -> SoakVerdict:
    """The verdict of one run of a built bench, which is also written into `folder`."""
    target, verilator = bench.target, bench.verilator
    design, layout = target.core.design, target.interface.layout
    sources = target.digests(verilator.folder)
    checker, begun = StreamChecker(design, layout, target.interface), time.monotonic()
    facts, linted = exercise(bench, checker), linted or Lint()
    facts["unchecked"] = (*caveats.of_ports(target), *linted.unchecked, *facts["unchecked"])
    verdict = SoakVerdict(
        subject=target.sources.top,
        sources=sources,
        simulator=f"{verilator.name} {verilator.version}",
        seconds=round(time.monotonic() - begun, 3),
        notes=target.notes,
        lint=linted.warnings,
        strict=strict,
        **checker.facts(),
        **facts,
    )
    if folder:
        if (words := checker.culprit) is not None:
            form: dict[str, Any] = {"interleave": layout.interleave, "word": target.port_word}
            header = signal_hex_header(design, len(words), **form)
            lines = signal_hex_lines(design, words, **form)
            folder.write(CULPRIT, header + lines)
        FILES.write(folder, verdict)
    return verdict


def build_and_judge(
    core: Design | Core,
    prepare: Callable[[Design], Exercise],
    *,
    dut: Dut | StrPath | None,
    model: ModelSource | None = None,
    long: bool = False,
    output: StrPath | None,
    force: bool,
    timeout: float | None,
    strict: bool,
    progress: Progress,
) -> SoakVerdict:
    """`prepare` checks its arguments against the design, ahead of the slow build."""
    dut = as_dut(dut)
    with ExitStack() as stack:
        folder = None
        if output is not None:
            inputs = dut.paths if dut else ()
            folder = stack.enter_context(OutputFolder(output, inputs=inputs, force=force))
            folder.discard(FILES.json, FILES.junit)
            folder.discard(CULPRIT)
        exercise = prepare(core.design if isinstance(core, Core) else core)
        progress("Compiling", 0, 1)
        bench = build(
            core, dut, stack.enter_context(scratch_folder()), timeout, long=long, model=model
        )
        linted = lint(bench.target, bench.verilator.folder, bench.verilator.deadline, strict=strict)
        progress("Compiling", 1, 1)
        return judged(bench, exercise, folder, linted, strict=strict)
