"""`sdchain prove`: prove a core's Verilog formally."""

from pathlib import Path
from typing import Annotated

import typer

from sdchain_hdl import Proof, prove
from sdchain_hdl.formal.proof import DEFAULT_TIMEOUT
from sdchain_tools.console.terminal import print_facts, progress_bars
from sdchain_tools.options.common import DesignPath, Force, Json, load_fixed_design
from sdchain_tools.options.core import CoreOptions


def command(
    *,
    design_path: DesignPath,
    amplitude: Annotated[
        int | None,
        typer.Option(metavar="RAW", help="Largest input word.", show_default="the design's"),
    ] = None,
    dut: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A stored or edited file from `rtl` to prove instead."),
    ] = None,
    hardware: CoreOptions,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Time after which the result is unknown.")
    ] = DEFAULT_TIMEOUT,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Folder for proof.json and proof-junit.xml."
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Prove that a core's codes are right, it never overloads, and it holds its output."""
    if output:
        inputs = [file for file in (design_path, dut) if file]
        Proof.FILES.clear_path(output, inputs=inputs, force=force)
    core = hardware.core(load_fixed_design(design_path))
    with progress_bars() as progress:
        proof = prove(
            core,
            amplitude=amplitude,
            dut=dut,
            output=output,
            force=force,
            timeout=timeout,
            progress=progress,
        )
    if json:
        print(proof.to_json(), end="")
    else:
        print_facts(proof.rows())
    raise typer.Exit(0 if proof.passed else 1)
