"""The core under test: the user's files, or the Verilog that sdchain generates."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np

from sdchain import Design, InputError
from sdchain.records.formats import Word
from sdchain.system.files import StrPath
from sdchain.system.process import Deadline
from sdchain.system.text import reading
from sdchain_hdl import Core, Header, read_header
from sdchain_hdl.emit.header import as_generated

from .binding import Binder
from .domain import Domain
from .filelists import expand
from .interface import Interface, generated_ports
from .pins import Pinout
from .portmap import MAX_LATENCY, PortMap, load_port_map
from .register_map import Setting
from .sources import VHDL_SUFFIXES, Port, Sources
from .user_model import ModelSource, UserModel
from .verilog import TYPE_OR_NAME, Elaboration
from .vhdl import VHDL_LITERAL, VhdlLibrary

_IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_$]*"
_NUMBER_OR_TEXT = r"-?[\d_]+(\.\d+)?|\"[^\"\\\n]*\""
_VERILOG_VALUE = re.compile(rf"{_NUMBER_OR_TEXT}|-?\d*'[sS]?[bBoOdDhH][\da-fA-F_]+")
_VHDL_VALUE = re.compile(rf"{_NUMBER_OR_TEXT}|{VHDL_LITERAL}|'[01]'|{_IDENTIFIER}")


@dataclass(frozen=True)
class Dut:
    """The user's own core: Verilog, SystemVerilog or VHDL `files`, or `.f` lists of them.

    `top` may be left out if the files hold one generated core, or one module that no other
    instantiates. A parameter or a generic is a number, or text in the language's notation. `ports`
    is a port map or its path. If a `latency` is given, here or in the port map, the core must have
    exactly that latency and take a beat in every clock. `vhdl_libraries` gives the files of each
    VHDL library other than `work`.
    """

    files: StrPath | Sequence[StrPath]
    _: KW_ONLY
    top: str | None = None
    includes: Sequence[StrPath] = ()
    defines: Mapping[str, object] = field(default_factory=dict)
    parameters: Mapping[str, object] = field(default_factory=dict)
    ports: PortMap | StrPath | None = None
    latency: int | None = None
    vhdl_libraries: Mapping[str, Sequence[StrPath]] = field(default_factory=dict)

    @property
    def paths(self) -> tuple[Path, ...]:
        files = self.files
        several = isinstance(files, Sequence) and not isinstance(files, str)
        return tuple(map(Path, files if several else [files]))  # type: ignore[arg-type]


@dataclass(frozen=True, kw_only=True)
class Target:
    """A core whose sources are elaborated and whose ports are bound to their roles.

    `core` holds the design and the order of the samples. `elaboration` is set only for Verilog that
    the user gave.
    """

    core: Core
    sources: Sources
    interface: Interface
    elaboration: Elaboration | None = None
    notes: tuple[str, ...] = ()
    model: UserModel | None = None

    @property
    def has_stages(self) -> bool:
        """Whether logic lies between the ports and the loop: a front end, or the user's own."""
        return bool(self.model or self.core.design.front)

    @property
    def port_word(self) -> Word:
        """The format of the words that the benches send."""
        modelled = self.model and self.model.has_before
        return self.interface.input if modelled else self.core.design.port_word

    @property
    def settings(self) -> tuple[Setting, ...]:
        """The port map's settings, if the user's model has a `write` method to receive them."""
        registers = self.interface.registers
        return registers.settings if registers and self.model and self.model.has_write else ()

    @cached_property
    def domain(self) -> Domain:
        """The input words that can reach the loop."""
        design, port = self.core.design, self.interface.input
        word = design.formats.input
        if design.front:
            gain = design.front_formats.real_gain * 2**word.frac
            low, high = (round(end * gain) for end in (design.port_word.min, design.port_word.max))
            return Domain(word, max(low, word.min), min(high, word.max))
        if not (self.model and self.model.has_before):
            return Domain.of(word, port)
        extremes = []
        for end in (port.min, port.max):
            vector = np.full((design.array.antennas, 2), end)
            extremes.append(self.model.call(self.model.new(), "before", vector, word.min, word.max))
        low, high = int(np.min(extremes)), int(np.max(extremes))
        # If `before` is not monotonic, the port's extremes do not give its range.
        return Domain(word, low, high) if low < 0 < high else Domain.of(word)

    def refuse_bus_loaded_taps(self, command: str) -> None:
        """Refuse a core whose taps must be loaded over its bus, which only `cosim` does."""
        if self.interface.registers and self.interface.registers.load:
            raise InputError(
                f"registers.load: `sdchain {command}` does not drive your bus; give the taps as "
                "the core's reset values or in [[setup]], or use `sdchain cosim`"
            )

    def digests(self, scratch: Path) -> dict[str, str]:
        """The SHA-256 of each source file, by path. A file in `scratch` is listed by name only."""
        digests = {}
        model = [self.model.path] if self.model and self.model.path else []
        in_libraries = chain(*self.sources.vhdl_libraries.values())
        for path in (*self.sources.files, *in_libraries, *model):
            name = path.name if path.is_relative_to(scratch) else str(path)
            digests[name] = hashlib.sha256(path.read_bytes()).hexdigest()
        return digests


