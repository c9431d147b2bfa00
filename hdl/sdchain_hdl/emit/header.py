"""Writes and reads the first line of a generated Verilog file, which identifies the core."""

import re
from dataclasses import dataclass, replace
from typing import TypeVar

from sdchain import InputError
from sdchain_hdl.parameters.record import Parameters

AnyCore = TypeVar("AnyCore", bound=Parameters)

VERSION = 3
_LINE = re.compile(r"^// sdchain-rtl version=(\d{1,9})\b(.*)$", re.MULTILINE)


@dataclass(frozen=True, kw_only=True)
class Header:
    """The fields of a generated Verilog file's header. `design` is the design's fingerprint."""

    name: str
    design: str
    arch: str
    interleave: int
    programmable: bool
    latency: int
    order: tuple[int, ...] | None
    free_running: bool = False
    reset: str = Parameters.reset
    tile_index: int = 0


def header_line(core: Parameters) -> str:
    order = f" order={'x'.join(map(str, core.tap_order))}" if core.programmable else ""
    # Use the lowest version that describes the core's ports, so that older releases can read it.
    version, extra = 1, ""
    if core.free_running or core.reset != Parameters.reset:
        version, extra = 2, f" free_running={int(core.free_running)} reset={core.reset}"
    if core.design.front:
        version, extra = 3, f"{extra} tile_index={core.tile_index}"
    return (
        f"// sdchain-rtl version={version} name={core.name} design={core.design.fingerprint} "
        f"arch={core.arch} interleave={core.interleave} programmable={int(core.programmable)} "
        f"latency={core.latency}{order}{extra}"
    )


def read_header(verilog: str) -> Header | None:
    """The header in the text of a Verilog file, or `None` if sdchain did not generate it."""
    if not (line := _LINE.search(verilog)):
        return None
    if int(line[1]) > VERSION:
        raise InputError(
            f"the Verilog header has version {line[1]}, and this sdchain reads up to {VERSION}; "
            "upgrade sdchain"
        )
    fields = dict(re.findall(r"(\w+)=(\S+)", line[2]))
    try:
        return Header(
            name=fields["name"],
            design=fields["design"],
            arch=fields["arch"],
            interleave=int(fields["interleave"]),
            programmable=bool(int(fields["programmable"])),
            latency=int(fields["latency"]),
            order=tuple(map(int, fields["order"].split("x"))) if "order" in fields else None,
            free_running=bool(int(fields.get("free_running", 0))),
            reset=fields.get("reset", Parameters.reset),
            tile_index=int(fields.get("tile_index", 0)),
        )
    except (KeyError, ValueError):
        raise InputError(f"the Verilog header is damaged: {line[0].strip()}") from None


def as_generated(core: AnyCore, header: Header) -> AnyCore:
    """`core` with the name and options that the header records.

    An option that the caller changed from its default must agree with the header.
    """
    default = Parameters(core.design)
    for design in (core.design, core.design.bare):
        if header.design == design.fingerprint:
            core = replace(core, design=design)
        elif design.subarray:
            tile = Parameters(design).tile(header.tile_index)
            if header.design == tile.design.fingerprint:
                core = replace(core, design=tile.design, tile_of=design, tile_index=tile.tile_index)
    keys = "arch", "interleave", "programmable", "free_running", "reset"
    options = {key: getattr(header, key) for key in keys}
    for key, value in options.items():
        if getattr(core, key) not in (value, getattr(default, key)):
            raise InputError(
                f"{key}: {header.name} was generated with {value}, not {getattr(core, key)}"
            )
    return replace(core, name=header.name, order=header.order, **options)
