from pathlib import Path
from typing import Annotated, Any

import typer

from sdchain import InputError, load_design, load_spec, simulate_ber
from sdchain.link.results import FILES, write_ber
from sdchain.system.files import OutputFolder, VerdictFiles
from sdchain.wordlength.loss.gate import check_loss, require_twin
from sdchain.wordlength.loss.statistic import Goal
from sdchain_tools.console.terminal import json_text, print_json, print_table, progress_bars, stdout
from sdchain_tools.options.common import (
    Force,
    Json,
    OutputDir,
    Scheduler,
    SpecPath,
    Workers,
    naming,
)
from sdchain_tools.reports.describe import ber_table

PLOT = "ber.png"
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
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Count bit errors for each scheme and SNR. An interrupted run resumes."""
    from sdchain_tools.reports.plots import ber_figure, render

    inputs = [path for path in (spec_path, design_path) if path]
    VerdictFiles((GATE,)).discard(output, inputs=inputs, force=force)
    spec = load_spec(spec_path)
    design = load_design(design_path) if design_path else None
    with naming(spec_path):
        spec.require_link()
    goal = check = None
    if max_loss is not None:
        goal = Goal.parse({"max_loss": max_loss} | ({} if at_ber is None else {"at_ber": at_ber}))
        with naming(design_path or spec_path):
            require_twin(spec, design)
    elif at_ber is not None:
        raise InputError("--at-ber sets the BER of the gate, which needs --max-loss")
    with OutputFolder(output, inputs=inputs, force=force) as folder:
        folder.discard(GATE)
        folder.claim(*FILES, PLOT)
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
            folder.write(PLOT, render(ber_figure(result.curves)))
            if goal:
                check = check_loss(spec, max_loss=goal.max_loss, at_ber=goal.at_ber, **run)
                folder.write(GATE, json_text("ber-gate", check.to_dict()))
    if json:
        print_json("ber", result.to_dict() | ({"gate": check.to_dict()} if check else {}))
    else:
        print_table(*ber_table(result))
        stdout.print(f"Wrote {output / 'ber.csv'}, with confidence intervals, and {output / PLOT}")
        if check:
            stdout.print(f"{check.verdict.upper()}: {check.reason}")
    if check and not check.passed:
        raise typer.Exit(1)
