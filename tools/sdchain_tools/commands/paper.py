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
    full: Annotated[bool, typer.Option("--full", help="Run 1000 trials of 500 symbols.")] = False,
    panels: Annotated[
        str | None, typer.Option(metavar="LETTERS", help="Run only these panels, such as abf.")
    ] = None,
    improved: Annotated[
        bool, typer.Option("--improved", help="Add the mean, finite and the tuned designs.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Repeat the paper's experiments, each as a plot and a CSV. An interrupted run resumes."""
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
