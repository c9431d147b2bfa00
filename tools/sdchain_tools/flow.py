"""The whole flow, from a spec to a checked core and its report."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdchain import Design, Spec, sign_off, simulate_ber
from sdchain.designing import build_design
from sdchain.envelope.result import SignOff
from sdchain.filters.summary import Summary, summarize
from sdchain.link import results
from sdchain.link.results import BerResult
from sdchain.records.spec import FixedSpec
from sdchain.system.files import OutputFolder, ResultFiles, StrPath
from sdchain.system.progress import Progress, no_progress
from sdchain_hdl import Core, write_rtl

from .signoff import write_signoff

if TYPE_CHECKING:
    from sdchain.tuning.sensitivity import Condition
    from sdchain_cosim import Verdict

DEFAULT_WORDS = FixedSpec(data_frac=8, coef_frac=8, error_frac=8)
DESIGN, REPORT = "design.json", "report.html"


@dataclass(frozen=True, kw_only=True)
class Flow:
    """The results of `run_flow`. `ber` is None for a spec without `[link]`.

    `verdict` is only the co-simulation's; `passed` is the whole flow's. `sensitivity` has a tuned
    design's results at other drive levels and numbers of users, and is empty for a safe design.
    `signoff` has the corners of the spec's envelope, or else the default corners. It is None if the
    spec has no `[link]`, or if the link designs new taps for each trial.
    """

    design: Design
    summary: Summary | None
    verilog: Path
    verdict: "Verdict"
    ber: BerResult | None
    report: Path
    sensitivity: Sequence["Condition"] = ()
    signoff: SignOff | None = None
    has_envelope: bool = False

    @property
    def passed(self) -> bool:
        """Whether the core equals the model, and the design meets the spec's envelope if any."""
        signed_off = self.signoff is not None and self.signoff.passed
        return self.verdict.passed and (signed_off or not self.has_envelope)

    def __bool__(self) -> bool:
        return self.passed

    @property
    def warnings(self) -> list[str]:
        """Warnings about EVMs that are missing, unreliable or much worse at a light load."""
        warnings = self.ber.warnings if self.ber else []
        if self.signoff is not None and not self.has_envelope and self.signoff.light_load_warning:
            warnings.append(self.signoff.light_load_warning)
        return warnings


def discard_earlier_run(output: StrPath, *, inputs: Sequence[StrPath], force: bool) -> None:
    """Remove the last run's verdicts and report, so that a failed run leaves no stale pass."""
    from sdchain_cosim.checking.results import FILES

    FILES.remove_old_verdict(Path(output, "cosim"), force=force)
    ResultFiles(REPORT).remove_old_verdict(output, inputs=inputs, force=force)
    SignOff.FILES.remove_old_verdict(output, inputs=inputs, force=force)


def run_flow(
    spec: Spec,
    output: StrPath,
    *,
    inputs: Sequence[StrPath] = (),
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Flow:
    """Design, quantize, generate the stream core, co-simulate its file, measure BER, and report.

    The BER and the corners' EVM are measured on the same design that the core implements. A spec
    without `[fixed]` gets 8 fraction bits for every word. Files in `output` that sdchain did not
    write, and the files in `inputs`, are replaced only with `force`.
    """
    from sdchain.link.engine import Engine
    from sdchain.tuning.sensitivity import measure_sensitivity
    from sdchain_cosim import cosimulate

    from .reports.run import run_report

    spec = spec.replace(fixed=spec.fixed or DEFAULT_WORDS)
    discard_earlier_run(output, inputs=inputs, force=force)
    with OutputFolder(output, inputs=inputs, force=force) as folder:
        folder.claim(DESIGN, REPORT, *results.FILES)

        progress("Designing", 0, 1)
        design = build_design(spec, spec.fixed, workers=workers, progress=progress)
        summary = summarize(design)
        progress("Designing", 1, 1)
        sensitivity = measure_sensitivity(design, Engine(workers=workers, progress=progress))

        # Run the trials before overwriting any result: they take longest, so an interruption is
        # most likely here, and they can resume.
        ber = signoff = None
        if spec.link:
            new_taps_each_trial = spec.design.designs_each_trial and not spec.link.channels
            options: dict[str, Any] = {
                "checkpoint": folder.state,
                "workers": workers,
                "scheduler": scheduler,
                "progress": progress,
            }
            ber = simulate_ber(spec, design=None if new_taps_each_trial else design, **options)
            if not new_taps_each_trial:
                signoff = sign_off(spec, design=design, **options)
            results.write_ber(ber, folder)
            if signoff is not None and spec.envelope:
                write_signoff(signoff, folder)
        else:
            folder.discard(*results.FILES)
        folder.write(DESIGN, design.to_json(folder.path))

        core = Core(design)
        write_rtl(core, folder.path / "rtl", force=force)
        verilog = folder.path / "rtl" / f"{core.name}.v"
        verdict = cosimulate(
            core, dut=verilog, output=folder.path / "cosim", force=force, progress=progress
        )
        progress("Writing the report", 0, 1)
        report = folder.write(
            REPORT, run_report(spec, core, summary, verdict, ber, sensitivity, signoff)
        )
    return Flow(
        design=design,
        summary=summary,
        verilog=verilog,
        verdict=verdict,
        ber=ber,
        report=report,
        sensitivity=sensitivity,
        signoff=signoff,
        has_envelope=spec.envelope is not None,
    )
