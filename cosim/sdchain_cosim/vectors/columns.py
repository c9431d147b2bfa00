"""Finds which columns of a dump hold each role: the data, the flags, the handshake and so on."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from sdchain import InputError

from .captures import Capture

# Each role, and a pattern for the column names that get it when the user chooses none.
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
# A dump must give its values in exactly one of these forms.
_FORMS = {"data"}, {"code_i", "code_q"}, {"level_i", "level_q"}
VALUE_ROLES = {role for form in _FORMS for role in form}
# The roles of two to four columns that have no header.
_UNNAMED = "code_i", "code_q", "overload", "last"
# The bit range at the end of a name: [3], [15:0] or [15..0].
_RANGE = re.compile(r"\s*\[(\d{1,6})(?:(?::|\.\.)(\d{1,6}))?\]$")
# The width assumed for a column whose name has no bit range, and which so holds the whole bus.
_ALL_BITS = 1 << 30


class Part(NamedTuple):
    """A column that holds a port, or a slice of it from bit `low` upwards.

    `position` counts the columns from 0. `bits` is the slice's width, if the name has a bit range.
    """

    position: int
    low: int = 0
    bits: int | None = None


def port_role(name: str) -> str | None:
    """The role that a column's name suggests. Its hierarchy and bit range are ignored."""
    bare = re.split(r"[./|:]", _RANGE.sub("", name.strip()))[-1].strip().lower().replace(" ", "_")
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, bare)), None)


def mapped_columns(capture: Capture, ports: Mapping[str, str]) -> dict[str, str]:
    """For each role in a port map, the name of the bus in the dump that matches its port."""
    buses = list(_buses(capture.header or []))
    return {role: bus for role, port in ports.items() for bus in buses if is_port(bus, port)}


def is_port(name: str, port: str) -> bool:
    """Whether a column's name ends in the port's, ignoring case, bit range and separator style."""
    ending = re.escape(port.lower()).replace(r"\.", "[./|:]")
    return bool(re.search(rf"(^|[./|:]){ending}$", _RANGE.sub("", name.strip()).lower()))


def names_of(capture: Capture) -> list[str]:
    """The names of the columns, which are `column 1`, `column 2`, ... if there is no header."""
    return capture.header or [f"column {position + 1}" for position in range(capture.width)]


def find_roles(capture: Capture, chosen: Mapping[str, str]) -> dict[str, list[Part]]:
    """The columns of each role. `chosen` maps roles to the user's column names or numbers.

    The other roles are guessed from the names, or from the positions if there is no header.
    """
    names, buses = names_of(capture), _buses(names_of(capture))
    listed = f"the columns are {', '.join(names[:40])}"
    columns = {str(n + 1): [_part(n, name)._replace(low=0)] for n, name in enumerate(names)}
    columns |= buses | {name: columns[str(names.index(name) + 1)] for name in names}
    for role, name in chosen.items():
        if role not in ROLES:
            raise InputError(f"column: the role must be one of {', '.join(ROLES)}, not {role!r}")
        if name not in columns and name != "none":
            raise InputError(f"{capture.path}: has no column {name!r}; {listed}")
    parts_of = {role: columns[name] for role, name in chosen.items() if name in columns}
    guesses = [(port_role(name), parts) for name, parts in buses.items()]
    if not capture.header and not chosen and capture.width <= len(_UNNAMED):
        roles = _UNNAMED[: capture.width] if capture.width > 1 else ["data"]
        guesses = [(role, [Part(position)]) for position, role in enumerate(roles)]
    not_to_guess = set(chosen)
    used_columns = {part.position for parts in parts_of.values() for part in parts}
    for form in _FORMS:
        if form & parts_of.keys():
            not_to_guess |= VALUE_ROLES - form
    for guess, parts in guesses:
        if guess and guess not in not_to_guess and parts[0].position not in used_columns:
            if guess in parts_of or names.count(names[parts[0].position]) > 1:
                raise InputError(
                    f"{capture.path}: both {names[parts_of.get(guess, parts)[0].position]} and "
                    f"{names[parts[0].position]} may be {guess}; choose with --column {guess}=NAME"
                )
            parts_of[guess] = parts
    if parts_of.keys() & VALUE_ROLES not in _FORMS:
        raise InputError(
            f"{capture.path}: needs one column of data, or code_i and code_q, or level_i and "
            f"level_q; name them with --column ROLE=NAME or ROLE=NUMBER; {listed}"
        )
    return parts_of


def _part(position: int, name: str) -> Part:
    if not (bit_range := _RANGE.search(name)):
        return Part(position)
    ends = [int(end) for end in bit_range.groups() if end]
    return Part(position, min(ends), max(ends) - min(ends) + 1)


def _buses(names: list[str]) -> dict[str, list[Part]]:
    """Group the columns into buses, which a dump may show whole, in slices or bit by bit.

    Each bus gets the fewest columns that hold all its bits from 0. A bus with a gap is left out.
    """
    parts_of: defaultdict[str, list[Part]] = defaultdict(list)
    for position, name in enumerate(names):
        parts_of[_RANGE.sub("", name)].append(_part(position, name))
    buses = {}
    for name, parts in parts_of.items():
        kept, next_bit = list[Part](), 0
        for part in sorted(parts, key=lambda part: (part.low, -(part.bits or _ALL_BITS))):
            if part.low == next_bit:
                kept.append(part)
                next_bit += part.bits or _ALL_BITS
        if kept and all(part.low < next_bit for part in parts):
            buses[name] = kept
    return buses
