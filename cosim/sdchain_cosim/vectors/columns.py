"""Which column of a dump carries each port."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from sdchain import InputError

from .captures import Capture

# Each role, and the column names that are taken for it without being told.
_NAMES = {
    "data": "data|tdata|m_axis_tdata|out_data",
    "code_i": "code_i|i_code|i",
    "code_q": "code_q|q_code|q",
    "level_i": "level_i|i_level",
    "level_q": "level_q|q_level",
    "overload": "overload|tuser|m_axis_tuser",
    "last": "last|tlast|m_axis_tlast|out_last",
    "valid": "valid|tvalid|m_axis_tvalid|out_valid",
    "ready": "ready|tready|m_axis_tready|out_ready",
    "reset": "reset|rst",
    "reset_n": "a?reset_?n|rst_?n",
    "clock": "clock|a?clk",
    "clock_enable": "clock_enable",
}
ROLES = tuple(_NAMES)
_FORMS = {"data"}, {"code_i", "code_q"}, {"level_i", "level_q"}
VALUE_ROLES = {role for form in _FORMS for role in form}
_UNNAMED = "code_i", "code_q", "overload", "last"
_RANGE = re.compile(r"\s*\[(\d{1,6})(?:(?::|\.\.)(\d{1,6}))?\]$")


class Part(NamedTuple):
    """A column that holds a port's bits from `low` on; `bits` of them, if its name says so."""

    at: int
    low: int = 0
    bits: int | None = None


def role_of(name: str) -> str | None:
    """The role that a column's name suggests, whatever its hierarchy and bit range."""
    bare = re.split(r"[./|:]", _RANGE.sub("", name.strip()))[-1].strip().lower().replace(" ", "_")
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, bare)), None)


def mapped_columns(capture: Capture, ports: Mapping[str, str]) -> dict[str, str]:
    """For each role, the bus that is named after its port, whatever its hierarchy and case."""
    buses = list(_buses(capture.header or []))
    found = ((role, bus) for role, port in ports.items() for bus in buses if is_port(bus, port))
    return dict(found)


def is_port(name: str, port: str) -> bool:
    ending = re.escape(port.lower()).replace(r"\.", "[./|:]")
    return bool(re.search(rf"(^|[./|:]){ending}$", _RANGE.sub("", name.strip()).lower()))


def names_of(capture: Capture) -> list[str]:
    return capture.header or [f"column {at + 1}" for at in range(capture.width)]


def find_roles(capture: Capture, chosen: Mapping[str, str]) -> dict[str, list[Part]]:
    """The columns of each role: those `chosen`, and then those that names or places suggest."""
    names, buses = names_of(capture), _buses(names_of(capture))
    listed = f"the columns are {', '.join(names[:40])}"
    columns = {str(at + 1): [_part(at, name)._replace(low=0)] for at, name in enumerate(names)}
    columns |= buses | {name: columns[str(names.index(name) + 1)] for name in names}
    for role, name in chosen.items():
        if role not in ROLES:
            raise InputError(f"column: the role must be one of {', '.join(ROLES)}, not {role!r}")
        if name not in columns and name != "none":
            raise InputError(f"{capture.path}: has no column {name!r}; {listed}")
    places = {role: columns[name] for role, name in chosen.items() if name in columns}
    guesses = [(role_of(name), parts) for name, parts in buses.items()]
    if not capture.header and not chosen and capture.width <= len(_UNNAMED):
        roles = _UNNAMED[: capture.width] if capture.width > 1 else ["data"]
        guesses = [(role, [Part(at)]) for at, role in enumerate(roles)]
    settled, taken = set(chosen), {part.at for parts in places.values() for part in parts}
    for form in (form for form in _FORMS if form & places.keys()):
        settled |= VALUE_ROLES - form
    for guess, parts in guesses:
        if guess and guess not in settled and parts[0].at not in taken:
            if guess in places or names.count(names[parts[0].at]) > 1:
                raise InputError(
                    f"{capture.path}: both {names[places.get(guess, parts)[0].at]} and "
                    f"{names[parts[0].at]} may be {guess}; choose with --column {guess}=NAME"
                )
            places[guess] = parts
    if places.keys() & VALUE_ROLES not in _FORMS:
        raise InputError(
            f"{capture.path}: needs one column of data, or code_i and code_q, or level_i and "
            f"level_q; name them with --column ROLE=NAME or ROLE=NUMBER; {listed}"
        )
    return places


def _part(at: int, name: str) -> Part:
    ends = [int(end) for end in found.groups() if end] if (found := _RANGE.search(name)) else []
    return Part(at, min(ends), max(ends) - min(ends) + 1) if ends else Part(at)


def _buses(names: list[str]) -> dict[str, list[Part]]:
    """Each bus in the fewest columns that hold its bits from 0 on: whole, in slices or in bits."""
    found: defaultdict[str, list[Part]] = defaultdict(list)
    for at, name in enumerate(names):
        found[_RANGE.sub("", name)].append(_part(at, name))
    buses = {}
    for name, parts in found.items():
        kept, reach = list[Part](), 0
        for part in sorted(parts, key=lambda part: (part.low, -(part.bits or 1 << 30))):
            if part.low == reach:
                kept.append(part)
                reach += part.bits or 1 << 30
        if kept and all(part.low < reach for part in parts):
            buses[name] = kept
    return buses
