"""The flags that describe the user's own RTL and stimulus, shared by the commands that check it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer
from numpy.typing import NDArray

from sdchain import Design, InputError, load_spec
from sdchain.io.signals.reader import Reading, Signal, open_signal
from sdchain.link import link_signal
from sdchain.modulator.front import to_baseband
from sdchain.modulator.words import round_to_words
from sdchain_tools.console.terminal import stderr, warn

from .common import naming
from .groups import Group

if TYPE_CHECKING:
    from sdchain_cosim import Dut


def _own(description: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=description, metavar=metavar, rich_help_panel="Your own RTL")


ModelFile = Annotated[
    Path | None,
    _own(
        "Python that states your stages before and after the loop. It is run as code.",
        "FILE.py",
        "--model",
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", help="Seed of the stimulus.")]
Strict = Annotated[
    bool,
    typer.Option(
        "--strict", help="Fail on a lint warning, and in a soak on a line that never ran."
    ),
]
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


@dataclass(frozen=True, kw_only=True)
class SourceOptions(Group):
    """The files of the user's own RTL."""

    dut: Annotated[
        list[Path] | None,
        _own("A Verilog, SystemVerilog or VHDL file, or a .f list; repeat it for several.", "FILE"),
    ] = None
    top: Annotated[
        str | None, _own("The top module or entity, if the files hold several.", "TOP", "--top")
    ] = None
    include: Annotated[
        list[Path] | None, _own("A folder of include files.", "DIR", "--include", "-I")
    ] = None
    define: Annotated[list[str] | None, _own("A macro.", "NAME[=VALUE]", "--define", "-D")] = None
    parameter: Annotated[
        list[str] | None,
        _own("A parameter or generic of the top.", "NAME=VALUE", "--parameter", "-P"),
    ] = None
    library: Annotated[
        list[str] | None,
        _own("A VHDL file or a .f list, to compile into that library.", "NAME=FILE", "--library"),
    ] = None

    @property
    def _vhdl_libraries(self) -> dict[str, list[Path]]:
        libraries: dict[str, list[Path]] = {}
        for item in self.library or ():
            name, _, file = item.partition("=")
            if not file:
                raise InputError(f"--library: must be NAME=FILE, not {item}")
            libraries.setdefault(name, []).append(Path(file))
        return libraries

    @property
    def paths(self) -> list[Path]:
        """The files that these flags name."""
        return [*(self.dut or ()), *(it for files in self._vhdl_libraries.values() for it in files)]

    def described(self) -> "Dut | None":
        """The core that these flags describe, if `--dut` is among them."""
        from sdchain_cosim import Dut

        if not self.dut:
            if any(value or value == 0 for value in vars(self).values()):
                raise InputError(
                    "--top, -I, -D, -P, --library, --ports and --latency describe a core given by "
                    "--dut; name its file with that"
                )
            return None
        return Dut(
            self.dut,
            top=self.top,
            includes=self.include or (),
            defines=assignments(self.define, default="1"),
            parameters=assignments(self.parameter, default=""),
            vhdl_libraries=self._vhdl_libraries,
        )


@dataclass(frozen=True, kw_only=True)
class DutOptions(SourceOptions):
    """The user's own RTL, and how to drive it."""

    ports: Annotated[Path | None, _own("A port map, for ports that are not ours.", "TOML")] = None
    latency: Annotated[int | None, _own("Test this latency exactly, and full rate.", "CYCLES")] = (
        None
    )

    @property
    def paths(self) -> list[Path]:
        return [*super().paths, *([self.ports] if self.ports else ())]

    def described(self) -> "Dut | None":
        dut = super().described()
        return dut and replace(dut, ports=self.ports, latency=self.latency)


def signal_words(path: Path, design: Design, reading: Reading) -> NDArray[np.int64]:
    """The words of `--signal`, all in memory."""
    with opened_signal(path, design, reading) as signal:
        if isinstance(signal, Signal):
            return np.concatenate([block.raw for block in signal.words()])
        return signal


@contextmanager
def opened_signal(
    path: Path, design: Design, reading: Reading
) -> Iterator[Signal | NDArray[np.int64]]:
    """`--signal`, checked from end to end, after a line on how it was read. A spec gives words."""
    from sdchain_cosim.stimulus.plan import check_signal_size

    if path.suffix.lower() == ".toml":
        yield _link_words(path, design, reading)
        return
    with open_signal(path, design, reading) as signal:
        check_signal_size(design, signal.vectors)
        stderr.print(signal.description)
        if saturated := sum(block.saturated for block in signal.words()):
            warn(f"{path}: {saturated:,} values saturated the input word")
        yield signal


def _link_words(path: Path, design: Design, reading: Reading) -> NDArray[np.int64]:
    """The first trial of a spec's link, or as much of it as a simulator is given."""
    from sdchain_cosim.stimulus.plan import MAX_SIGNAL_SAMPLES

    spec = load_spec(path)
    with naming(path):
        if reading != Reading():
            raise InputError("is a spec, whose signal is made and not read; drop the reading flags")
        from sdchain.link.scenario import LinkScenario

        scenario = LinkScenario.of(spec)
        vectors = min(scenario.vectors, max(MAX_SIGNAL_SAMPLES // design.array.antennas, 1))
        signal = link_signal(spec, design, vectors)
    kind = "OFDM, with its cyclic prefixes" if scenario.ofdm else "a single carrier"
    stderr.print(f"{path}: {vectors:,} of the first trial's {scenario.vectors:,} vectors of {kind}")
    return _port_words(design, signal)


def _port_words(design: Design, x: NDArray[np.complex128]) -> NDArray[np.int64]:
    """A signal in the levels' units as the words at a core's input."""
    return round_to_words(to_baseband(design, x) if design.front else x, design.port_word).raw
