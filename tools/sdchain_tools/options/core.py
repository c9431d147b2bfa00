"""The flags that choose a core, shared by the commands that build or check one."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from sdchain import Design, InputError
from sdchain_hdl import Core
from sdchain_hdl.parameters.record import DEFAULT_NAME, Arch

from .groups import Group


@dataclass(frozen=True, kw_only=True)
class BeatOptions(Group):
    """The flags that set the order of the samples."""

    arch: Annotated[
        Arch,
        typer.Option("--arch", help="stream: one antenna a beat. chain: a whole vector a beat."),
    ] = "stream"
    interleave: Annotated[
        int, typer.Option("--interleave", metavar="C", help="Vectors that share the stream core.")
    ] = 1

    def core(self, design: Design) -> Core:
        return Core(design, **vars(self))


@dataclass(frozen=True, kw_only=True)
class CoreOptions(BeatOptions):
    """Every parameter of a `Core`."""

    name: Annotated[str, typer.Option("--name", metavar="TOP", help="Name of the top module.")] = (
        DEFAULT_NAME
    )
    programmable: Annotated[
        bool,
        typer.Option("--programmable", help="Give the stream core taps written over AXI4-Lite."),
    ] = False
    order: Annotated[
        str | None,
        typer.Option(
            "--order",
            metavar="L",
            help="Longest delay of the programmable taps, such as 16 or 5x5.",
            show_default="the design's",
        ),
    ] = None

    def core(self, design: Design) -> Core:
        values: dict[str, Any] = {**vars(self), "order": _parse_order(self.order)}
        return Core(design, **values)


def _parse_order(text: str | None) -> tuple[int, ...] | None:
    try:
        return None if text is None else tuple(map(int, text.split("x")))
    except ValueError:
        raise InputError(f"--order: must be like 16, or 5x5 if planar, not {text!r}") from None
