"""The flags that settle how a file of taps or a signal is read. Each defaults to None."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import typer

from sdchain import Reading

from .groups import Group


def reading_option(description: str, *names: str, **settings: Any) -> Any:
    """An option under the heading that all of these share in `--help`."""
    heading = "Reading (needed only where the file is ambiguous)"
    return typer.Option(*names, help=description, rich_help_panel=heading, **settings)


Variable = Annotated[
    str | None,
    reading_option("One of a file's arrays or recordings, as g or filter.g.", metavar="NAME"),
]
Decimal = Annotated[
    Literal["point", "comma"] | None, reading_option("The decimal mark of a text file.")
]


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(Group):
    """Every field of a signal's `Reading`."""

    variable: Variable = None
    units: Annotated[
        Literal["real", "raw"] | None,
        reading_option("Real values, on the scale of levels that are 2 apart, or raw input words."),
    ] = None
    scale: Annotated[
        float | None, reading_option("Multiply real values by this.", metavar="FACTOR")
    ] = None
    antenna_axis: Annotated[
        Literal["first", "last"] | None,
        reading_option("Last for shape (T, antennas), first for (antennas, T)."),
    ] = None
    iq: Annotated[
        Literal["pairs", "halves", "none"] | None,
        reading_option("Real numbers as I, Q, I, Q; as all I and then all Q; or as I alone."),
    ] = None
    decimal: Decimal = None

    def checked(self) -> Reading:
        return Reading(**vars(self))
