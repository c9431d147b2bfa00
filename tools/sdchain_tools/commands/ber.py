from pathlib import Path
from typing import Annotated, Any

import typer

from sdchain import InputError, check_evm, load_design, load_spec, simulate_ber
from sdchain.link.quality import check_max_evm
from sdchain.link.results import FILES, write_ber
from sdchain.system.files import OutputFolder, ResultFiles
from sdchain.tuning import drive_rows
from sdchain.wordlength.loss.gate import check_loss, gate_verdict, require_twin
from sdchain.wordlength.loss.statistic import Goal
from sdchain_tools.console.links import announce_channels, print_results
from sdchain_tools.console.terminal import json_text, print_facts, print_json, progress_bars, stdout
from sdchain_tools.options.common import (
    Force,
    Json,
    MaxEvm,
    OutputDir,
    Scheduler,
    SpecPath,
    Workers,
    naming,
)

PLOTS = BER_PLOT, EVM_PLOT, SPECTRUM_PLOT = "ber.png", "evm.png", "spectrum.png"
GATE = "ber-gate.json"


def command(
    spec_path: SpecPath,
    output: OutputDir,
    design_path: Annotated[
        Path | None,
        typer.Option(
            "--design", metavar="DESIGN", help="Use this design for the spec's method at every SNR."
        ),
    ] = None,
    max_loss: Annotated[
        float | None,
        typer.Option(
            metavar="DB", help="Exit 1 unless the fixed-point design is shown to lose no more."
        ),
    ] = None,
    at_ber: Annotated[
        float | None,
        typer.Option(metavar="P", help="The BER at which to take the loss.", show_default="1e-3"),
    ] = None,
    max_evm: MaxEvm = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Measure BER and EVM for each scheme and SNR. An interrupted run resumes."""
    from sdchain_tools.reports.plots import ber_figure, render
    from sdchain_tools.reports.quality import evm_figure, spectrum_figure

    inputs = [path for path in (spec_path, design_path) if path]
    ResultFiles(GATE).clear_path(output, inputs=inputs, force=force)
    spec = load_spec(spec_path)
    design = load_design(design_path) if design_path else None
    with naming(spec_path):
        link = spec.require_link()
    goal = loss = evm = None
    if max_loss is not None:
        goal = Goal.parse({"max_loss": max_loss} | ({} if at_ber is None else {"at_ber": at_ber}))
        with naming(design_path or spec_path):
            require_twin(spec, design)
    elif at_ber is not None:
        raise InputError("--at-ber sets the BER of the gate, which needs --max-loss")
    if max_evm is not None:
        check_max_evm(link, max_evm)
    announce_channels(spec)
    with OutputFolder(output, inputs=inputs, force=force) as folder:
        folder.discard(GATE)
        folder.claim(*FILES, *PLOTS)
        with progress_bars() as progress:
            run: dict[str, Any] = {
                "design": design,
                "checkpoint": folder.state,
                "workers": workers,
                "scheduler": scheduler,
                "progress": progress,
            }
            result = simulate_ber(spec, **run)
            write_ber(result, folder)
            folder.write(BER_PLOT, render(ber_figure(result.curves)))
            folder.write(EVM_PLOT, render(evm_figure(result)))
            if result.spectra:
                folder.write(SPECTRUM_PLOT, render(spectrum_figure(result)))
            else:
                folder.discard(SPECTRUM_PLOT)
            if goal:
                loss = check_loss(spec, max_loss=goal.max_loss, at_ber=goal.at_ber, **run)
            if max_evm is not None:
                evm = check_evm(spec, max_evm=max_evm, **run)
            if gate := gate_verdict(loss, evm):
                folder.write(GATE, json_text("ber-gate", gate))
    if json:
        print_json("ber", result.to_dict() | ({"gate": gate} if gate else {}))
    else:
        print_facts(drive_rows(design) if design else [])
        print_results(result)
        tables = f"{output / 'ber.csv'}, with confidence intervals, {output / 'quality.csv'}"
        stdout.print(f"Wrote {tables} and their plots")
        if gate:
            stdout.print(f"{gate['verdict'].upper()}: {gate['reason']}")
    if gate and gate["verdict"] != "pass":
        raise typer.Exit(1)
