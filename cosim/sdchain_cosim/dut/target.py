"""The core under test: the user's files, or the Verilog that sdchain generates."""

import hashlib
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path

from sdchain import InputError
from sdchain.system.files import StrPath
from sdchain_hdl import Core, Header, read_header

from .interface import OUR_NAMES, Binder, Interface
from .portmap import MAX_LATENCY, PortMap, load_port_map
from .sources import Port, Sources

_IDENTIFIER = re.compile(r"[A-Za-z_][A-Za-z0-9_$]*")
_CONSTANT = re.compile(r"-?[\d_]+(\.\d+)?|-?\d*'[sS]?[bBoOdDhH][\da-fA-F_]+|\"[^\"\\\n]*\"")


@dataclass(frozen=True)
class Dut:
    """The user's own core: Verilog or SystemVerilog `files`, in the order of compilation.

    `top` may be left out if the files hold one generated core, or one module. A parameter is a
    number, or text in Verilog's notation. `ports` is a port map or its path. A `latency`, here
    or in the port map, is tested exactly, together with full rate.
    """

    files: StrPath | Sequence[StrPath]
    _: KW_ONLY
    top: str | None = None
    includes: Sequence[StrPath] = ()
    defines: Mapping[str, object] = field(default_factory=dict)
    parameters: Mapping[str, object] = field(default_factory=dict)
    ports: PortMap | StrPath | None = None
    latency: int | None = None

    @property
    def paths(self) -> tuple[Path, ...]:
        files = self.files
        several = isinstance(files, Sequence) and not isinstance(files, str)
        return tuple(map(Path, files if several else [files]))  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class Target:
    """A core ready for the bench. `core` holds the design and the order of the samples."""

    core: Core
    sources: Sources
    interface: Interface
    notes: tuple[str, ...] = ()

    def digests(self, scratch: Path) -> dict[str, str]:
        """The SHA-256 of each file. One that was generated in `scratch` goes by its name alone."""
        digests = {}
        for path in self.sources.files:
            name = path.name if path.is_relative_to(scratch) else str(path)
            digests[name] = hashlib.sha256(path.read_bytes()).hexdigest()
        return digests


def generated_target(core: Core, folder: Path) -> Target:
    """Write the core's Verilog into `folder`."""
    path = folder / f"{core.name}.v"
    path.write_text(core.verilog(), encoding="utf-8")
    sources = Sources(files=(path,), top=core.name)
    return Target(core=core, sources=sources, interface=Interface.of(core))


def user_target(core: Core, dut: Dut, list_ports: Callable[[Sources], list[Port]]) -> Target:
    """Compile the user's core to learn its ports. A generated file speaks for itself."""
    texts = [_read(path) for path in dut.paths]
    headers = {h.name: h for text in texts if (h := read_header(text))}
    sources = _sources(dut, dut.top or _only_top(texts, headers))
    port_map = dut.ports
    if port_map is not None and not isinstance(port_map, PortMap):
        port_map = load_port_map(port_map)
    if dut.latency is not None and not 0 <= dut.latency <= MAX_LATENCY:
        raise InputError(f"latency: must be from 0 to {MAX_LATENCY:,}, not {dut.latency}")
    latencies, notes = [dut.latency, port_map and port_map.latency], []
    if header := headers.get(sources.top):
        core = _as_generated(core, header)
        latencies.append(header.latency)
        if header.design != core.design.fingerprint:
            notes.append(
                f"{sources.top} was generated from design {header.design}, and is checked "
                f"against design {core.design.fingerprint}"
            )
    latency = next((value for value in latencies if isinstance(value, int)), None)
    names = OUR_NAMES if port_map else Interface.of(core).ports
    binder = Binder(sources.top, list_ports(sources), port_map, names)
    interface = binder.bind(core.design, Interface.of(core), latency)
    if "overload" not in interface.ports:
        notes.append("the core has no overload flag, so none is compared")
    return Target(core=core, sources=sources, interface=interface, notes=tuple(notes))


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None


def _only_top(texts: list[str], headers: dict[str, Header]) -> str:
    code = re.sub(r"//[^\n]*|/\*.*?\*/", " ", "\n".join(texts), flags=re.DOTALL)
    modules = re.findall(rf"\bmodule\s+({_IDENTIFIER.pattern})", code)
    others = [name for name in modules if not name.startswith(tuple(headers))]
    if len(candidates := others or list(headers)) == 1:
        return candidates[0]
    found = f"the modules are {', '.join(modules[:20])}" if modules else "the files hold no module"
    raise InputError(f"top: name the top module with --top; {found}")


def _sources(dut: Dut, top: str) -> Sources:
    if not dut.paths:
        raise InputError("files: name at least one Verilog file")
    for kind, names in (("top", [top]), ("define", dut.defines), ("parameter", dut.parameters)):
        for name in names:
            if not _IDENTIFIER.fullmatch(name):
                raise InputError(f"{kind}: {name!r} is not a Verilog identifier")
    for folder in dut.includes:
        if not Path(folder).is_dir():
            raise InputError(f"{folder}: is not a folder of include files")
    parameters = {name: _text(value) for name, value in dut.parameters.items()}
    for name, value in parameters.items():
        if not _CONSTANT.fullmatch(value):
            raise InputError(
                f"parameter {name}: must be a number such as 12 or 8'hff, or a string in double "
                f"quotes, not {value}"
            )
    return Sources(
        files=dut.paths,
        top=top,
        includes=tuple(map(Path, dut.includes)),
        defines={name: _text(value) for name, value in dut.defines.items()},
        parameters=parameters,
    )


def _text(value: object) -> str:
    return str(int(value) if isinstance(value, bool) else value)


def _as_generated(core: Core, header: Header) -> Core:
    """The core that the header describes, unless the caller asked for another."""
    plain = Core(core.design)
    if core.design.subarray and header.design == plain.tile().design.fingerprint:
        core = core.tile()
    keys = "arch", "interleave", "programmable", "free_running", "reset"
    options = {key: getattr(header, key) for key in keys}
    for key, value in options.items():
        if getattr(core, key) not in (value, getattr(plain, key)):
            raise InputError(
                f"{key}: {header.name} was generated with {value}, not {getattr(core, key)}"
            )
    return replace(core, name=header.name, order=header.order, **options)
