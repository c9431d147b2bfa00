"""Reporting a comparison with the model, and ending with its status."""

from typing import TYPE_CHECKING

import typer
from rich.text import Text

from .terminal import print_json, stdout, warn

if TYPE_CHECKING:
    from sdchain_cosim.diagnosis.tally import Comparison


def conclude(kind: str, comparison: "Comparison", *, json: bool) -> None:
    """Print the notes and the verdict, and exit with status 1 unless it passed."""
    for note in comparison.notes:
        warn(note)
    if json:
        print_json(kind, comparison.as_dict())
    else:
        word, colon, rest = str(comparison).partition(":")
        stdout.print(Text.assemble((word, "bold green" if comparison else "bold red"), colon, rest))
    if not comparison:
        raise typer.Exit(1)
