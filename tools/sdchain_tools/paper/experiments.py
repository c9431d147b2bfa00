"""The paper's table and figures, as data.

The paper's text gives every setting except the SNR axes and the users of one figure. Those are
chosen here: each axis runs from a BER near 1e-2 without quantization to well past its last error.
"""

from dataclasses import dataclass
from itertools import product
from string import ascii_lowercase
from typing import Any

from sdchain import Spec


@dataclass(frozen=True)
class Panel:
    letter: str
    title: str
    spec: Spec


@dataclass(frozen=True)
class Experiment:
    """One figure or table of the paper. `kind` is "response", "map", "ber" or "table"."""

    kind: str
    caption: str
    panels: tuple[Panel, ...] = ()
    columns: int = 4


def _spec(
    levels: int,
    *,
    shape: tuple[int, ...] = (1024,),
    spacing: float = 0.25,
    order: int | tuple[int, int] = 16,
    link: dict[str, Any] | None = None,
    **design: Any,
) -> Spec:
    return Spec.parse(
        {
            "array": {"shape": shape, "spacing": spacing},
            "modulator": {"levels": levels, "order": order},
            "design": design,
            "link": link,
        }
    )


def _link(users: int, first_snr: int, *schemes: str) -> dict[str, Any]:
    return {
        "users": users,
        "snr_db": [first_snr + step for step in (0, 2, 4, 6, 8, 12, 16, 22)],
        "schemes": ["unquantized", "direct", "first_order", *schemes],
    }


def _figure(kind: str, caption: str, panels: dict[str, Spec], columns: int = 4) -> Experiment:
    lettered = (Panel(ascii_lowercase[n], *panel) for n, panel in enumerate(panels.items()))
    return Experiment(kind, caption, tuple(lettered), columns)


def _spacing(fraction: int) -> str:
    return f"d = λ/{fraction}"


def _targeted(users: int, first_snr: int) -> Experiment:
    link = _link(users, first_snr, "second_order", "sector", "users")
    panels = {
        f"{_spacing(d)}, ±{edge}°, M = {m}": _spec(
            m, spacing=1 / d, order=24, azimuth=[-edge, edge], link=link
        )
        for edge, d, m in product((30, 80), (2, 4), _LEVELS)
    }
    return _figure("ber", f"User-targeted designs: N = 1024, K = {users}, L = 24", panels)


_LEVELS = (4, 5, 6, 7)
_LINEAR = ("second_order", "sector")
_SQUARE: dict[str, Any] = {"shape": (60, 60), "order": (4, 4), "gain": [1, 1]}

EXPERIMENTS = {
    "tap-norms": Experiment("table", "‖g‖ of the zero-noise filter, for K random frequencies"),
    "response-users": _figure(
        "response",
        "User-targeted designs: N = 1024, K = 6, L = 16, d = λ/4, no background noise",
        {
            f"M = {m}": _spec(m, method="users", users=[-41, -33, -8, -3, 22, 47])
            for m in range(2, 8)
        },
        columns=3,
    ),
    "response-sector": _figure(
        "response",
        "Sector designs: N = 1024, ±30°, L = 16, d = λ/4, no background noise",
        {f"M = {m}": _spec(m, azimuth=[-30, 30], gain=[1, 1]) for m in range(2, 8)},
        columns=3,
    ),
    "response-planar": _figure(
        "map",
        "60 by 60 antennas, M = 4, order (4, 4), ±30° by ±30°, no background noise",
        {
            method.replace("_", " "): _spec(
                4, method=method, azimuth=[-30, 30], elevation=[-30, 30], **_SQUARE
            )
            for method in ("sector", "first_order")
        },
        columns=2,
    ),
    "ber-sectors": _figure(
        "ber",
        "Sector designs by sector width: N = 1024, K = 8, L = 16, d = λ/4",
        {
            f"M = {m}, ±{edge}°": _spec(m, azimuth=[-edge, edge], link=_link(8, -16, *_LINEAR))
            for edge, m in product((30, 45, 60), _LEVELS)
        },
    ),
    "ber-users": _figure(
        "ber",
        "Sector designs by user count: N = 1024, ±30°, L = 16, d = λ/4",
        {
            f"M = {m}, K = {k}": _spec(m, azimuth=[-30, 30], link=_link(k, first, *_LINEAR))
            for (k, first), m in product(((8, -16), (16, -13), (24, -11)), _LEVELS)
        },
    ),
    "ber-spacing": _figure(
        "ber",
        "Sector designs by antenna spacing: N = 1024, K = 8, ±75°, L = 16",
        {
            f"M = {m}, {_spacing(d)}": _spec(
                m, spacing=1 / d, azimuth=[-75, 75], link=_link(8, -16, *_LINEAR)
            )
            for d, m in product((2, 4, 8), _LEVELS)
        },
    ),
    "ber-targeted-9": _targeted(9, -16),
    "ber-targeted-18": _targeted(18, -12),
    "ber-planar": _figure(
        "ber",
        "Planar sector designs: K = 8, order (5, 5), d = λ/4, ±30° by 0° to 20°",
        {
            f"{n} by {n}, M = {m}": _spec(
                m,
                shape=(n, n),
                order=(5, 5),
                azimuth=[-30, 30],
                elevation=[0, 20],
                link=_link(8, first, "sector"),
            )
            for (n, first), m in product(((40, -16), (60, -24)), _LEVELS)
        },
    ),
}
