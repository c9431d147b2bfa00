"""`sdchain ports`: draft a port map for your own core."""

from pathlib import Path
from typing import Annotated

import typer

from sdchain import InputError
from sdchain.system.files import write_file
from sdchain_tools.console.terminal import spinner, stderr
from sdchain_tools.options.common import DesignPath, Force, load_fixed_design
from sdchain_tools.options.core import CoreOptions
from sdchain_tools.options.dut import SourceOptions


def command(
    *,
    path: DesignPath,
    dut_options: SourceOptions,
    core_options: CoreOptions,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="TOML",
            help="Port map to write.",
            show_default="standard output",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Draft a port map for your own core. Each guess is marked for you to check."""
    from sdchain_cosim import draft_port_map

    core = core_options.core(load_fixed_design(path))
    if (dut := dut_options.to_dut()) is None:
        raise InputError("--dut: name the file of your core")
    if output and output.exists():
        if any(file.exists() and output.samefile(file) for file in (path, *dut_options.paths)):
            raise InputError(f"{output}: is an input of this command; choose another name")
        if not force:
            raise InputError(f"{output}: exists, and may hold your edits; --force replaces it")
    with spinner("Reading the core"):
        text = draft_port_map(core, dut)
    if output:
        write_file(output, text)
        stderr.print(f"Wrote {output}; check its {text.count('# GUESS')} guesses.")
    else:
        typer.echo(text, nl=False)
