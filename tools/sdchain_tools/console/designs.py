"""Prints the summary of a design, for `design` and `fix`."""

from dataclasses import asdict
from pathlib import Path

import typer

from sdchain import Design
from sdchain.filters.summary import summarize
from sdchain.tuning import envelope_failure
from sdchain_tools.reports.describe import design_facts, design_warnings, drive_fields, fixed_facts

from .terminal import print_facts, print_json, spinner, warn


def print_design(design: Design, path: Path, *, json: bool) -> None:
    """Summarize the design just written to `path`. Exit with status 1 if it fails its envelope."""
    with spinner("Measuring the noise"):
        summary = summarize(design)
    if json:
        fields = {
            "design": str(path),
            "fingerprint": design.fingerprint,
            "amplitude": design.amplitude,
            **drive_fields(design),
            "taps": len(design.taps),
            "fixed": design.fixed and design.fixed.model_dump(mode="json"),
        }
        print_json("design-summary", {**fields, **(asdict(summary) if summary else {})})
    else:
        fixed = fixed_facts(design, summary) if design.fixed else []
        print_facts([*design_facts(design, summary), *fixed, ("Wrote", path)])
    for note in design_warnings(design, summary):
        warn(note)
    if envelope_failure(design):
        raise typer.Exit(1)
