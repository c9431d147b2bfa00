"""`sdchain ber`: simulate the BER and EVM of each scheme."""

from pathlib import Path
from typing import Annotated

import typer

from sdchain import InputError, load_design
from sdchain.records.spec import DEFAULT_AT_BER
from sdchain.tuning import drive_rows
from sdchain.wordlength.loss.gate import Gates, require_fixed_point
from sdchain_tools.ber import run_ber
from sdchain_tools.console.links import print_channel_survey, print_results
from sdchain_tools.console.terminal import (
    print_facts,
    print_json,
    progress_bars,
    stdout,
    warn,
)
from sdchain_tools.options.common import (
    Force,
    Json,
    MaxEvm,
    MinAclr,
    OutputDir,
    Scheduler,
    SpecPath,
    Workers,
    load_link_spec,
    prefix_errors,
)


def command(
    spec_path: SpecPath,
    output: OutputDir,
    design_path: Annotated[
        Path | None,
        typer.Option(
            "--design",
            metavar="DESIGN",
            help="Simulate this design at every SNR, instead of designing one from the spec.",
        ),
    ] = None,
    max_loss: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            help="Maximum extra SNR that the fixed-point design may need, compared with the float "
            "design. Exit with status 1 unless the trials show that it is met.",
        ),
    ] = None,
    at_ber: Annotated[
        float | None,
        typer.Option(metavar="P", help="BER at which the loss is measured.", show_default="1e-3"),
    ] = None,
    max_evm: MaxEvm = None,
    min_aclr: MinAclr = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Simulate the BER and EVM of each scheme at each SNR. An interrupted run resumes."""
    inputs = [path for path in (spec_path, design_path) if path]
    Gates.FILES.remove_old_verdict(output, inputs=inputs, force=force)
    spec = load_link_spec(spec_path)
    design = load_design(design_path) if design_path else None
    if max_loss is not None:
        with prefix_errors(design_path or spec_path):
            require_fixed_point(spec, design)
    elif at_ber is not None:
        raise InputError(
            "--at-ber sets the BER at which the loss is measured, so it needs --max-loss"
        )
    print_channel_survey(spec)
    with progress_bars() as progress:
        run = run_ber(
            spec,
            output,
            design=design,
            max_loss=max_loss,
            at_ber=DEFAULT_AT_BER if at_ber is None else at_ber,
            max_evm=max_evm,
            min_aclr=min_aclr,
            inputs=inputs,
            force=force,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    for warning in run.result.warnings:
        warn(warning)
    if json:
        gate = {} if run.gates is None else {"gate": run.gates.as_dict()}
        print_json("ber", run.result.to_dict() | gate)
    else:
        print_facts(drive_rows(design) if design else [])
        print_results(run.result)
        tables = f"{output / 'ber.csv'}, with confidence intervals, {output / 'quality.csv'}"
        stdout.print(f"Wrote {tables} and their plots")
        if run.gates is not None:
            stdout.print(str(run.gates))
    if not run:
        raise typer.Exit(1)
