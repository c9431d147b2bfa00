from typing import Annotated

import typer

from sdchain import InputError
from sdchain.system.files import OutputFolder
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
    from sdchain.link.engine import Engine
    from sdchain_tools.paper.runner import (
        FULL,
        QUICK,
        run_experiment,
        select_panels,
        write_experiment,
    )

    if name is not None and name not in EXPERIMENTS:
        raise InputError(f"there is no experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    chosen = {name: EXPERIMENTS[name]} if name else EXPERIMENTS
    if panels is not None:
        if name is None:
            raise InputError("--panels needs the name of an experiment")
        chosen = {f"{name}-{panels}": select_panels(chosen[name], panels)}
    effort = FULL if full else QUICK
    with OutputFolder(output, force=force) as folder, progress_bars() as progress:
        folder.claim(*(f"{stem}.{kind}" for stem in chosen for kind in ("csv", "json", "png")))
        engine = Engine(
            workers=workers, scheduler=scheduler, checkpoint=folder.state, progress=progress
        )
        for stem, experiment in chosen.items():
            outcome = run_experiment(
                name or stem, experiment, effort=effort, engine=engine, improved=improved
            )
            write_experiment(folder, stem, experiment, effort, outcome)
    if json:
        print_json("paper", {"folder": str(output), "experiments": list(chosen)})
    else:
        print_facts((f"{output / stem}.png", it.caption) for stem, it in chosen.items())