@dataclass(frozen=True)
class ParsedSources:
    """The top and the ports of the user's files, and the `header` if sdchain generated the top."""

    sources: Sources
    ports: list[Port]
    elaboration: Elaboration | None = None
    header: Header | None = None


def as_core(core: Design | Core) -> Core:
    """The core itself, or the default core of a design."""
    return core if isinstance(core, Core) else Core(core)


def as_dut(dut: Dut | StrPath | None) -> Dut | None:
    return dut if dut is None or isinstance(dut, Dut) else Dut(dut)


def generated_interface(core: Core) -> Interface:
    return Binder(core, Pinout(core.name, generated_ports(core)), None).bind(core.latency)


def find_target(
    core: Core, dut: Dut | None, folder: Path, deadline: Deadline, model: ModelSource | None = None
) -> Target:
    """The target for `dut`, or else for the generated core. `folder` is for scratch files."""
    if model is not None and dut is None:
        raise InputError("model: describes the stages of your own block; name its RTL with --dut")
    if dut is None:
        return generated_target(core, folder)
    return user_target(core, dut, folder, deadline, model)


def generated_target(core: Core, folder: Path) -> Target:
    """Write the core's Verilog into `folder`, and return its target."""
    path = folder / f"{core.name}.v"
    path.write_text(core.verilog(), encoding="utf-8")
    sources = Sources(files=(path,), top=core.name)
    return Target(core=core, sources=sources, interface=generated_interface(core))


def user_target(
    core: Core, dut: Dut, folder: Path, deadline: Deadline, model: ModelSource | None = None
) -> Target:
    """Elaborate the user's core, and bind its ports."""
    user_model = None if model is None else UserModel(model)
    port_map = None if dut.ports is None else load_port_map(dut.ports)
    if dut.latency is not None and not 0 <= dut.latency <= MAX_LATENCY:
        raise InputError(f"latency: must be from 0 to {MAX_LATENCY:,}, not {dut.latency}")
    parsed = parse_sources(dut, folder, deadline)
    sources, notes = parsed.sources, []
    latencies = [dut.latency, port_map.latency if port_map else None]
    if header := parsed.header:
        core = as_generated(core, header)
        latencies.append(header.latency)
        if header.design != core.design.fingerprint:
            notes.append(
                f"{sources.top} was generated from design {header.design}, and is checked "
                f"against design {core.design.fingerprint}"
            )
    latency = next((value for value in latencies if value is not None), None)
    if user_model and (core.design.front or core.programmable):
        raise InputError(
            "model: cannot be used with a front end or with --programmable; for a design with a "
            "front end, add --bare"
        )
    pinout = Pinout(sources.top, parsed.ports, any_case=sources.is_vhdl)
    try:
        interface = Binder(core, pinout, port_map).bind(
            latency, modelled_input=bool(user_model and user_model.has_before)
        )
    except InputError:
        if parsed.elaboration:
            parsed.elaboration.check_syntax()
        raise
    if not interface.has("overload"):
        notes.append("the core has no overload flag, so none is compared")
    return Target(
        core=core,
        sources=sources,
        interface=interface,
        elaboration=parsed.elaboration,
        notes=(*notes, *interface.notes),
        model=user_model,
    )


