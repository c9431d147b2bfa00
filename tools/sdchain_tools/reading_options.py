"""The flags that settle how a file of taps or a signal is read. Each defaults to None."""

from typing import Annotated, Any, Literal

import typer


def reading_option(description: str, *names: str, **settings: Any) -> Any:
    """An option under the heading that all of these share in `--help`."""
    heading = "Reading (needed only where the file is ambiguous)"
    return typer.Option(*names, help=description, rich_help_panel=heading, **settings)


Variable = Annotated[
    str | None, reading_option("The variable of a .mat or .npz file.", metavar="NAME")
]
Decimal = Annotated[
    Literal["point", "comma"] | None, reading_option("The decimal mark of a text file.")
]
Units = Annotated[
    Literal["real", "raw"] | None,
    reading_option("Real values, on the scale of levels that are 2 apart, or raw input words."),
]
Scale = Annotated[float | None, reading_option("Multiply real values by this.", metavar="FACTOR")]
AntennaAxis = Annotated[
    Literal["first", "last"] | None,
    reading_option("Last for shape (T, antennas), first for (antennas, T)."),
]
Iq = Annotated[
    Literal["pairs", "halves", "none"] | None,
    reading_option("Real numbers as I, Q, I, Q; as all I and then all Q; or as I alone."),
]
