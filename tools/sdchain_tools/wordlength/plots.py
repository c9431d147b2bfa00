"""Plots an exploration and a noise budget."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from sdchain import Design
from sdchain.filters.noise import decibels
from sdchain.wordlength.budget import NoiseBudget
from sdchain.wordlength.exploration.results import Exploration, neighbours
from sdchain.wordlength.exploration.space import FRACS, Candidate
from sdchain_tools.reports import plots
from sdchain_tools.reports.plots import BLACK, BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, new_figure

from .tables import label

if TYPE_CHECKING:
    from .hardware import FrontSynthesis

_STAR: dict[str, Any] = {"marker": "*", "markersize": 15, "color": RED, "ls": "", "zorder": 5}
_TERM_COLOURS = {
    "shaped_error": BLUE,
    "array_edge": GREEN,
    "tap_quantization": ORANGE,
    "input_rounding": SKY,
    "dither": "#8c6d31",
    "residue_rounding": PINK,
    "rounding_bias": RED,
    "overload": plots.PURPLE,
}
_FLOOR_COLOURS = {
    "gain_and_phase": plots.BROWN,
    "dead_antennas": BLACK,
    "dac_levels": GREEN,
    "scattered_signal": RED,
}


def _draw_losses(
    axes: Axes, x: Sequence[float], candidates: Sequence[Candidate], **style: Any
) -> None:
    rows = [
        (position, c.loss.db, c.loss.low, c.loss.high)
        for position, c in zip(x, candidates, strict=True)
        if c.loss
    ]
    position, *figures = np.reshape(rows, (-1, 4)).T
    # An unbounded interval runs off the plot, so that it cannot be taken for a narrow one.
    loss, low, high = np.clip(figures, -1000, 1000)
    axes.errorbar(position, loss, [loss - low, high - loss], capsize=2, markersize=4.5, **style)


def _label_loss(axes: Axes, exploration: Exploration) -> None:
    """Set up the loss axis, which is linear around the limit and logarithmic far above it."""
    limit = exploration.goal.max_loss
    knee = max(2 * limit, 0.2)
    axes.axhline(limit, color=RED, linewidth=0.9, linestyle="--", label=f"limit, {limit:g} dB")
    axes.set_yscale("symlog", linthresh=knee, linscale=0.8)
    ticks = knee * np.array([-16, -8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8, 16, 32])
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks([], minor=True)
    lows = ((c.predicted_loss, c.loss.db, c.loss.low) for c in exploration.simulated if c.loss)
    least = min((db for figures in lows for db in figures if np.isfinite(db)), default=0)
    axes.set(ylabel="Loss (dB)", ylim=(min(least, 0) * 1.2 - knee / 4, exploration.goal.reach))


def pareto_figure(exploration: Exploration) -> Figure:
    """Loss against cost: every candidate, the measured front and the recommendation."""
    figure, (axes,) = new_figure(size=(8.4, 4.4))
    pruned = [(c.cost.total, c.predicted_loss) for c in exploration.candidates if not c.loss]
    measured = [(c.cost.total, c.loss.db) for c in exploration.candidates if c.loss]
    if pruned:
        dots = np.transpose(pruned)
        axes.plot(
            *dots, ".", color="#c8c8c8", markersize=3, label="predicted only", rasterized=True
        )
    axes.plot(*np.transpose(measured), ".", color=SKY, markersize=5, label="simulated")
    front = exploration.front
    costs = [candidate.cost.total for candidate in front]
    _draw_losses(axes, costs, front, color=BLUE, marker="o", ds="steps-post", label="Pareto front")
    if (best := exploration.recommended) and best.loss:
        axes.plot(best.cost.total, best.loss.db, label="recommended", **_STAR)
    _label_loss(axes, exploration)
    _label_cost(axes)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _label_cost(axes: Axes) -> None:
    axes.set(xscale="log", xlabel="Cost (register bits + adder bits)")
    low, high = axes.get_xlim()
    steps = [m * 10**n for n in range(1, 7) for m in (1, 1.5, 2, 3, 5, 7)]
    if high > 3 * low:
        ticks = [tick for tick in steps if low <= tick <= high]
    else:
        ticks = list(MaxNLocator(6).tick_values(low, high)[1:-1])
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())


def evm_figure(exploration: Exploration) -> Figure:
    """The simulated candidates' EVM against their cost, with the limit and the float design."""
    reference = exploration.reference_evm
    assert reference
    limit, float_evm = reference.max_evm, reference.worst
    figure, (axes,) = new_figure(size=(8.4, 3.8))
    points = [(c.cost.total, c.evm.worst) for c in exploration.candidates if c.evm is not None]
    rows = [(bits, p.evm_percent, p.evm_low, p.evm_high) for bits, p in points]
    cost, evm, low, high = np.reshape(rows, (-1, 4)).T
    axes.errorbar(cost, evm, [evm - low, high - evm], fmt=".", color=SKY, lw=0.8, label="simulated")
    if (best := exploration.recommended) and best.evm is not None:
        axes.plot(best.cost.total, best.evm.worst.evm_percent, label="recommended", **_STAR)
    axes.axhline(limit, color=RED, lw=0.9, ls="--", label=f"limit, {limit:g}%")
    axes.axhline(float_evm.evm_percent, color=BLACK, lw=0.9, ls=":", label="float design")
    top = min(axes.get_ylim()[1], 2 * max(limit, float_evm.evm_percent))
    bottom = 0.9 * low.min(initial=min(limit, float_evm.evm_low))
    axes.set(ylabel="EVM (%)", ylim=(bottom, top))
    _label_cost(axes)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def sweep_figure(exploration: Exploration, centre: Candidate) -> Figure:
    """Loss against each fraction length, with the other lengths held at those of `centre`."""
    figure, panels = new_figure(1, 3, size=(2.8, 3.9))
    for axes, name in zip(panels, FRACS, strict=True):
        around = neighbours(exploration.candidates, centre, name)
        for method, colour, shift in (("round", ORANGE, -0.06), ("search", BLUE, 0.06)):
            line = [candidate for candidate in around if candidate.words.method == method]
            fracs = [candidate.choices[name] + shift for candidate in line]
            predicted = [candidate.predicted_loss for candidate in line]
            axes.plot(fracs, predicted, color=colour, linewidth=1, label=f"{method}: predicted")
            _draw_losses(axes, fracs, line, color=colour, fmt="o", label=f"{method}: simulated")
        axes.axvline(centre.choices[name], color=GREY, linewidth=6, alpha=0.2)
        _label_loss(axes, exploration)
        ends = around[0].choices[name] - 0.5, around[-1].choices[name] + 0.5
        axes.set(xlabel=name, xlim=ends)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.label_outer()
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    return figure


