"""`sdchain init`: write an example spec."""

from pathlib import Path
from typing import Annotated

import typer

from sdchain.system.files import check_destination, write_file
from sdchain_tools.console.terminal import print_json, stdout
from sdchain_tools.installation.starters import example_spec, example_specs
from sdchain_tools.options.common import Force, Json


def command(
    example: Annotated[
        str, typer.Argument(metavar="[EXAMPLE]", help=f"One of {', '.join(example_specs())}.")
    ] = "demo",
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="SPEC", help="Spec file to write.")
    ] = Path("spec.toml"),
    force: Force = False,
    json: Json = False,
) -> None:
    """Write a commented example spec to start from."""
    text = example_spec(example)
    check_destination(output, force=force, ours=lambda path: path.read_bytes() == text.encode())
    write_file(output, text)
    if json:
        print_json("init", {"example": example, "spec": str(output)})
    else:
        stdout.print(f"Wrote {output}. Edit it, then: sdchain run {output} -o out")
