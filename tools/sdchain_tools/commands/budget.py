"""`sdchain budget`: break a design's noise down by source."""

from pathlib import Path
from typing import Annotated

import typer

from sdchain import InputError, load_spec
from sdchain.system.checks import json_text
from sdchain.system.files import OutputFolder
from sdchain.wordlength.budget import noise_budget
from sdchain_tools.console.terminal import print_json, print_table, spinner, stdout, warn
from sdchain_tools.options.common import DesignPath, Force, Json, load_fixed_design
from sdchain_tools.wordlength.tables import budget_table

PLOT, CURVES = "budget.png", "budget.json"


def command(
    design_path: DesignPath,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Folder for the plot and its data."),
    ] = None,
    spec_path: Annotated[
        Path | None,
        typer.Option(
            "--impairments",
            metavar="SPEC",
            help="Take the DAC and antenna impairments from this spec.",
            show_default="the design's spec",
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Break a fixed-point design's noise down by source, and compare it with a measurement."""
    design, impairments = load_fixed_design(design_path), None
    if spec_path and (impairments := load_spec(spec_path).impairments) is None:
        raise InputError(f"{spec_path}: has no [impairments] table")
    with spinner("Measuring the noise"):
        budget = noise_budget(design, impairments=impairments)
    if output:
        from sdchain_tools.reports.plots import render
        from sdchain_tools.wordlength.plots import budget_figure

        inputs = [path for path in (design_path, spec_path) if path]
        with OutputFolder(output, inputs=inputs, force=force) as folder:
            folder.claim(PLOT, CURVES)
            folder.write(PLOT, render(budget_figure(budget, design)))
            folder.write(CURVES, json_text("budget", budget.to_dict()))
    if json:
        print_json("budget", budget.to_dict())
    else:
        where = "all azimuths" if budget.served.all() else "the directions that the design serves"
        stdout.print(f"Mean RNSR over {where}. A negative share reduces the noise.")
        print_table(*budget_table(budget))
        if output:
            stdout.print(f"Wrote {output / PLOT} and {output / CURVES}")
    for warning in budget.warnings:
        warn(warning)
