"""`sdchain signoff`: check a design's EVM at every load."""

from pathlib import Path
from typing import Annotated

import typer

from sdchain import load_design
from sdchain_tools.console.links import print_channel_survey
from sdchain_tools.console.terminal import print_facts, print_table, progress_bars, stdout, warn
from sdchain_tools.options.common import (
    Force,
    Json,
    MinAclr,
    OutputDir,
    Scheduler,
    SpecPath,
    Workers,
    load_link_spec,
)
from sdchain_tools.reports.signoff import corner_table


def command(
    spec_path: SpecPath,
    output: OutputDir,
    design_path: Annotated[
        Path | None,
        typer.Option(
            "--design",
            metavar="DESIGN",
            help="Design file to check.",
            show_default="designed from the spec",
        ),
    ] = None,
    max_evm: Annotated[
        float | None,
        typer.Option(
            metavar="PERCENT",
            help="Maximum EVM in every corner.",
            show_default="the spec's envelope, or else 3GPP's limit",
        ),
    ] = None,
    min_aclr: MinAclr = None,
    trials: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Trials for each direction of a single user. A corner with several users runs six "
            "times as many.",
            show_default="20",
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Check a design's EVM at every load, with its gain fixed. An interrupted run resumes."""
    from sdchain.envelope.result import REPORT, TABLE, SignOff
    from sdchain_tools.signoff import run_signoff

    inputs = [path for path in (spec_path, design_path) if path]
    SignOff.FILES.remove_old_verdict(output, inputs=inputs, force=force)
    spec = load_link_spec(spec_path)
    design = load_design(design_path) if design_path else None
    print_channel_survey(spec)
    with progress_bars() as progress:
        result = run_signoff(
            spec,
            output,
            design=design,
            max_evm=max_evm,
            min_aclr=min_aclr,
            trials=trials,
            inputs=inputs,
            force=force,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    for note in result.notes:
        warn(note)
    if json:
        print(result.to_json(), end="")
    else:
        print_table(*corner_table(result))
        stdout.print()
        print_facts([*result.advice, ("Wrote", f"{output / TABLE}, {output / REPORT}")])
        stdout.print(f"{result.verdict.upper()}: {result.reason}")
    if not result.passed:
        raise typer.Exit(1)
