"""The flags that describe the user's own RTL and stimulus, shared by the commands that check it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer
from numpy.typing import NDArray

from sdchain import Design, InputError
from sdchain.io.signals import Reading, open_signal

from .terminal import stderr, warn

if TYPE_CHECKING:
    from sdchain_cosim import Dut


def _own(description: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=description, metavar=metavar, rich_help_panel="Your own RTL")


Files = Annotated[
    list[Path] | None, _own("A Verilog or SystemVerilog file; repeat it for several.", "FILE")
]
Top = Annotated[str | None, _own("The top module, if the files hold several.", "TOP", "--top")]
Include = Annotated[list[Path] | None, _own("A folder of include files.", "DIR", "--include", "-I")]
Define = Annotated[list[str] | None, _own("A macro.", "NAME[=VALUE]", "--define", "-D")]
Parameter = Annotated[
    list[str] | None, _own("A parameter of the top module.", "NAME=VALUE", "--parameter", "-P")
]
Ports = Annotated[Path | None, _own("A port map, for ports that are not ours.", "TOML")]
Latency = Annotated[int | None, _own("Test this latency exactly, and full rate.", "CYCLES")]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of the stimulus.")]
Timeout = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="End the simulator after this long.",
        show_default="60 s without a clock cycle",
    ),
]


def assignments(items: list[str] | None, *, default: str) -> dict[str, str]:
    """The values of a repeated NAME=VALUE flag."""
    parts = (item.partition("=") for item in items or ())
    return {name: value if equals else default for name, equals, value in parts}


def own_core(
    files: Files,
    top: Top,
    include: Include,
    define: Define,
    parameter: Parameter,
    ports: Ports,
    latency: Latency,
) -> "Dut | None":
    """The core that these flags describe, if `--dut` is among them."""
    from sdchain_cosim import Dut

    if not files:
        if top or include or define or parameter or ports or latency is not None:
            raise InputError(
                "--top, -I, -D, -P, --ports and --latency describe a core given by --dut"
            )
        return None
    return Dut(
        files,
        top=top,
        includes=include or (),
        defines=assignments(define, default="1"),
        parameters=assignments(parameter, default=""),
        ports=ports,
        latency=latency,
    )


def signal_words(path: Path, design: Design, reading: Reading) -> NDArray[np.int64]:
    """The words of `--signal`, after a line on how the file was read."""
    from sdchain_cosim.plan import check_signal_size

    with open_signal(path, design, reading) as signal:
        check_signal_size(design, signal.vectors)
        stderr.print(f"{path}: {signal.description}")
        blocks = list(signal.words())
    if saturated := sum(block.saturated for block in blocks):
        warn(f"{path}: {saturated:,} values saturated the input word")
    return np.concatenate([block.raw for block in blocks])
