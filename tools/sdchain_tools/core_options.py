"""The flags that choose a core, shared by the commands that build or check one."""

from typing import Annotated

import typer

from sdchain import InputError
from sdchain_hdl import core

DEFAULT_NAME = core.DEFAULT_NAME

Name = Annotated[str, typer.Option("--name", metavar="TOP", help="Name of the top module.")]
Arch = Annotated[
    core.Arch,
    typer.Option("--arch", help="stream: one antenna a beat. chain: a whole vector a beat."),
]
Interleave = Annotated[
    int, typer.Option("--interleave", metavar="C", help="Vectors that share the stream core.")
]
Programmable = Annotated[
    bool, typer.Option("--programmable", help="Give the stream core taps written over AXI4-Lite.")
]
Order = Annotated[
    str | None,
    typer.Option(
        "--order",
        metavar="L",
        help="Longest delay of the programmable taps, such as 16 or 5x5.",
        show_default="the design's",
    ),
]


def parse_order(text: str | None) -> tuple[int, ...] | None:
    """The value of `--order`."""
    try:
        return None if text is None else tuple(map(int, text.split("x")))
    except ValueError:
        raise InputError(f"--order: must be like 16, or 5x5 if planar, not {text!r}") from None
