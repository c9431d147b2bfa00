"""`sdchain design`: design the feedback filter for a spec."""

from sdchain import load_spec, save_design
from sdchain.designing import build_design
from sdchain_tools.console.designs import print_design
from sdchain_tools.console.terminal import progress_bars
from sdchain_tools.options.common import (
    Force,
    Json,
    OutputDesign,
    SpecPath,
    check_design_destination,
    prefix_errors,
)


def command(
    spec_path: SpecPath, output: OutputDesign, force: Force = False, json: Json = False
) -> None:
    """Design the feedback filter, and quantize it if the spec has a `fixed` table."""
    spec = load_spec(spec_path)
    check_design_destination(output, inputs=[spec_path], force=force)
    with prefix_errors(spec_path), progress_bars() as progress:
        design = build_design(spec, spec.fixed, progress=progress)
    save_design(design, output)
    print_design(design, output, json=json)
