from pathlib import Path
from typing import Annotated

import typer

from sdchain import load_design, load_spec, simulate_ber
from sdchain.files import OutputFolder
from sdchain.link.results import FILES, write_ber

from ..describe import ber_table
from ..options import Force, Json, OutputDir, Scheduler, SpecPath, Workers, naming
from ..terminal import print_json, print_table, progress_bars, stdout

PLOT = "ber.png"


def command(
    spec_path: SpecPath,
    output: OutputDir,
    design_path: Annotated[
        Path | None,
        typer.Option(
            "--design", metavar="DESIGN", help="Use this design for the spec's method at every SNR."
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Count bit errors for each scheme and SNR. An interrupted run resumes."""
    from ..plots import ber_figure, render

    spec = load_spec(spec_path)
    design = load_design(design_path) if design_path else None
    inputs = [path for path in (spec_path, design_path) if path]
    with naming(spec_path):
        spec.require_link()
    with OutputFolder(output, inputs=inputs, force=force) as folder:
        folder.claim(*FILES, PLOT)
        with progress_bars() as progress:
            result = simulate_ber(
                spec,
                design=design,
                checkpoint=folder.state,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
        write_ber(result, folder)
        folder.write(PLOT, render(ber_figure(result.curves)))
    if json:
        print_json("ber", result.to_dict())
    else:
        print_table(*ber_table(result))
        stdout.print(f"Wrote {output / 'ber.csv'}, with confidence intervals, and {output / PLOT}")
