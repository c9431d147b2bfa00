"""The flags that describe the user's own RTL and stimulus, shared by the commands that check it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain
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

from .common import prefix_errors
from .groups import Group

if TYPE_CHECKING:
    from sdchain_cosim import Dut


def _dut_option(description: str, metavar: str, *names: str) -> Any:
    return typer.Option(*names, help=description, metavar=metavar, rich_help_panel="Your own RTL")


ModelFile = Annotated[
    Path | None,
    _dut_option(
        "Python model of your own stages before and after the loop. The file is executed.",
        "FILE.py",
        "--model",
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", help="Random seed for the stimulus.")]
Strict = Annotated[
    bool,
    typer.Option(
        "--strict", help="Fail on lint warnings. In a soak, also fail on RTL lines that never ran."
    ),
]
Timeout = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="Stop the simulator after this many seconds.",
        show_default="stop after 60 s without a clock cycle",
    ),
]


def parse_assignments(items: list[str] | None, *, default: str) -> dict[str, str]:
    """Parse a repeated NAME=VALUE flag. A NAME with no `=` gets the value `default`."""
    parts = (item.partition("=") for item in items or ())
    return {name: value if equals else default for name, equals, value in parts}


@dataclass(frozen=True, kw_only=True)
class SourceOptions(Group):
    """The files of the user's own RTL."""

    dut: Annotated[
        list[Path] | None,
        _dut_option(
            "Verilog, SystemVerilog or VHDL file, or a .f file list. Can be repeated.", "FILE"
        ),
    ] = None
    top: Annotated[
        str | None,
        _dut_option("Top module or entity, if there are several candidates.", "TOP", "--top"),
    ] = None
    include: Annotated[
        list[Path] | None,
        _dut_option("Folder to search for include files.", "DIR", "--include", "-I"),
    ] = None
    define: Annotated[
        list[str] | None, _dut_option("Define a macro.", "NAME[=VALUE]", "--define", "-D")
    ] = None
    parameter: Annotated[
        list[str] | None,
        _dut_option(
            "Set a parameter or generic of the top module.", "NAME=VALUE", "--parameter", "-P"
        ),
    ] = None
    library: Annotated[
        list[str] | None,
        _dut_option(
            "Compile a VHDL file or a .f file list into the library NAME.", "NAME=FILE", "--library"
        ),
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
        return [*(self.dut or ()), *chain.from_iterable(self._vhdl_libraries.values())]

    def to_dut(self) -> "Dut | None":
        """The `Dut` that these flags describe, or None if `--dut` was not given."""
        from sdchain_cosim import Dut

        if not self.dut:
            if any(value or value == 0 for value in vars(self).values()):
                raise InputError(
                    "--top, -I, -D, -P, --library, --ports and --latency describe a core given by "
                    "--dut; add --dut FILE"
                )
            return None
        return Dut(
            self.dut,
            top=self.top,
            includes=self.include or (),
            defines=parse_assignments(self.define, default="1"),
            parameters=parse_assignments(self.parameter, default=""),
            vhdl_libraries=self._vhdl_libraries,
        )


@dataclass(frozen=True, kw_only=True)
class DutOptions(SourceOptions):
    """The files of the user's own RTL, with its port map and its latency."""

    ports: Annotated[
        Path | None,
        _dut_option("Port map, if your core does not have sdchain's standard ports.", "TOML"),
    ] = None
    latency: Annotated[
        int | None, _dut_option("Require exactly this latency, and one beat per clock.", "CYCLES")
    ] = None

    @property
    def paths(self) -> list[Path]:
        return [*super().paths, self.ports] if self.ports else super().paths

    def to_dut(self) -> "Dut | None":
        dut = super().to_dut()
        return replace(dut, ports=self.ports, latency=self.latency) if dut else None


def signal_words(path: Path, design: Design, reading: Reading) -> NDArray[np.int64]:
    """Read the whole of `--signal` into memory, as input words."""
    with open_stimulus(path, design, reading) as signal:
        if isinstance(signal, Signal):
            return np.concatenate([block.raw for block in signal.words()])
        return signal


@contextmanager
def open_stimulus(
    path: Path, design: Design, reading: Reading
) -> Iterator[Signal | NDArray[np.int64]]:
    """Open `--signal`, print how it was read, and check all its values.

    A signal file gives a `Signal`. A spec gives an array of input words.
    """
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
    """The input words of the first trial of a spec's link, cut to the limit on a signal's size."""
    from sdchain.link.scenario import LinkScenario
    from sdchain_cosim.stimulus.plan import MAX_SIGNAL_SAMPLES

    spec = load_spec(path)
    with prefix_errors(path):
        if reading != Reading():
            raise InputError("is a spec, so its signal is generated; drop the reading flags")
        scenario = LinkScenario.of(spec)
        vectors = min(scenario.vectors, max(MAX_SIGNAL_SAMPLES // design.array.antennas, 1))
        signal = link_signal(spec, design, vectors)
    kind = "OFDM, with its cyclic prefixes" if scenario.ofdm else "a single carrier"
    stderr.print(f"{path}: {vectors:,} of the first trial's {scenario.vectors:,} vectors of {kind}")
    if design.front:
        signal = to_baseband(design, signal)
    return round_to_words(signal, design.port_word).raw
