from sdchain import design_modulator, load_spec, save_design
from sdchain.quantize.fixing import apply_words
from sdchain_tools.console.designs import print_design
from sdchain_tools.options.common import (
    Force,
    Json,
    OutputDesign,
    SpecPath,
    check_design_destination,
    naming,
)


def command(
    spec_path: SpecPath, output: OutputDesign, force: Force = False, json: Json = False
) -> None:
    """Design the feedback filter, and quantize it if the spec has a `fixed` table."""
    spec = load_spec(spec_path)
    check_design_destination(output, inputs=[spec_path], force=force)
    with naming(spec_path):
        design = design_modulator(spec)
        if spec.fixed:
            design = apply_words(design, spec.fixed)
    save_design(design, output)
    print_design(design, output, json=json)
