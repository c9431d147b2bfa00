"""The steps that a soak and a BER run share: building the bench, and writing the verdict."""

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
from sdchain_cosim.dut.target import Dut, as_core, as_dut, find_target
from sdchain_cosim.dut.user_model import ModelSource
from sdchain_cosim.simulation.simulators import Verilator
from sdchain_cosim.stimulus.histories import History
from sdchain_hdl import Core

from .bench import CompiledBench

FAILING_INPUT = "failure.hex"
FILES = VerdictFiles("soak", "soak.json", "soak.xml")
_MAX_LISTED = 20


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
    """The result of `soak` or `soak_ber`.

    Attributes:
        sources: The SHA-256 of each file that was compiled.
        seconds: The duration of the run, without the build.
        points: The result at each SNR of a BER run.
        history: The longest runs that the stimulus had, such as of vectors without a reset.
        lint: Lint warnings. They fail the run only if it is `strict`.
        never_ran: Lines and branches of the user's core that were never executed. They fail the run
            only if it is `strict`.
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
        if super().passed:
            return self._strict_findings()
        return super().findings() + self._strict_findings()

    def _strict_findings(self) -> list[str]:
        lines = list(self.never_ran[:_MAX_LISTED])
        if (more := len(self.never_ran) - _MAX_LISTED) > 0:
            lines.append(f"{more:,} more, which --json lists")
        return labelled({"lint": self.lint, "never ran": lines})


BenchRun = Callable[[CompiledBench, StreamChecker], dict[str, Any]]
"""Sends stimulus through the bench and gives the output to the checker. It returns fields of the
`SoakVerdict`: at least `seed`, `cycles` and `unchecked`."""


def build(
    core: Design | Core,
    dut: Dut | None,
    folder: Path,
    timeout: float | None,
    *,
    long: bool = False,
    model: ModelSource | None = None,
) -> CompiledBench:
    """Elaborate the core, and compile the C++ bench around it in `folder`."""
    deadline = Deadline(timeout)
    target = find_target(as_core(core), dut, folder, deadline, model)
    target.refuse_bus_loaded_taps("soak")
    if target.sources.is_vhdl:
        note = f"{target.sources.top} is VHDL, so this ran the netlist of `ghdl --synth`"
        target = replace(target, notes=(*target.notes, note))
    return CompiledBench(target, Verilator(folder, deadline), long=long)


def run_and_judge(
    bench: CompiledBench,
    bench_run: BenchRun,
    folder: OutputFolder | None = None,
    lint_result: Lint | None = None,
    *,
    strict: bool = False,
) -> SoakVerdict:
    """Run a compiled bench once and return the verdict, which is also written into `folder`."""
    target, verilator = bench.target, bench.verilator
    design, layout = target.core.design, target.interface.layout
    sources = target.digests(verilator.folder)
    checker, start = StreamChecker(design, layout, target.interface), time.monotonic()
    facts, lint_result = bench_run(bench, checker), lint_result or Lint()
    facts["unchecked"] = (*caveats.of_ports(target), *lint_result.unchecked, *facts["unchecked"])
    verdict = SoakVerdict(
        subject=target.sources.top,
        sources=sources,
        simulator=f"{verilator.name} {verilator.version}",
        seconds=round(time.monotonic() - start, 3),
        notes=target.notes,
        lint=lint_result.warnings,
        strict=strict,
        **checker.facts(),
        **facts,
    )
    if folder:
        if (words := checker.failing_input) is not None:
            hex_format: dict[str, Any] = {"interleave": layout.interleave, "word": target.port_word}
            header = signal_hex_header(design, len(words), **hex_format)
            lines = signal_hex_lines(design, words, **hex_format)
            folder.write(FAILING_INPUT, header + lines)
        FILES.write(folder, verdict)
    return verdict


def build_and_judge(
    core: Design | Core,
    prepare: Callable[[Design], BenchRun],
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
    """Build the bench, lint the core, run it and return the verdict.

    `prepare` makes the `BenchRun` for the design. It is called before the slow build, so that bad
    arguments are reported at once.
    """
    dut = as_dut(dut)
    with ExitStack() as stack:
        folder = None
        if output is not None:
            inputs = dut.paths if dut else ()
            folder = stack.enter_context(OutputFolder(output, inputs=inputs, force=force))
            folder.discard(FILES.json, FILES.junit)
            folder.discard(FAILING_INPUT)
        bench_run = prepare(core.design if isinstance(core, Core) else core)
        progress("Compiling", 0, 1)
        bench = build(
            core, dut, stack.enter_context(scratch_folder()), timeout, long=long, model=model
        )
        linted = lint(bench.target, bench.verilator.folder, bench.verilator.deadline, strict=strict)
        progress("Compiling", 1, 1)
        return run_and_judge(bench, bench_run, folder, linted, strict=strict)
