"""The flags that say how to read an ambiguous file of taps or samples. Each defaults to None."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import typer

from sdchain import Reading

from .groups import Group


def reading_option(description: str, *names: str, **settings: Any) -> Any:
    """A Typer option that `--help` lists with the other reading flags."""
    heading = "Reading flags (needed only if the file is ambiguous)"
    return typer.Option(*names, help=description, rich_help_panel=heading, **settings)


Variable = Annotated[
    str | None,
    reading_option("Array or recording to read, such as g or filter.g.", metavar="NAME"),
]
Decimal = Annotated[
    Literal["point", "comma"] | None, reading_option("Decimal mark of a text file.")
]


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(Group):
    """One flag for each field of a signal's `Reading`."""

    variable: Variable = None
    units: Annotated[
        Literal["real", "raw"] | None,
        reading_option(
            "real: values on the scale of the DAC levels, which are 2 apart. raw: integer input "
            "words."
        ),
    ] = None
    scale: Annotated[
        float | None, reading_option("Multiply real values by this factor.", metavar="FACTOR")
    ] = None
    antenna_axis: Annotated[
        Literal["first", "last"] | None,
        reading_option("last: the shape is (time, antennas). first: it is (antennas, time)."),
    ] = None
    iq: Annotated[
        Literal["pairs", "halves", "none"] | None,
        reading_option(
            "Layout of non-complex data. pairs: I, Q, I, Q. halves: all I, then all Q. none: I "
            "only."
        ),
    ] = None
    decimal: Decimal = None

    def to_reading(self) -> Reading:
        return Reading(**vars(self))
