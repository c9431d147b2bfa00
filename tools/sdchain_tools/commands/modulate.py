"""`sdchain modulate`: run the model on a signal file."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from sdchain import InputError, load_design
from sdchain.io.signals.modulate import modulate_file
from sdchain.system.files import check_destination
from sdchain_tools.console.terminal import print_facts, print_json, progress_bars, warn
from sdchain_tools.options.common import DesignPath, Force, Json
from sdchain_tools.options.reading import ReadingOptions


def command(
    *,
    design_path: DesignPath,
    source: Annotated[
        Path,
        typer.Argument(metavar="IN", help="Signal: .npy, .npz, .mat, SigMF, a text table or .hex."),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help="Result: .npy, .mat or .csv.")
    ],
    floating: Annotated[
        bool, typer.Option("--float", help="Run the float model, not the bit-accurate one.")
    ] = False,
    overload: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also write the overload flags to this .npy file. A .npy result holds only the "
            "codes.",
        ),
    ] = None,
    to_rms: Annotated[
        bool, typer.Option("--to-rms", help="Scale the signal to a tuned design's rms.")
    ] = False,
    bare: Annotated[bool, typer.Option("--bare", help="Leave out the design's front end.")] = False,
    reading_options: ReadingOptions,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Turn your own signal into DAC codes.

    The M DAC levels are 2 apart, from -(M-1) to M-1. Give the signal on that scale, not ±1.
    A design with a front end takes a baseband signal instead, with a full scale of ±1.
    """
    design = load_design(design_path)
    design = design.bare if bare else design
    if design.fixed is None and not floating:
        raise InputError(
            f"{design_path}: the design has no fixed-point form; make one with `sdchain fix`, "
            "or pass --float"
        )
    for path in filter(None, (output, overload)):
        check_destination(path, inputs=[design_path], force=force, ours=lambda _: True)
    reading = reading_options.to_reading()
    with progress_bars() as progress:
        summary = modulate_file(
            design,
            source,
            output,
            floating=floating,
            reading=reading,
            overload=overload,
            to_rms=to_rms,
            force=force,
            progress=progress,
        )
    for warning in summary.warnings:
        warn(warning)
    model = "float" if floating else "fixed"
    if as_json:
        print_json("modulate", {"output": output, "model": model, **asdict(summary)})
        return
    top, overloads = design.levels - 1, f"{summary.overloads:,} samples"
    if summary.rms is None:
        peak = f"{summary.peak:.6g}, where the safe amplitude is {summary.safe_amplitude:.6g}"
        level = "Peak", peak
    else:
        target = "the loop's rms at full load is" if design.front else "the design is tuned for"
        level = "Level", f"rms {summary.rms:.4g}, where {target} {design.full_load_rms:.4g}"
        overloads += f" ({summary.overloads / (summary.vectors * design.array.antennas):.2%})"
        if design.figures:
            overloads += f"; {design.figures.overload:.2%} are expected"
    if summary.first_overload and not design.tuned:
        vector, *antenna = summary.first_overload
        overloads += f", the first in vector {vector} at antenna {', '.join(map(str, antenna))}"
    scale = "baseband, with a full scale of ±1" if design.front else "on the same scale"
    facts = [
        ("Input", summary.read_as),
        ("Model", "float64" if floating else "fixed-point, bit-accurate"),
        ("Vectors", f"{summary.vectors:,} of {design.array.antennas:,} antennas"),
        ("Units", f"code k, from 0 to {top}, is level 2k - {top}; the input is {scale}"),
        level,
    ]
    if not floating:
        facts.append(("Saturated", f"{summary.saturated:,} words"))
    written = ", ".join(str(path) for path in (output, overload) if path)
    print_facts([*facts, ("Overloaded", overloads), ("Wrote", written)])
