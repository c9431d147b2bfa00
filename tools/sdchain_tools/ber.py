"""Runs a BER simulation, and writes its tables, its plots and its pass or fail verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sdchain import Design, Spec, check_aclr, check_evm, check_loss, simulate_ber
from sdchain.link.quality import validate_evm_limit
from sdchain.link.results import FILES, BerResult, write_ber
from sdchain.system.files import OutputFolder, StrPath
from sdchain.system.progress import Progress, no_progress
from sdchain.wordlength.loss.gate import Gates, require_fixed_point
from sdchain.wordlength.loss.statistic import Goal

PLOTS = BER_PLOT, EVM_PLOT, SPECTRUM_PLOT = "ber.png", "evm.png", "spectrum.png"


@dataclass(frozen=True, kw_only=True)
class BerRun:
    """The result of `run_ber`, false if a gate failed. `gates` is None if no limit was given."""

    result: BerResult
    gates: Gates | None

    def __bool__(self) -> bool:
        return self.gates is None or self.gates.passed


def run_ber(
    spec: Spec,
    output: StrPath,
    *,
    design: Design | None = None,
    max_loss: float | None = None,
    at_ber: float = 1e-3,
    max_evm: float | None = None,
    min_aclr: float | None = None,
    inputs: Sequence[StrPath] = (),
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> BerRun:
    """Do what `sdchain ber` does: simulate, write the tables and plots, and check the limits.

    `max_loss` is the extra SNR in dB that fixed point may need at a BER of `at_ber`. `max_evm` is
    in percent, and `min_aclr` in dB.

    Finished trials are saved in `output`, so an interrupted run resumes. Files there that sdchain
    did not write, and the files in `inputs`, are replaced only with `force`.
    """
    from sdchain.link.aclr import validate_aclr_limit
    from sdchain.link.scenario import LinkScenario

    from .reports.plots import ber_figure, render
    from .reports.quality import evm_figure, spectrum_figure

    Gates.FILES.remove_old_verdict(output, inputs=inputs, force=force)
    link = spec.require_link()
    if max_loss is not None:
        Goal.parse({"max_loss": max_loss, "at_ber": at_ber})
        require_fixed_point(spec, design)
    if max_evm is not None:
        validate_evm_limit(link, max_evm)
    if min_aclr is not None:
        validate_aclr_limit(LinkScenario.of(spec), min_aclr)
    with OutputFolder(output, inputs=inputs, force=force) as folder:
        folder.discard(Gates.FILES.json, Gates.FILES.junit)
        folder.claim(*FILES, *PLOTS)
        options: dict[str, Any] = {
            "design": design,
            "checkpoint": folder.state,
            "workers": workers,
            "scheduler": scheduler,
            "progress": progress,
        }
        result = simulate_ber(spec, **options)
        write_ber(result, folder)
        folder.write(BER_PLOT, render(ber_figure(result.curves)))
        folder.write(EVM_PLOT, render(evm_figure(result)))
        if result.spectra:
            folder.write(SPECTRUM_PLOT, render(spectrum_figure(result)))
        else:
            folder.discard(SPECTRUM_PLOT)
        loss = evm = aclr = None
        if max_loss is not None:
            loss = check_loss(spec, max_loss=max_loss, at_ber=at_ber, **options)
        if max_evm is not None:
            evm = check_evm(spec, max_evm=max_evm, **options)
        if min_aclr is not None:
            aclr = check_aclr(spec, min_aclr=min_aclr, **options)
        gates = Gates(loss=loss, evm=evm, aclr=aclr)
        if not gates.checks:
            return BerRun(result=result, gates=None)
        Gates.FILES.write(folder, gates)
    return BerRun(result=result, gates=gates)
