"""Prints the verdict of a comparison with the model, for `cosim`, `soak` and `check`."""

from typing import TYPE_CHECKING

import typer
from rich.text import Text

from .terminal import print_json, stdout, warn

if TYPE_CHECKING:
    from sdchain_cosim import Verdict
    from sdchain_cosim.diagnosis.stream_checker import Comparison


def print_verdict(verdict: "Verdict | Comparison") -> None:
    """Print the caveats and then PASS as the last line, or FAIL and then its reasons."""
    word, colon, rest = verdict.headline().partition(":")
    headline = Text.assemble((word, "bold green" if verdict.passed else "bold red"), colon, rest)
    lines = [*verdict.caveats(), headline] if verdict.passed else [headline, *verdict.findings()]
    for line in lines:
        stdout.print(line)


def report_comparison(kind: str, comparison: "Comparison", *, json: bool) -> None:
    """Print the notes and the verdict, and exit with status 1 unless it passed."""
    for note in comparison.notes:
        warn(note)
    if json:
        print_json(kind, comparison.as_dict())
    else:
        print_verdict(comparison)
    if not comparison.passed:
        raise typer.Exit(1)
