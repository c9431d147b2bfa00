"""Elaborates VHDL with GHDL, to find the top entity and its ports."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from sdchain import InputError
from sdchain.records.formats import Word
from sdchain.system.process import Deadline

from .programs import Program
from .sources import Port, Sources, no_default_error

VHDL_LITERAL = r'-?\d+\.\d+(?:[eE][-+]?\d+)?|[xXbBoO]"[0-9a-fA-F_]+"'
"""A real or a bit string. GHDL accepts these in a generic map, but not with -g."""

_STANDARDS = "08", "93c"
_DIRECTIONS = {"in": "input", "out": "output", "buffer": "output"}
_COMMENT_OR_STRING = re.compile(r"""'"'|"[^"\n]*"|--[^\n]*|/\*.*?\*/""", re.DOTALL)
# Patterns for instantiations. They do not match a component declaration, as in a package.
_INSTANCES = (
    r"\bentity\s+\w+\s*\.\s*(\w+)",
    r":\s*component\s+(?:\w+\s*\.\s*)*(\w+)",
    r":\s*(?:\w+\s*\.\s*)*(\w+)\s+(?:generic|port)\s+map\b",
)


class VhdlLibrary(Program):
    """GHDL's library `work`. Files may be in any order, and are tried as VHDL-2008 and then -93."""

    name = "GHDL"

    def __init__(self, folder: Path, deadline: Deadline) -> None:
        super().__init__(folder, deadline)
        self._require("ghdl", "ghdl", "ghdl")
        self.version = self._read_version(r"GHDL (\d+\.\d+)", "ghdl", "--version")
        self._standard = _STANDARDS[0]

    @property
    def options(self) -> list[str]:
        folders = f"--workdir={self.folder}", f"-P{self.folder}"
        return [f"--std={self._standard}", *folders, "-fsynopsys", "-frelaxed"]

    def make(self, sources: Sources, subject: str | None = None) -> str:
        """Analyse the sources, and return the top entity. If none is named, it is searched for.

        `subject` is the name that an error message gives the core.
        """
        errors, files = [], [file.absolute() for file in sources.files]
        for self._standard in _STANDARDS:
            top = sources.top
            imported = all(
                self._run("ghdl", "-i", *self.options, f"--work={name}", *map(Path.absolute, paths))
                for name, paths in sources.vhdl_libraries.items()
            )
            if imported and self._run("ghdl", "-i", *self.options, *files):
                top = top or self._only_top(files)
                if self._run("ghdl", "-m", *self.options, top):
                    return top
            errors.append(self._compile_error(subject or top or "the sources"))
        raise errors[0]

    def _only_top(self, files: list[Path]) -> str:
        """Find the one entity that no other instantiates.

        GHDL's own --find-top fails on most designs of several entities.
        """
        self._run("ghdl", "--dir", *self.options)
        entities = re.findall(r"^entity (\S+)", self._output(), re.MULTILINE)
        text = _without_comments(files).lower()
        used = [name for pattern in _INSTANCES for name in re.findall(pattern, text)]
        if len(tops := [name for name in entities if name not in used]) == 1:
            return tops[0]
        listed = ", ".join(entities[:20])
        found = f"the entities are {listed}" if entities else "the files hold no entity"
        raise InputError(f"top: name the top entity with --top; {found}")

    def simulation(self, top: str) -> list[str]:
        """The command that runs what `make` built. The mcode back end builds no executable."""
        program = self.folder / top
        return [str(program)] if program.is_file() else ["ghdl", "-r", *self.options, top]

    def ports(self, sources: Sources) -> list[Port]:
        """The ports of the top entity, in lower case. A record is listed as its members."""
        _check_defaults(sources)
        generics = [
            f"-g{name}={value.strip(chr(34))}"
            for name, value in sources.parameters.items()
            if not re.fullmatch(VHDL_LITERAL, value)
        ]
        reports = "--disp-tree=port", "--disp-signals-map", "--dump-rti", "--stop-time=0ns"
        # The status is ignored: an assertion fails only after the reports, and cosim reports it.
        self._run(*self.simulation(sources.top), *generics, *reports, cwd=Path.cwd())
        text = self._output()
        if unknown := re.search(r"cannot find in top entity generic '(\w+)'", text):
            raise InputError(f"{sources.top} has no generic {unknown[1]}")
        if not (modes := re.findall(r"^\+-(\w+) \[port (\w+)\]", text, re.MULTILINE)):
            raise self._compile_error(sources.top)
        scalars = re.findall(rf"^\.{sources.top}\(\w+\)\.(\w+)(\S*): ", text, re.MULTILINE)
        return [
            _with_scalar_type(port, text)
            for name, mode in modes
            for port in _members(name, mode, [rest for root, rest in scalars if root == name])
        ]


