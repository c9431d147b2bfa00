"""Has Yosys read a core in its harness, with nothing optimized away."""

import json
import re
import shutil
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from sdchain import InputError, ToolError
from sdchain_cosim.dut.sources import Sources
from sdchain_cosim.dut.target import Target
from sdchain_cosim.dut.verilog import Elaboration
from sdchain_cosim.simulation.harness.wiring import TOP, Wiring
from sdchain_cosim.simulation.simulators import as_verilog, harnessed
from sdchain_hdl.formal.netlist import UnprovedError
from sdchain_hdl.toolchain import Workspace

from .circuit import Circuit
from .connections import Connections
from .indices import WideIndex, are_wrapped, wide_indices

_READ_SLANG = "read_slang --threads 1 --ignore-assertions --ignore-timing --no-synthesis-define"
# Without -noautowire, an assignment into another module would go to a new wire, and be lost.
_READ_VERILOG = "read_verilog -nosynthesis -noautowire"
# No pass may choose a value for an X, so `opt` is never run.
_PASSES = (
    f"hierarchy -check -top {TOP}",
    "proc -norom -noopt",
    "setattr -mod -unset keep_hierarchy",
    "setattr -unset keep_hierarchy",
    "flatten -noscopeinfo",
    "write_json core.json",
)


def read_circuit(target: Target, space: Workspace) -> Circuit:
    """Yosys's own reader takes Verilog, its slang reader SystemVerilog, and GHDL takes VHDL."""
    harness = harnessed(target, space.folder, simulated=False)
    if (sources := as_verilog(harness, target.sources.top, space.folder, space.deadline)) is None:
        raise UnprovedError("`ghdl --synth` cannot make a netlist of this core")
    mounts, files, folders = _mounted(sources, space)
    options = [
        *(f"-I{folder}" for folder in folders),
        *(f"-D{name}={value}" for name, value in sources.defines.items()),
    ]
    if any(re.search(r"[\s;#]", option) for option in options):
        raise InputError("define: a proof takes no macro whose value has a space, a ; or a #")
    libraries = [
        f"/{name}"
        for name, folder in mounts.items()
        if folder in map(Path.absolute, sources.libraries)
    ]
    readers = [
        " ".join([_READ_SLANG, "--top", TOP, *options, *(f"-y {it}" for it in libraries), *files]),
        " ".join([_READ_VERILOG, *options, *files]),
    ]
    if all(file.suffix == ".v" for file in sources.files):
        readers.reverse()
    indices = set() if target.sources.is_vhdl else wide_indices(_elaborated(target.sources))
    module = _first_netlist(readers, indices, mounts, space)
    own = {
        name: str(_as_given(path, target))
        for name, path in zip(files, sources.files, strict=True)
        if path.resolve() in map(Path.resolve, target.sources.files)
    }
    names = {Path(name).name: path for name, path in own.items()}
    wiring = Wiring(target.interface)
    circuit = Circuit(
        module,
        [wiring.signals[port] for port in wiring.inputs],
        lambda file: names.get(Path(file).name, ""),
    )
    # The slang reader shorts the variables of a function that two processes call, to no effect.
    if shorted := Connections(circuit).live.intersection(circuit.shorted):
        raise UnprovedError(f"{circuit.name(min(shorted))} has two drivers")
    return circuit


def source_texts(sources: Sources) -> dict[str, str]:
    """The text of each of a core's files, by its path."""
    if not sources.is_vhdl:
        return _elaborated(sources).texts()
    files = chain(sources.files, *sources.vhdl_libraries.values())
    return {str(file): file.read_text("utf-8", "replace") for file in files}


def _elaborated(sources: Sources) -> Elaboration:
    """The core, with the modules that it may take from library folders."""
    in_libraries = (it for folder in sources.libraries for it in sorted(folder.glob("*.*v")))
    files = {file.resolve(): file for file in chain(sources.files, in_libraries)}
    return Elaboration(replace(sources, files=tuple(files.values())))


def _first_netlist(
    readers: list[str], indices: set[WideIndex], mounts: dict[str, Path], space: Workspace
) -> dict[str, Any]:
    """The harness's module, from the first of the readers that reads it faithfully."""
    failures = []
    for reader in readers:
        try:
            space.yosys(reader, *_PASSES, mounts=mounts)
        except ToolError as error:
            if space.deadline.passed:
                raise
            failures += re.findall(r".*(?:error|ERROR): .*|.*\Z", str(error))[:1]
            continue
        module: dict[str, Any] = json.loads(space.read("core.json"))["modules"][TOP]
        if not (reader.startswith(_READ_VERILOG) and are_wrapped(indices, module["netnames"])):
            return module
    raise UnprovedError(f"Yosys cannot read the core: {failures[0].strip()}")


def _as_given(path: Path, target: Target) -> Path:
    return next(file for file in target.sources.files if file.resolve() == path.resolve())


def _mounted(sources: Sources, space: Workspace) -> tuple[dict[str, Path], list[str], list[str]]:
    """The folders that Yosys may see, and its names for the files and the include folders."""
    folders = dict.fromkeys([*sources.include_folders, *map(Path.absolute, sources.libraries)])
    mounts = {f"folder{n}": folder for n, folder in enumerate(folders)}
    where = {folder: f"/{name}" for name, folder in mounts.items()}
    files = []
    for n, path in enumerate(sources.files):
        if re.fullmatch(r"[\w.-]+", path.name, re.ASCII) and not path.is_symlink():
            files.append(f"{where[path.parent.absolute()]}/{path.name}")
        else:
            files.append(f"source{n}{'.v' if path.suffix == '.v' else '.sv'}")
            shutil.copyfile(path, space.folder / files[-1])
    return mounts, files, [where[folder] for folder in sources.include_folders]
