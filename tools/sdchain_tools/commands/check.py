"""`sdchain check`: a dump from any simulator or logic analyser against the model."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sdchain_tools.console.comparisons import conclude
from sdchain_tools.console.terminal import stderr, working
from sdchain_tools.options.common import DesignPath, Json, load_fixed_design
from sdchain_tools.options.core import BeatOptions
from sdchain_tools.options.dut import assignments, signal_words
from sdchain_tools.options.reading import ReadingOptions


def command(
    *,
    path: DesignPath,
    dump: Annotated[
        Path, typer.Argument(metavar="DUMP", help="The core's output: hex words, or a table.")
    ],
    vectors: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The stimulus, from `sdchain vectors`.")
    ] = None,
    signal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The stimulus: a signal, or a spec's link.")
    ] = None,
    beats: BeatOptions,
    ports: Annotated[
        Path | None, typer.Option(metavar="TOML", help="A port map, for outputs that are not ours.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=COLUMN",
            help="The name or number of the column for data, code_i, code_q, level_i, level_q, "
            "overload, last, valid, ready, reset, reset_n or clock; none if it has no such column.",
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
    reading_options: ReadingOptions,
) -> None:
    """Check a dump from your simulator or logic analyser against the model."""
    from sdchain_cosim import check_dump

    core = beats.core(load_fixed_design(path))
    reading = reading_options.checked()
    with working("Checking the dump"):
        verdict = check_dump(
            core,
            dump,
            vectors=vectors,
            ports=ports,
            signal=signal_words(signal, core.design, reading) if signal else None,
            columns=assignments(column, default=""),
            radix=radix,
            skip=skip,
            ignore=ignore or (),
        )
    stderr.print(f"{dump}: read as {verdict.reading}")
    conclude("check", verdict, json=json)
