"""`sdchain fix`: quantize a design to fixed point."""

from typing import Annotated

import typer

from sdchain import fix_design, load_design, save_design
from sdchain.records.formats import Rounding
from sdchain.records.spec import FixMethod
from sdchain_tools.console.designs import print_design
from sdchain_tools.console.terminal import progress_bars
from sdchain_tools.options.common import (
    DesignPath,
    Force,
    Json,
    OutputDesign,
    check_design_destination,
    prefix_errors,
)


def command(
    design_path: DesignPath,
    data_frac: Annotated[int, typer.Option(metavar="X", help="Fraction bits of the input.")],
    coef_frac: Annotated[int, typer.Option(metavar="G", help="Fraction bits of the taps.")],
    error_frac: Annotated[int, typer.Option(metavar="E", help="Fraction bits of the residue.")],
    output: OutputDesign,
    rounding: Annotated[Rounding, typer.Option(help="Rounding of the residue.")] = "half_even",
    method: Annotated[
        FixMethod, typer.Option(help="Round the taps, or search for the best integers.")
    ] = "round",
    max_adders: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="With --method search: maximum number of non-zero signed digits in all taps "
            "together.",
        ),
    ] = None,
    azimuth: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LOW HIGH",
            help="With --method search: azimuths in degrees to optimize over, instead of the "
            "design's sector.",
        ),
    ] = None,
    elevation: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LOW HIGH", help="Elevations of that sector in degrees, for a planar array."
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Quantize a design to fixed point, with the given word lengths."""
    design = load_design(design_path)
    check_design_destination(output, inputs=[design_path], force=force)
    with prefix_errors(design_path), progress_bars() as progress:
        design = fix_design(
            design,
            data_frac=data_frac,
            coef_frac=coef_frac,
            error_frac=error_frac,
            rounding=rounding,
            method=method,
            max_adders=max_adders,
            azimuth=azimuth,
            elevation=elevation,
            progress=progress,
        )
    save_design(design, output)
    print_design(design, output, json=json)
