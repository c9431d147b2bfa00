"""`sdchain check`: compare a dump from any simulator or logic analyser with the model."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sdchain_tools.console.comparisons import report_comparison
from sdchain_tools.console.terminal import spinner, stderr
from sdchain_tools.options.common import DesignPath, Json, load_fixed_design
from sdchain_tools.options.core import BeatOptions
from sdchain_tools.options.dut import parse_assignments, signal_words
from sdchain_tools.options.reading import ReadingOptions


def command(
    *,
    path: DesignPath,
    dump: Annotated[
        Path,
        typer.Argument(metavar="DUMP", help="The core's recorded output, as hex words or a table."),
    ],
    vectors: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The stimulus, as a folder from `sdchain vectors`."),
    ] = None,
    signal: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The stimulus, as a signal file or a spec (.toml) that generates one.",
        ),
    ] = None,
    beat_options: BeatOptions,
    ports: Annotated[
        Path | None,
        typer.Option(
            metavar="TOML", help="Port map, if your core does not have sdchain's standard outputs."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=COLUMN",
            help="Give a column a role. ROLE is data, code_i, code_q, level_i, level_q, overload, "
            "last, valid, ready, reset, reset_n, clock or clock_enable. COLUMN is a name, a number "
            "from 1, or none if the dump has no such column. Can be repeated.",
        ),
    ] = None,
    radix: Annotated[
        Literal["hex", "dec", "bin"] | None,
        typer.Option(
            help="Number base of the dump's values.", show_default="hex for data, else dec"
        ),
    ] = None,
    skip: Annotated[
        int, typer.Option(metavar="ROWS", help="Number of rows to skip before the first sample.")
    ] = 0,
    ignore: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FLAG", help="Output flag not to compare: overload or last. Can be repeated."
        ),
    ] = None,
    json: Json = False,
    reading_options: ReadingOptions,
) -> None:
    """Check a dump from your simulator or logic analyser against the model."""
    from sdchain_cosim import check_dump

    core = beat_options.core(load_fixed_design(path))
    reading = reading_options.to_reading()
    with spinner("Checking the dump"):
        verdict = check_dump(
            core,
            dump,
            vectors=vectors,
            ports=ports,
            signal=signal_words(signal, core.design, reading) if signal else None,
            columns=parse_assignments(column, default=""),
            radix=radix,
            skip=skip,
            ignore=ignore or (),
        )
    stderr.print(f"{dump}: read as {verdict.reading}")
    report_comparison("check", verdict, json=json)
