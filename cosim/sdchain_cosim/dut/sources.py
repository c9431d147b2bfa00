"""Records for a core's source files and for the ports that slang or GHDL finds in them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from sdchain import InputError

VHDL_SUFFIXES = (".vhd", ".vhdl")


@dataclass(frozen=True)
class Bundle:
    """A SystemVerilog interface on the top module's port `name`. The harness instantiates it."""

    name: str
    definition: str
    parameters: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, eq=False)
class Port:
    """A port, or a member of an interface or a record, flattened to `bits` bits.

    An array has its declared `indices`, and its lowest index takes the lowest bits. `bounds` is the
    declared bit range of one word. A member of an interface without a modport has the direction
    "any".
    """

    name: str
    direction: str
    bits: int
    _: KW_ONLY
    bounds: tuple[int, int] | None = None
    indices: tuple[int, ...] = ()
    signed: bool = False
    # The members of a packed struct: the lowest bit of each, and its width.
    fields: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    bundle: Bundle | None = None
    # Whether the member is an input port of the interface itself, such as its clock.
    is_bundle_input: bool = False
    # VHDL only: the elements' type, and their names, such as x.re(3), least significant first.
    scalar: Literal["logic", "bit", "boolean", "integer"] = "logic"
    formals: tuple[str, ...] = ()
    # VHDL only: the left and right bounds of an integer's range.
    limits: tuple[int, int] = (0, 0)

    @property
    def word_bits(self) -> int:
        return self.bits // max(len(self.indices), 1)

    @property
    def is_member(self) -> bool:
        return "." in self.name

    def __str__(self) -> str:
        left, right = self.bounds or (self.word_bits - 1, 0)
        vector = f"[{left}:{right}] " if self.word_bits > 1 else ""
        array = f" [{self.indices[0]}:{self.indices[-1]}]" if self.indices else ""
        return f"{self.direction} {vector}{self.name}{array}"


class Pin(NamedTuple):
    """One bit of a port, counted from its lowest."""

    port: Port
    bit: int


@dataclass(frozen=True, kw_only=True)
class Sources:
    """The compiler's inputs for elaborating `top`. `libraries` are folders of further modules."""

    files: tuple[Path, ...]
    top: str
    includes: tuple[Path, ...] = ()
    defines: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, str] = field(default_factory=dict)
    libraries: tuple[Path, ...] = ()
    vhdl_libraries: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)

    @property
    def is_vhdl(self) -> bool:
        return any(file.suffix.lower() in VHDL_SUFFIXES for file in self.files)

    @property
    def include_folders(self) -> list[Path]:
        folders = [*self.includes, *(file.parent for file in self.files)]
        return list(dict.fromkeys(folder.absolute() for folder in folders))

    @property
    def arguments(self) -> list[str]:
        """The folders, defines and files as command-line arguments for Icarus or Verilator."""
        return [
            *(f"-I{folder}" for folder in self.include_folders),
            *(word for folder in self.libraries for word in ("-y", str(folder.absolute()))),
            *(f"-D{name}={value}" for name, value in self.defines.items()),
            *(str(file.absolute()) for file in self.files),
        ]


def no_default_error(top: str, parameter: str) -> InputError:
    return InputError(
        f"{top}: {parameter} has no default; give it a value with -P {parameter}=VALUE"
    )