def curves_figure(exploration: Exploration) -> Figure:
    """The BER curves, and the target."""
    figure, (axes,) = new_figure(size=(8.4, 4.2))
    handles = plots.draw_ber(axes, exploration.curves)
    target = exploration.goal.at_ber
    handles.append(axes.axhline(target, color=BLACK, linewidth=0.8, linestyle=":", label="target"))
    axes.set_ylim(bottom=min(axes.get_ylim()[0], target / 2))
    figure.legend(handles=handles, loc="outside right upper", frameon=False)
    return figure


def budget_figure(budget: NoiseBudget, design: Design | None) -> Figure:
    """Two panels against azimuth: each noise source, and their sum with the measured noise."""
    figure, (sources, totals) = new_figure(2, 1, size=(8.4, 3.1))
    azimuth, cut = budget.azimuth[budget.cut], budget.cut
    for name, power in budget.terms.items():
        line: dict[str, Any] = {"color": (_TERM_COLOURS | _FLOOR_COLOURS)[name], "lw": 1.2}
        size, adds = decibels(np.abs(power[cut])), power[cut] >= 0
        kind = "--" if name in _FLOOR_COLOURS else "-"
        sources.plot(azimuth, np.where(adds, size, np.nan), kind, label=label(name), **line)
        sources.plot(azimuth, np.where(adds, np.nan, size), ":", **line)
    sources.plot([], [], ":", color=GREY, label="dotted: reduces the noise")
    predicted = decibels(budget.predicted[cut])
    for order, (name, power) in enumerate(budget.measured.items()):
        style: dict[str, Any] = {"color": (BLUE, ORANGE, PINK)[order % 3], "zorder": 2 - order / 9}
        style |= {"linewidth": 0.7} if order else {"linewidth": 3.5, "alpha": 0.5}
        totals.plot(azimuth, decibels(power[cut]), label=f"measured, {name} signal", **style)
    for axes in (sources, totals):
        axes.plot(azimuth, predicted, color=BLACK, linewidth=1.2, label="predicted total")
        if design and design.spec:
            plots.mark_target(axes, design.spec.design)
        plots.label_response(axes)
        axes.set_ylim(predicted.min() - 25, predicted.max() + 8)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        axes.label_outer()
    if budget.elevation.any() or (design and design.array.axes == 2):
        sources.set_title(f"At {budget.elevation[0]:g}° elevation", fontsize="medium")
    return figure


def synthesis_figure(synthesis: "FrontSynthesis") -> Figure:
    """The synthesized size against the estimate."""
    figure, (axes,) = new_figure(size=(8.4, 3.4))
    costs = [candidate.cost.total for candidate in synthesis.results]
    for name, colour in zip(synthesis.fields.size, (BLUE, ORANGE), strict=False):
        counts = [getattr(result, name) for result in synthesis.results.values()]
        axes.plot(costs, counts, "o", color=colour, label=synthesis.fields.headings[name])
    axes.set(
        xlabel="Cost (register bits + adder bits)",
        ylabel=f"Size on {synthesis.target}",
        ylim=(0, None),
    )
    figure.legend(loc="outside right upper", frameon=False)
    return figure
