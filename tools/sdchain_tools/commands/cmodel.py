"""`sdchain cmodel`: write the model as C, for benches that cannot run Python."""

from typing import Annotated

import typer

from sdchain_cosim.cmodel.files import DEFAULT_NAME, write_cmodel
from sdchain_tools.console.terminal import labelled_list, print_facts, print_json
from sdchain_tools.options.common import DesignPath, Force, Json, OutputDir, load_fixed_design


def command(
    *,
    design_path: DesignPath,
    output: OutputDir,
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="Prefix of the file and function names.")
    ] = DEFAULT_NAME,
    force: Force = False,
    json: Json = False,
) -> None:
    """Write the bit-accurate model as C99, with a DPI package and a SystemVerilog scoreboard."""
    design = load_fixed_design(design_path)
    files = write_cmodel(design, output, name=name, inputs=[design_path], force=force)
    if json:
        print_json("cmodel", {"name": name, "design": design.fingerprint, "files": files})
    else:
        print_facts(labelled_list("Wrote", files))
