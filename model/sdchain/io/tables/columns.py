"""Tells from a column's name what it holds: a real part, a delay, an antenna index and so on."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

Role = Literal["re", "im", "value", "delay", "index", "antenna", "polar", "skip", "unknown"]

# The words that suggest each role. If a name has words of several roles, the first role here wins.
_WORDS: dict[Role, str] = {
    "re": "re real realpart realteil reel réel i inphase",
    "im": "im imag imaginary imagpart imaginärteil imaginär imaginaire q quadrature",
    "polar": "abs mag magnitude amplitude betrag phase angle arg db deg rad",
    "delay": "delay delays lag verzögerung retard row col column",
    "antenna": "antenna ant element channel ch",
    "index": "index idx n k l no nr t time vector symbol sample",
    "value": "value values g h x tap taps coef coeff coefficient coefficients weight signal",
    "skip": "skip unnamed",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_FILLERS = {"part", "partie", "of", "in", "raw", "samples", "number"}


class HeaderColumn(NamedTuple):
    """A column's `position`, and the `numbers` in its name: (12,) for `Q_12`."""

    numbers: tuple[int, ...]
    position: int


def role_of(name: str) -> Role:
    """The role that a column's name suggests. Case and punctuation are ignored."""
    text = re.sub(r"\bin\W?phase", "inphase", name.casefold()).strip("\"'( ")
    words = [word for word in re.findall(r"[^\W\d_]+", text) if word not in _FILLERS]
    roles = {_ROLES.get(word) for word in words}
    if "polar" in roles:
        return "polar"
    if not words or None in roles or {"re", "im"} <= roles or not text[0].isalpha():
        return "unknown"
    # In g[n] the letter names the value, whereas `tap index` names an index.
    if "value" in roles and "[" in text.replace("(", "["):
        roles.discard("index")
    return next(role for role in _WORDS if role in roles)


def is_known(name: str) -> bool:
    return role_of(name) != "unknown"


def by_role(names: Sequence[str]) -> dict[Role, list[HeaderColumn]]:
    """Group the columns by role, each group sorted by the numbers in the columns' names."""
    groups: dict[Role, list[HeaderColumn]] = {role: [] for role in get_args(Role)}
    for position, name in enumerate(names):
        numbers = tuple(map(int, re.findall(r"[0-9]{1,9}", name)))
        if not numbers and re.search(r"\bcol", name, re.IGNORECASE):
            numbers = (2,)  # a planar delay's column comes after its row
        groups[role_of(name) if name else "skip"].append(HeaderColumn(numbers, position))
    return {role: sorted(columns) for role, columns in groups.items()}


def positions(columns: list[HeaderColumn]) -> list[int]:
    return [column.position for column in columns]
