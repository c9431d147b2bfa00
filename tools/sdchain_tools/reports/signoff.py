"""Shows a sign-off as a table, a plot and an HTML page."""

import math
from typing import TYPE_CHECKING

from .describe import Table, design_facts, fixed_facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sdchain.envelope.result import SignOff


def corner_table(result: "SignOff") -> Table:
    """The EVM and the verdict, with a row for each corner."""
    headings = ["Users", "Allocation", "Back-off", "Worst case", "EVM", "95% bound", "Verdict"]
    rows = []
    for evm, verdict in zip(result.corners, result.decisions, strict=True):
        corner = evm.corner
        share = f"{corner.allocation:.3g}"
        if corner.subcarriers:
            share += f" ({corner.subcarriers})"
        case = "worst user" if evm.channel is None else f"channel {evm.channel}"
        if evm.direction:
            case = f"toward {evm.direction.azimuth:.3g}°"
            if evm.direction.elevation:
                case += f", elevation {evm.direction.elevation:.3g}°"
        evms = [
            f"{percent:.2f}%" if math.isfinite(percent) else "no signal"
            for percent in (evm.evm_percent, evm.evm_high)
        ]
        rows.append([str(corner.users), share, f"{corner.backoff_db:g} dB", case, *evms, verdict])
    if result.aclrs:
        headings.insert(-1, "Radiated ACLR")
        for row, aclr in zip(rows, result.aclrs, strict=True):
            row.insert(-1, f"{aclr.aclr_db:.1f} dB")
    return headings, rows


def direction_figure(result: "SignOff") -> "Figure | None":
    """One user's EVM against its azimuth in each corner, at the worst elevation."""
    from .plots import new_figure

    if not (swept := [evm for evm in result.corners if len(evm.by_direction) > 1]):
        return None
    figure, (axes,) = new_figure(1, 1, (7.0, 4.6))
    for evm in swept:
        worst: dict[float, float] = {}
        for user, percent in evm.by_direction.items():
            worst[user.azimuth] = max(percent, worst.get(user.azimuth, 0))
        axes.plot(*zip(*sorted(worst.items()), strict=True), marker=".", label=str(evm.corner))
    axes.axhline(result.max_evm, color="black", ls="--", lw=1, label=f"limit, {result.max_evm:g}%")
    axes.set(xlabel="Azimuth (degrees)", ylabel="EVM (%)", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def corner_figure(result: "SignOff") -> "Figure":
    """Each corner's EVM with its interval, for a sign-off that sweeps no direction."""
    from .plots import new_figure

    figure, (axes,) = new_figure(1, 1, (7.0, 1.5 + 0.4 * len(result.corners)))
    for evm in result.corners:
        axes.plot([evm.evm_low, evm.evm_high], [str(evm.corner)] * 2, color="grey")
        axes.plot(evm.evm_percent, str(evm.corner), "o", color="black")
    axes.axvline(result.max_evm, color="black", ls="--", lw=1, label=f"limit, {result.max_evm:g}%")
    axes.set(xlabel="EVM (%)", xlim=(0, None))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def signoff_page(result: "SignOff") -> str:
    """The sign-off's report, as one self-contained HTML page."""
    from .pages import render_page

    design = result.design
    facts = design_facts(design, None) + (fixed_facts(design, None) if design.fixed else [])
    return render_page("signoff.html", facts=facts, **corner_section(result))


def corner_section(result: "SignOff | None") -> dict[str, object]:
    """The variables of the template corners.html."""
    if result is None:
        return {"signoff": None}
    return {
        "signoff": result,
        "corner_table": corner_table(result),
        "directions": direction_figure(result),
    }
