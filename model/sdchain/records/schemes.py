"""The schemes that `link.schemes` can name, and what each name stands for."""

from typing import Literal, NamedTuple, get_args

Method = Literal["sector", "users", "first_order", "second_order", "bandstop", "notches"]
SchemeName = Literal[
    "unquantized",
    "direct",
    "direct_weighted",
    Method,
    "unquantized_tuned",
    "direct_tuned",
    "limit",
    "sector_paper",
    "users_paper",
    "sector_tuned",
    "users_tuned",
]


class Scheme(NamedTuple):
    """A design `method`, or None for a baseline without a modulator, and its `drive`.

    The drive "spec" means the drive set in the spec. "paper" means a safe drive with the paper's
    objective and noise model, in floating point only.
    """

    method: Method | None
    drive: Literal["safe", "tuned", "spec", "paper"]


SCHEMES: dict[str, Scheme] = {
    **{method: Scheme(method, "safe") for method in get_args(Method)},
    "sector": Scheme("sector", "spec"),
    "sector_paper": Scheme("sector", "paper"),
    "sector_tuned": Scheme("sector", "tuned"),
    "users": Scheme("users", "spec"),
    "users_paper": Scheme("users", "paper"),
    "users_tuned": Scheme("users", "tuned"),
    "unquantized": Scheme(None, "safe"),
    "unquantized_tuned": Scheme(None, "tuned"),
    "direct": Scheme(None, "safe"),
    "direct_weighted": Scheme(None, "safe"),
    "direct_tuned": Scheme(None, "tuned"),
    "limit": Scheme(None, "tuned"),
}

SECTOR_SCHEMES = [
    name for name, scheme in SCHEMES.items() if scheme.method in ("sector", "bandstop")
]
"""The schemes that cannot be designed without `design.azimuth`."""
