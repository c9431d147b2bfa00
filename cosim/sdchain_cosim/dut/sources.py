"""The files of a core, and the ports that a compiler finds in them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Port:
    name: str
    direction: str
    bits: int

    def __str__(self) -> str:
        return f"{self.direction} {f'[{self.bits - 1}:0] ' if self.bits > 1 else ''}{self.name}"


@dataclass(frozen=True, kw_only=True)
class Sources:
    """What a compiler needs to elaborate the module `top`."""

    files: tuple[Path, ...]
    top: str
    includes: tuple[Path, ...] = ()
    defines: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, str] = field(default_factory=dict)

    @property
    def arguments(self) -> list[str]:
        """Include folders, defines and files, as both compilers take them."""
        folders = dict.fromkeys([*self.includes, *(file.parent for file in self.files)])
        return [
            *(f"-I{folder.absolute()}" for folder in folders),
            *(f"-D{name}={value}" for name, value in self.defines.items()),
            *(str(file.absolute()) for file in self.files),
        ]
