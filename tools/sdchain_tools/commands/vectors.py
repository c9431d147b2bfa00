"""`sdchain vectors`: test vectors and a bench for any simulator."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Literal

import typer

from sdchain_tools.console.terminal import print_facts, print_json, warn, working
from sdchain_tools.options.common import DesignPath, Force, Json, OutputDir, load_fixed_design
from sdchain_tools.options.core import CoreOptions
from sdchain_tools.options.dut import DutOptions, ModelFile, Seed, opened_signal
from sdchain_tools.options.reading import ReadingOptions


def command(
    *,
    path: DesignPath,
    output: OutputDir,
    rtl: DutOptions,
    hardware: CoreOptions,
    model: ModelFile = None,
    language: Annotated[
        Literal["verilog", "vhdl"] | None,
        typer.Option(help="The language of the bench.", show_default="the core's"),
    ] = None,
    seed: Seed = 1,
    signal: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Use a signal, or a spec's link, as the stimulus.",
        ),
    ] = None,
    force: Force = False,
    json: Json = False,
    reading_options: ReadingOptions,
) -> None:
    """Write stimulus, expected output and a self-checking bench, for any simulator."""
    from sdchain_cosim import write_vectors
    from sdchain_cosim.vectors.folder import MANIFEST

    design = load_fixed_design(path)
    core = hardware.core(design)
    reading = reading_options.checked()
    inputs = [file for file in (path, model, signal, *rtl.paths) if file]
    with (
        working("Writing the vectors"),
        opened_signal(signal, core.design, reading) if signal else nullcontext() as words,
    ):
        manifest = write_vectors(
            core,
            output,
            dut=rtl.described(),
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
            ("Wrote", files[0]),
            *(("", file) for file in files[1:]),
            *(("" if n else "Not checked", line) for n, line in enumerate(manifest.unchecked)),
        ]
    )