def _without_comments(files: Iterable[Path]) -> str:
    """The files' text without comments and strings."""
    return _COMMENT_OR_STRING.sub(" ", "\n".join(file.read_text("latin-1") for file in files))


def _check_defaults(sources: Sources) -> None:
    """Refuse a generic with no value, for which GHDL would take its type's leftmost value."""
    pattern = rf"\bentity\s+{re.escape(sources.top)}\s+is\s+generic\s*\((.*?)\)\s*;\s*port\b"
    clause = re.search(pattern, _without_comments(sources.files), re.IGNORECASE | re.DOTALL)
    given = {name.lower() for name in sources.parameters}
    for declaration in clause[1].split(";") if clause else ():
        if ":" in declaration and ":=" not in declaration:
            for name in declaration.partition(":")[0].split(","):
                if (name := name.split()[-1]).lower() not in given:
                    raise no_default_error(sources.top, name)


def _members(name: str, mode: str, suffixes: list[str]) -> Iterator[Port]:
    """Group a port's scalar elements into one `Port` for each record member.

    `suffixes` has the text after the port's name for each element, left to right, such as `.re(3)`.
    """
    members: dict[str, list[str]] = {}
    for suffix in suffixes:
        members.setdefault(re.sub(r"\([^)]*\)", "", suffix), []).append(suffix)
    for member, scalars in members.items():
        subscripts = [tuple(map(int, re.findall(r"[(,](-?\d+)", scalar))) for scalar in scalars]
        indices = dict.fromkeys(subscript[0] for subscript in subscripts if len(subscript) > 1)
        order = sorted(range(len(scalars)), key=lambda n: (subscripts[n][:-1], -n))
        yield Port(
            name + member,
            _DIRECTIONS.get(mode, "inout"),
            len(scalars),
            bounds=(subscripts[0][-1], subscripts[-1][-1]) if subscripts[0] else None,
            indices=tuple(indices),
            formals=tuple(name + scalars[n] for n in order),
        )


def _with_scalar_type(port: Port, report: str) -> Port:
    """Mark the port as bit, boolean or integer, going by its type or its value at time zero."""
    declared = re.search(rf"ghdl_rtik_port, .*; {port.name}: (.*) := (.*)", report)
    if not declared:
        return port
    type_name, value = declared.groups()
    if re.match(r"bit(_vector)?\b", type_name):
        return replace(port, scalar="bit")
    if value in ("true", "false"):
        return replace(port, scalar="boolean")
    if re.fullmatch(r"-?\d+", value):
        limits = r"range (-?\d+) (?:down)?to (-?\d+)"
        subtype = rf"; {re.escape(type_name)} is .*{limits}"
        found = re.search(limits, type_name) or re.search(subtype, report)
        ends = (int(found[1]), int(found[2])) if found else (-(2**31), 2**31 - 1)
        low, high = sorted(ends)
        bits = Word.holding(low, high, 0).bits if low < 0 else max(high.bit_length(), 1)
        return replace(port, bits=bits, signed=low < 0, scalar="integer", limits=ends)
    return port