def parse_sources(dut: Dut, folder: Path, deadline: Deadline) -> ParsedSources:
    """Elaborate the user's core to learn its top and its ports."""
    sources, texts = _checked_sources(dut), []
    for path in sources.files:
        with reading(path):
            texts.append(path.read_text(encoding="utf-8", errors="replace"))
    if sources.is_vhdl:
        library = VhdlLibrary(folder, deadline)
        sources = replace(sources, top=library.make(sources).lower())
        return ParsedSources(sources, library.ports(sources))
    headers = {header.name: header for text in texts if (header := read_header(text))}
    elaboration = Elaboration(sources)
    if not sources.top:
        sources = replace(sources, top=_only_top(elaboration, headers))
        elaboration = Elaboration(sources)
    return ParsedSources(sources, elaboration.ports(), elaboration, headers.get(sources.top))


def _only_top(elaboration: Elaboration, headers: Mapping[str, Header]) -> str:
    tops = [instance.name for instance in elaboration.instances]
    # A module of the user's is preferred to a generated core that nothing instantiates.
    candidates = [name for name in tops if name not in headers] or tops
    if len(candidates) == 1:
        return candidates[0]
    elaboration.check_syntax()
    if not tops:
        elaboration.check_defaults()
    found = f"the modules are {', '.join(tops[:20])}" if tops else "the files hold no module"
    raise InputError(f"top: name the top module with --top; {found}")


def _checked_sources(dut: Dut) -> Sources:
    """Expand the file lists, and check the names and the values of the compiler's options."""
    listed = expand(dut.paths)
    if not listed.files:
        raise InputError("files: name at least one Verilog or VHDL file")
    vhdl_files = [file for file in listed.files if file.suffix.lower() in VHDL_SUFFIXES]
    is_vhdl = bool(vhdl_files)
    if is_vhdl and vhdl_files != listed.files:
        raise InputError(
            "files: no open-source simulator mixes VHDL with Verilog; `sdchain vectors` writes a "
            "bench for a simulator that does"
        )
    defines = listed.defines | {name: _as_literal(value) for name, value in dut.defines.items()}
    parameters = {name: _as_literal(value, is_vhdl) for name, value in dut.parameters.items()}
    # A parameter of an interface port is written PORT.NAME.
    parts = [part for name in parameters for part in name.split(".", 1)]
    for kind, names in (("top", [dut.top or "top"]), ("define", defines), ("parameter", parts)):
        for name in names:
            if not re.fullmatch(_IDENTIFIER, name):
                language = "VHDL" if is_vhdl else "Verilog"
                raise InputError(f"{kind}: {name!r} is not a {language} identifier")
    for name, value in parameters.items():
        patterns = [_VHDL_VALUE] if is_vhdl else [_VERILOG_VALUE, TYPE_OR_NAME]
        if not any(pattern.fullmatch(value) for pattern in patterns):
            other = "true" if is_vhdl else "8'hff, a type such as logic [7:0]"
            raise InputError(
                f"parameter {name}: must be a number such as 12, or {other}, or a string in double "
                f"quotes, not {value}"
            )
    includes = (*map(Path, dut.includes), *listed.includes)
    for folder in includes:
        if not folder.is_dir():
            raise InputError(f"{folder}: is not a folder of include files")
    return Sources(
        files=tuple(listed.files),
        top=dut.top or "",
        includes=includes,
        defines=defines,
        parameters=parameters,
        libraries=tuple(listed.libraries),
        vhdl_libraries=_vhdl_libraries(dut, is_vhdl),
    )


def _vhdl_libraries(dut: Dut, is_vhdl: bool) -> dict[str, tuple[Path, ...]]:
    if dut.vhdl_libraries and not is_vhdl:
        raise InputError("library: is for VHDL, and the core's files are Verilog")
    libraries = {}
    for name, given in dut.vhdl_libraries.items():
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            raise InputError(f"library: {name!r} is not a VHDL identifier; give NAME=FILE")
        libraries[name] = tuple(expand(Dut(given).paths).files)
        for path in libraries[name]:
            with reading(path):
                path.read_bytes()
    return libraries


def _as_literal(value: object, vhdl: bool = False) -> str:
    return str(int(value) if isinstance(value, bool) and not vhdl else value)
