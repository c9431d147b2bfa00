"""`sdchain vectors`: test vectors and a bench for any simulator."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Literal

import typer

from sdchain_tools.console.terminal import labelled_list, print_facts, print_json, spinner, warn
from sdchain_tools.options.common import DesignPath, Force, Json, OutputDir, load_fixed_design
from sdchain_tools.options.core import CoreOptions
from sdchain_tools.options.dut import DutOptions, ModelFile, Seed, open_stimulus
from sdchain_tools.options.reading import ReadingOptions


def command(
    *,
    path: DesignPath,
    output: OutputDir,
    dut_options: DutOptions,
    core_options: CoreOptions,
    model: ModelFile = None,
    language: Annotated[
        Literal["verilog", "vhdl"] | None,
        typer.Option(help="Language of the testbench.", show_default="the core's"),
    ] = None,
    seed: Seed = 1,
    signal: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Replace the stimulus with this signal file, or with the signal that a spec "
            "(.toml) generates.",
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
    reading_options: ReadingOptions,
) -> None:
    """Write stimulus, expected output and a self-checking testbench, for any simulator."""
    from sdchain_cosim import write_vectors
    from sdchain_cosim.vectors.folder import MANIFEST

    design = load_fixed_design(path)
    core = core_options.core(design)
    reading = reading_options.to_reading()
    inputs = [file for file in (path, model, signal, *dut_options.paths) if file]
    with (
        spinner("Writing the vectors"),
        open_stimulus(signal, core.design, reading) if signal else nullcontext() as words,
    ):
        manifest = write_vectors(
            core,
            output,
            dut=dut_options.to_dut(),
            model=model,
            language=language,
            seed=seed,
            signal=words,
            inputs=inputs,
            force=force,
        )
    for missed in manifest.unreached:
        warn(f"the stimulus never hits {missed}; try another --seed")
    if json:
        print_json("vectors", manifest.model_dump(mode="json"))
        return
    sections = ", ".join(f"{section.vectors:,} {section.name}" for section in manifest.sections)
    files = [output / file for file in (*manifest.files, MANIFEST)]
    print_facts(
        [
            ("Vectors", f"{manifest.vectors:,}: {sections}"),
            ("Samples", f"{manifest.samples:,}, of which {manifest.overloads:,} overload"),
            *labelled_list("Wrote", files),
            *labelled_list("Not checked", manifest.unchecked),
        ]
    )
