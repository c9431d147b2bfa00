"""The TOML file that describes a core whose ports are not ours."""

import tomllib
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sdchain import InputError
from sdchain.records.schema import Document, Int, Model, between
from sdchain.system.files import StrPath
from sdchain.system.text import read_document

MAX_LATENCY = 1_000_000


class PortNames(Model):
    """The name of the port that plays each role."""

    clock: str | None = None
    reset: str | None = None
    reset_n: str | None = None
    in_data: str | None = None
    in_i: str | None = None
    in_q: str | None = None
    in_valid: str | None = None
    in_ready: str | None = None
    in_last: str | None = None
    in_first: str | None = None
    out_data: str | None = None
    out_i: str | None = None
    out_q: str | None = None
    out_valid: str | None = None
    out_ready: str | None = None
    out_last: str | None = None
    out_first: str | None = None
    overload: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        named = self.model_dump(exclude_none=True)
        if self.reset and self.reset_n:
            raise ValueError("name reset or reset_n, not both")
        for side in ("in", "out"):
            rails = {f"{side}_i", f"{side}_q"} & named.keys()
            if len(rails) == 1 or (rails and f"{side}_data" in named):
                raise ValueError(f"name either {side}_data, or both {side}_i and {side}_q")
        for role, name in named.items():
            if (first := next(key for key in named if named[key] == name)) != role:
                raise ValueError(f"{first} and {role} both name the port {name!r}")
        return self


class PortMap(Document):
    """How a core differs from ours. A role that is not named takes the port with our name for
    it, and is absent if there is none. `constants` holds the other inputs at fixed values."""

    version: Literal[1] = 1
    latency: Annotated[Int, between(0, MAX_LATENCY)] | None = None
    reset_cycles: Annotated[Int, between(1, 1000)] = 1
    output: Literal["codes", "levels"] = "codes"
    input_bits: Annotated[Int, between(2, 128)] | None = None
    output_bits: Annotated[Int, between(1, 32)] | None = None
    ports: PortNames = PortNames()
    constants: dict[str, Int] = Field(default_factory=dict)


def load_port_map(path: StrPath) -> PortMap:
    """Read and check a port map."""
    try:
        data = tomllib.loads(read_document(Path(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    return PortMap.parse(data, str(path))
