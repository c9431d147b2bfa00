"""`sdchain vectors`: test vectors and a bench for any simulator."""

from pathlib import Path
from typing import Annotated

import typer

from sdchain.io.signals import Reading
from sdchain_hdl import Core

from .. import core_options as co
from .. import reading_options as ro
from ..dut_options import Seed, signal_words
from ..options import DesignPath, Force, Json, OutputDir, load_fixed_design
from ..terminal import print_facts, print_json, warn


def command(
    path: DesignPath,
    output: OutputDir,
    name: co.Name = co.DEFAULT_NAME,
    arch: co.Arch = "stream",
    interleave: co.Interleave = 1,
    programmable: co.Programmable = False,
    order: co.Order = None,
    seed: Seed = 1,
    signal: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Use your own signal in place of the default stimulus."),
    ] = None,
    force: Force = False,
    json: Json = False,
    variable: ro.Variable = None,
    units: ro.Units = None,
    scale: ro.Scale = None,
    antenna_axis: ro.AntennaAxis = None,
    iq: ro.Iq = None,
    decimal: ro.Decimal = None,
) -> None:
    """Write stimulus, expected output and a self-checking Verilog bench, for any simulator."""
    from sdchain_cosim import write_vectors
    from sdchain_cosim.vectors.folder import MANIFEST

    design = load_fixed_design(path)
    core = Core(
        design,
        name=name,
        arch=arch,
        interleave=interleave,
        programmable=programmable,
        order=co.parse_order(order),
    )
    reading = Reading(
        variable=variable,
        units=units,
        scale=scale,
        antenna_axis=antenna_axis,
        iq=iq,
        decimal=decimal,
    )
    words = signal_words(signal, design, reading) if signal else None
    inputs = [file for file in (path, signal) if file]
    manifest = write_vectors(core, output, seed=seed, signal=words, inputs=inputs, force=force)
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
        ]
    )
