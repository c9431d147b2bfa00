"""Has Yosys read a core in its harness, with nothing optimized away."""

import json
import re
import shutil
from pathlib import Path

from sdchain import InputError, ToolError
from sdchain_cosim.dut.sources import Sources
from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.harness.wiring import TOP, Wiring
from sdchain_cosim.simulation.simulators import as_verilog, harnessed
from sdchain_hdl.formal.netlist import UnprovedError
from sdchain_hdl.toolchain import Workspace

from .circuit import Circuit

_READ_SLANG = "read_slang --threads 1 --ignore-assertions --ignore-timing --no-synthesis-define"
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
        f"read_verilog -nosynthesis {' '.join([*options, *files])}",
    ]
    if all(file.suffix == ".v" for file in sources.files):
        readers.reverse()
    failures = []
    for reader in readers:
        try:
            space.yosys(reader, *_PASSES, mounts=mounts)
            break
        except ToolError as error:
            if space.deadline.passed:
                raise
            failures.append(re.search(r".*(error|ERROR): .*|.*\Z", str(error)))
    else:
        raise UnprovedError(
            f"Yosys cannot read the core: {failures[0][0].strip() if failures[0] else ''}"
        )
    own = {
        name: str(_as_given(path, target))
        for name, path in zip(files, sources.files, strict=True)
        if path.resolve() in map(Path.resolve, target.sources.files)
    }
    names = {Path(name).name: path for name, path in own.items()}
    wiring = Wiring(target.interface)
    module = json.loads(space.read("core.json"))["modules"][TOP]
    return Circuit(
        module,
        [wiring.signals[port] for port in wiring.inputs],
        lambda file: names.get(Path(file).name, ""),
    )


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
