"""`sdchain paper`: repeat the paper's experiments."""

from typing import Annotated

import typer

from sdchain_tools.console.terminal import print_facts, print_json, progress_bars
from sdchain_tools.options.common import Force, Json, OutputDir, Scheduler, Workers
from sdchain_tools.paper.experiments import EXPERIMENTS


def command(
    output: OutputDir,
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[EXPERIMENT]", help=f"One of {', '.join(EXPERIMENTS)}.", show_default="all"
        ),
    ] = None,
    full: Annotated[
        bool,
        typer.Option(
            "--full", help="Run the paper's 1000 trials of 500 symbols, instead of a quick version."
        ),
    ] = False,
    panels: Annotated[
        str | None, typer.Option(metavar="LETTERS", help="Run only these panels, such as abf.")
    ] = None,
    improved: Annotated[
        bool,
        typer.Option(
            "--improved",
            help="Add curves for sdchain's improvements: the mean objective with the finite noise "
            "model, and the tuned drive.",
        ),
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Repeat the experiments of Keung and Ma's paper. An interrupted run resumes.

    Each experiment is written as a plot, a CSV file and a JSON file of its settings.
    """
    from sdchain_tools.paper.runner import run_paper

    with progress_bars() as progress:
        captions = run_paper(
            output,
            name,
            full=full,
            panels=panels,
            improved=improved,
            force=force,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    if json:
        print_json("paper", {"folder": str(output), "experiments": list(captions)})
    else:
        print_facts((f"{output / stem}.png", caption) for stem, caption in captions.items())
