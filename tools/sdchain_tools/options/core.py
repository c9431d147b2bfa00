"""The flags that choose a core, shared by the commands that build or check one."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from sdchain import Design, InputError
from sdchain_hdl import Core
from sdchain_hdl.parameters.record import DEFAULT_NAME, Arch, Reset
from sdchain_hdl.synthesis.targets import TargetName

from .groups import Group

Target = Annotated[
    TargetName,
    typer.Option(
        help="Technology: Lattice ECP5, AMD 7 series, AMD UltraScale+, or an ASIC cell library."
    ),
]
Liberty = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Liberty cell library, for --target asic.")
]


@dataclass(frozen=True, kw_only=True)
class BeatOptions(Group):
    """The flags that decide which samples cross a core's ports, and in which order."""

    arch: Annotated[
        Arch,
        typer.Option(
            "--arch",
            help="Architecture: stream takes one antenna per beat, and chain takes all antennas.",
        ),
    ] = "stream"
    interleave: Annotated[
        int,
        typer.Option(
            "--interleave", metavar="C", help="Number of vectors that the stream core interleaves."
        ),
    ] = 1
    tile: Annotated[
        bool,
        typer.Option(
            "--tile",
            help="Use a core for one subarray only, as when the array spans several chips.",
        ),
    ] = False
    tile_index: Annotated[
        int,
        typer.Option(
            "--tile-index",
            metavar="N",
            help="With --tile: the index of the subarray, which selects its part of the dither.",
        ),
    ] = 0
    bare: Annotated[
        bool,
        typer.Option("--bare", help="Leave out the design's front end, and keep only the loop."),
    ] = False

    def core(self, design: Design) -> Core:
        values = self._values()
        tile, index = values.pop("tile"), values.pop("tile_index")
        design = design.bare if values.pop("bare") else design
        if index and not tile:
            raise InputError("--tile-index needs --tile")
        # A chain for the whole array may exceed the width limit, so select the tile first.
        return replace(Core(design).tile(index), **values) if tile else Core(design, **values)

    def _values(self) -> dict[str, Any]:
        return dict(vars(self))


@dataclass(frozen=True, kw_only=True)
class BuildOptions(BeatOptions):
    """Every parameter of a `Core` except `order`, which `explore` takes from each candidate."""

    name: Annotated[str, typer.Option("--name", metavar="TOP", help="Name of the top module.")] = (
        DEFAULT_NAME
    )
    programmable: Annotated[
        bool,
        typer.Option("--programmable", help="Make the taps writable at run time, over AXI4-Lite."),
    ] = False
    free_running: Annotated[
        bool,
        typer.Option(
            "--free-running", help="With --arch chain: no back-pressure, so no tready and no FIFOs."
        ),
    ] = False
    reset: Annotated[
        Reset,
        typer.Option(
            "--reset", help="Reset type and polarity. An active-low reset is named rst_n."
        ),
    ] = "sync-high"


@dataclass(frozen=True, kw_only=True)
class CoreOptions(BuildOptions):
    """Every parameter of a `Core`."""

    order: Annotated[
        str | None,
        typer.Option(
            "--order",
            metavar="L",
            help="Longest delay of the programmable taps, such as 16 or 5x5.",
            show_default="the design's",
        ),
    ] = None

    def _values(self) -> dict[str, Any]:
        return {**vars(self), "order": _parse_order(self.order)}


def _parse_order(text: str | None) -> tuple[int, ...] | None:
    try:
        return None if text is None else tuple(map(int, text.split("x")))
    except ValueError:
        raise InputError(f"--order: must be like 16, or 5x5 if planar, not {text!r}") from None
