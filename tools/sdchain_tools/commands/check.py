"""`sdchain check`: a dump from any simulator or logic analyser against the model."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sdchain.io.signals import Reading
from sdchain_hdl import Core

from .. import core_options as co
from .. import reading_options as ro
from ..comparisons import conclude
from ..dut_options import assignments, signal_words
from ..options import DesignPath, Json, load_fixed_design
from ..terminal import stderr


def command(
    path: DesignPath,
    dump: Annotated[
        Path, typer.Argument(metavar="DUMP", help="The core's output: hex words, or a table.")
    ],
    vectors: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The stimulus, from `sdchain vectors`.")
    ] = None,
    signal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The stimulus, as your own signal.")
    ] = None,
    arch: co.Arch = "stream",
    interleave: co.Interleave = 1,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=COLUMN",
            help="The name or number of the column for data, code_i, code_q, level_i, level_q, "
            "overload, last, valid, ready or reset.",
        ),
    ] = None,
    radix: Annotated[
        Literal["hex", "dec", "bin"] | None,
        typer.Option(help="The base of the dump's cells.", show_default="hex for data, else dec"),
    ] = None,
    skip: Annotated[
        int, typer.Option(metavar="ROWS", help="Rows of the dump before its first sample.")
    ] = 0,
    ignore: Annotated[
        list[str] | None, typer.Option(metavar="FLAG", help="Do not compare overload, or last.")
    ] = None,
    json: Json = False,
    variable: ro.Variable = None,
    units: ro.Units = None,
    scale: ro.Scale = None,
    antenna_axis: ro.AntennaAxis = None,
    iq: ro.Iq = None,
    decimal: ro.Decimal = None,
) -> None:
    """Check a dump from your simulator or logic analyser against the model."""
    from sdchain_cosim import check_dump

    design = load_fixed_design(path)
    reading = Reading(
        variable=variable,
        units=units,
        scale=scale,
        antenna_axis=antenna_axis,
        iq=iq,
        decimal=decimal,
    )
    verdict = check_dump(
        Core(design, arch=arch, interleave=interleave),
        dump,
        vectors=vectors,
        signal=signal_words(signal, design, reading) if signal else None,
        columns=assignments(column, default=""),
        radix=radix,
        skip=skip,
        ignore=ignore or (),
    )
    stderr.print(f"{dump}: read as {verdict.reading}")
    conclude("check", verdict, json=json)
