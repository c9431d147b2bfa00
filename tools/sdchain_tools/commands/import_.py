"""`sdchain import`: make a design from a file of taps."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import typer

from sdchain import InputError, fix_design, save_design
from sdchain.io.taps.importer import import_taps
from sdchain.records.formats import Rounding
from sdchain.tuning import drive_rows
from sdchain_tools.console.terminal import print_facts, print_json, print_table, spinner, warn
from sdchain_tools.options.common import Force, Json, OutputDesign, check_design_destination
from sdchain_tools.options.reading import Decimal, Variable, reading_option

T = TypeVar("T")
_MAX_TAPS_SHOWN = 16


def _per_axis(flag: str, text: str, kind: Callable[[str], T], example: str) -> list[T]:
    try:
        return [kind(part) for part in re.split("[xX×]", text)]
    except ValueError:
        raise InputError(f"{flag}: must be written as {example}, not {text!r}") from None


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="TAPS",
            help="File of taps: a text table, source code, .npy, .npz, .mat, SigMF or a memory "
            "file.",
        ),
    ],
    levels: Annotated[int, typer.Option(metavar="M", help="Number of DAC levels.")],
    antennas: Annotated[
        str, typer.Option(metavar="N", help="Number of antennas, such as 256 or 40x40.")
    ],
    output: OutputDesign,
    spacing: Annotated[
        str,
        typer.Option(metavar="D", help="Antenna spacing in wavelengths, such as 0.25 or 0.25x0.5."),
    ] = "0.25",
    rms: Annotated[
        float | None,
        typer.Option(
            metavar="R", help="Make a tuned design, with this rms level at the loop's input."
        ),
    ] = None,
    subarray: Annotated[
        str | None,
        typer.Option(
            metavar="N",
            help="Restart the loop in each block of this many antennas, such as 16 or 8x8.",
        ),
    ] = None,
    data_frac: Annotated[
        int | None,
        typer.Option(metavar="X", help="With raw taps: fraction bits of the input, as in `fix`."),
    ] = None,
    error_frac: Annotated[
        int | None, typer.Option(metavar="E", help="With raw taps: fraction bits of the residue.")
    ] = None,
    rounding: Annotated[
        Rounding | None,
        typer.Option(help="With raw taps: rounding of the residue.", show_default="half_even"),
    ] = None,
    variable: Variable = None,
    columns: Annotated[
        str | None,
        reading_option(
            "Comma-separated role of each column: delay, re, im, value or skip.", metavar="NAMES"
        ),
    ] = None,
    rows: Annotated[
        str | None, reading_option("Like --columns, for taps that run along rows.", metavar="NAMES")
    ] = None,
    order: Annotated[
        str | None,
        reading_option("Longest delay on each axis of planar taps, such as 5x5.", metavar="L"),
    ] = None,
    ntf: Annotated[
        bool | None,
        reading_option(
            "Read a leading 1 as the start of a whole NTF (1, g1, g2, ...), or with --no-ntf as "
            "g1.",
            "--ntf/--no-ntf",
        ),
    ] = None,
    decimal: Decimal = None,
    coef_frac: Annotated[
        int | None,
        reading_option("Read the taps as raw integers with G fraction bits.", metavar="G"),
    ] = None,
    word_bits: Annotated[
        int | None, reading_option("Word width of a memory file.", metavar="BITS")
    ] = None,
    packing: Annotated[
        Literal["real", "iq", "qi", "alternate"] | None,
        reading_option(
            "Content of a memory word. real: one real tap. iq: I in the high half, Q in the low. "
            "qi: the reverse. alternate: an I word, then a Q word."
        ),
    ] = None,
    radix: Annotated[
        Literal["hex", "dec", "bin"] | None,
        reading_option("Number base of the words, if the file does not state it."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make a design from feedback taps that were designed elsewhere.

    The taps are g of NTF = 1 + g1 z^-1 + g2 z^-2 + ..., from delay 1 on.
    """
    check_design_destination(output, inputs=[source], force=force)
    spacings = _per_axis("--spacing", spacing, float, "0.25 or 0.25x0.5")
    read_as: list[str] = []
    with spinner("Reading the taps"):
        design = import_taps(
            source,
            levels=levels,
            antennas=_per_axis("--antennas", antennas, int, "256 or 40x40"),
            spacing=spacings if len(spacings) > 1 else spacings[0],
            variable=variable,
            columns=columns.split(",") if columns else None,
            rows=rows.split(",") if rows else None,
            order=_per_axis("--order", order, int, "16 or 5x5") if order else None,
            ntf=ntf,
            decimal=decimal,
            coef_frac=coef_frac,
            word_bits=word_bits,
            packing=packing,
            radix=radix,
            read_as=read_as.append,
            rms=rms,
            subarray=_per_axis("--subarray", subarray, int, "16 or 8x8") if subarray else None,
        )
    if (data_frac, error_frac, rounding) != (None, None, None):
        if data_frac is None or coef_frac is None or error_frac is None:
            raise InputError("give all of --data-frac, --coef-frac and --error-frac, for raw taps")
        design = fix_design(
            design,
            data_frac=data_frac,
            coef_frac=coef_frac,
            error_frac=error_frac,
            rounding=rounding or "half_even",
        )
    save_design(design, output)
    taps = design.taps
    if not taps:
        warn("every tap is zero, so this design quantizes each antenna on its own")
    elif coef_frac is None and not design.fixed and all(t.re % 1 == t.im % 1 == 0 for t in taps):
        warn("the whole numbers were read as real values; for raw words, pass --coef-frac")
    if as_json:
        keys = {"levels", "array", "subarray", "amplitude", "rms", "taps"}
        fields = design.model_dump(mode="json", include=keys, exclude_none=True)
        print_json(
            "import",
            {"output": output, "read_as": read_as[0], **fields, "fixed": design.fixed is not None},
        )
        return
    table = [
        (", ".join(map(str, tap.delay)), f"{tap.re:.6g}", f"{tap.im:.6g}")
        for tap in taps[:_MAX_TAPS_SHOWN]
    ]
    print_table(["Delay", "Re", "Im"], table)
    count = f"{len(taps):,} non-zero"
    if len(taps) > _MAX_TAPS_SHOWN:
        count += f", {_MAX_TAPS_SHOWN} shown"
    shape = "x".join(map(str, design.array.shape))
    distances = "x".join(f"{distance:g}" for distance in design.array.spacing)
    facts = [
        ("Read", read_as[0]),
        ("Taps", count),
        ("Array", f"{shape} antennas, {distances} wavelengths apart"),
    ]
    if subarray:
        facts.append(("Subarrays", f"{subarray} antennas each"))
    safe = f"{design.drive:.6g} is safe with {design.levels} levels"
    facts += drive_rows(design) or [("Amplitude", safe)]
    if design.fixed:
        origin = "the file's header comment" if data_frac is None else "the flags"
        facts.append(("Fixed point", f"word lengths taken from {origin}"))
    print_facts([*facts, ("Wrote", output)])
