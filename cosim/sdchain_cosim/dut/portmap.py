"""The port map: a TOML file that describes a core whose ports differ from a generated core's."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from sdchain import InputError
from sdchain.records.schema import Document, Int, Model, Several, between
from sdchain.system.files import StrPath
from sdchain.system.limits import MAX_ANTENNAS, MAX_FRAC
from sdchain.system.text import read_document

from .register_map import RegisterMap

MAX_LATENCY = 1_000_000
MAX_OUTPUT_BITS = 32
CODINGS = "codes", "levels", "thermometer"
_VERSION_2_KEYS = "lanes", "input_frac", "short_vectors", "unused", "setup"


def _validate_names(value: Any) -> str | tuple[str, ...] | None:
    if isinstance(value, list | tuple) and value and all(isinstance(item, str) for item in value):
        return tuple(value)
    if value is None or isinstance(value, str):
        return value
    raise ValueError(f"must be a port's name, or a list of names, not {value!r}")


def _validate_coding(value: Any) -> str | tuple[int, ...]:
    if isinstance(value, list | tuple) and all(type(word) is int for word in value):
        return tuple(value)
    if value in CODINGS:
        return value
    raise ValueError(
        f"must be 'codes' or 'levels', 'thermometer', or a list of each code's word, not {value!r}"
    )


def _flatten_dotted_keys(table: Any) -> Any:
    """Restore keys such as `s.tuser`, which TOML reads as a table within a table."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}.{key}": item for key, item in _flatten_dotted_keys(value).items()}
        else:
            flat[name] = value
    return flat


Names = Annotated[str | tuple[str, ...] | None, PlainValidator(_validate_names)]
Values = Annotated[dict[str, Int], BeforeValidator(_flatten_dotted_keys)]


class PortNames(Model):
    """For each role, the name of a port, a slice or a member, or a list of such names."""

    clock: Names = None
    clock_enable: Names = None
    reset: Names = None
    reset_n: Names = None
    in_data: Names = None
    in_i: Names = None
    in_q: Names = None
    in_valid: Names = None
    in_ready: Names = None
    in_last: Names = None
    in_first: Names = None
    dither_enable: Names = None
    out_data: Names = None
    out_i: Names = None
    out_q: Names = None
    out_valid: Names = None
    out_ready: Names = None
    out_last: Names = None
    out_first: Names = None
    overload: Names = None

    @property
    def named(self) -> dict[str, tuple[str, ...]]:
        """The roles that the map gives, each with a tuple of its names."""
        return {
            role: (names,) if isinstance(names, str) else names
            for role, names in self
            if names is not None
        }

    @model_validator(mode="after")
    def _check(self) -> Self:
        named = self.named
        if self.reset and self.reset_n:
            raise ValueError("name reset or reset_n, not both")
        for side in ("in", "out"):
            rails = {f"{side}_i", f"{side}_q"} & named.keys()
            if len(rails) == 1 or (rails and f"{side}_data" in named):
                raise ValueError(f"name either {side}_data, or both {side}_i and {side}_q")
        for role, names in named.items():
            if (first := next(key for key in named if named[key] == names)) != role:
                raise ValueError(f"{first} and {role} both name the port {names[0]!r}")
        return self


class PortMap(Document):
    """Describes how the user's core differs from a generated one.

    A role that `ports` leaves out gets the port with the default name, and is absent if there is no
    such port. `constants` gives the other inputs fixed values. Each table of `setup` overrides them
    for one clock after every reset. `registers` describes a bus that can change the taps.

    A map that states no version gets the lowest version that has all its keys.
    """

    version: Literal[1, 2, 3] = 1
    latency: Annotated[Int, between(0, MAX_LATENCY)] | None = None
    reset_cycles: Annotated[Int, between(1, 1000)] = 1
    lanes: Annotated[Int, between(1, MAX_ANTENNAS)] | None = None
    output: Annotated[str | tuple[int, ...], PlainValidator(_validate_coding)] = "codes"
    input_bits: Annotated[Int, between(2, 128)] | None = None
    input_frac: Annotated[Int, between(0, MAX_FRAC)] | None = None
    output_bits: Annotated[Int, between(1, MAX_OUTPUT_BITS)] | None = None
    short_vectors: bool = True
    unused: Several[str] = ()
    ports: PortNames = PortNames()
    constants: Values = Field(default_factory=dict)
    setup: tuple[Values, ...] = ()
    registers: RegisterMap | None = None

    @model_validator(mode="after")
    def _check_version(self) -> Self:
        if self.registers and self.version < 3:
            if "version" in self.model_fields_set:
                raise ValueError("registers: needs version = 3")
            object.__setattr__(self, "version", 3)
        fields = PortMap.model_fields
        keys_of_2 = [key for key in _VERSION_2_KEYS if getattr(self, key) != fields[key].default]
        if self.output not in CODINGS[:2]:
            keys_of_2.append("output")
        if self.ports.clock_enable is not None:
            keys_of_2.append("ports.clock_enable")
        if keys_of_2 and self.version == 1:
            if "version" in self.model_fields_set:
                raise ValueError(f"{keys_of_2[0]}: needs version = 2")
            object.__setattr__(self, "version", 2)
        return self

    def code_words(self, levels: int) -> tuple[int, ...]:
        """The core's output word for each code."""
        if isinstance(self.output, str):
            return coded(self.output, levels)
        if len(self.output) != levels or len(set(self.output)) != levels:
            raise InputError(
                f"output: must list {levels} different words, one for each code of this design, "
                f"not {list(self.output)}"
            )
        return self.output


def coded(coding: str, levels: int) -> tuple[int, ...]:
    """The word for each code in one of the `CODINGS`."""
    words = {
        "codes": range(levels),
        "levels": range(1 - levels, levels, 2),
        "thermometer": [(1 << code) - 1 for code in range(levels)],
    }
    return tuple(words[coding])


def load_port_map(source: PortMap | StrPath) -> PortMap:
    """Read and check a port map, unless it has been read already."""
    if isinstance(source, PortMap):
        return source
    # Text pasted from a web page may have no-break spaces, which TOML rejects.
    text = read_document(Path(source)).replace("\u00a0", " ")
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{source}: is not valid TOML: {error}") from None
    return PortMap.parse(data, str(source))
