"""The shared plots and their style. They avoid pyplot, so they need no display or global state."""

import io
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from sdchain import Design, rnsr_db
from sdchain.link.results import BerPoint
from sdchain.records.spec import DesignSpec, NoiseModel

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PINK, SKY, GREY, BLACK = "#cc79a7", "#56b4e9", "#8a8a8a", "#222222"
PURPLE, BROWN = "#5e3c99", "#8c510a"
PALETTE = (BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY, BLACK)
_SPARE_COLOURS = (RED, PURPLE, BROWN, GREEN, SKY, ORANGE, PINK, "#999933", "#332288", "#882255")
SCHEME_COLOURS = {
    "unquantized": BLACK,
    "direct": GREY,
    "direct_weighted": SKY,
    "first_order": ORANGE,
    "second_order": PINK,
    "sector": BLUE,
    "users": GREEN,
}


class _InlineFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return render(self)


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (6.4, 4.0)
) -> tuple[Figure, list[Axes]]:
    """A figure whose panels each have the given size in inches."""
    figure = _InlineFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.grid(color="#e4e4e4", linewidth=0.7)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def render(figure: Figure, kind: str = "png") -> bytes:
    """The figure as "png" or "svg", the same bytes on every run."""
    buffer = io.BytesIO()
    metadata = {"Date": None} if kind == "svg" else {"Software": None}
    with matplotlib.rc_context({"svg.hashsalt": "sdchain"}):
        figure.savefig(buffer, format=kind, dpi=130, metadata=metadata)
    return buffer.getvalue()


def scheme_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The line style of each curve. `<scheme>_fixed` is dashed, in its scheme's colour.

    A scheme with no colour of its own gets one that no other curve here uses.
    """
    schemes = {name: name.removesuffix("_fixed") for name in names}
    assigned = {scheme: SCHEME_COLOURS.get(scheme) for scheme in schemes.values()}
    spare = cycle(colour for colour in _SPARE_COLOURS if colour not in assigned.values())
    colours = {scheme: colour or next(spare) for scheme, colour in assigned.items()}
    styles = {}
    for name, scheme in schemes.items():
        style: dict[str, Any] = {"marker": "o", "markersize": 3.5}
        if name != scheme:
            style = {"marker": "s", "markersize": 7, "fillstyle": "none", "linestyle": "--"}
        styles[name] = {"color": colours[scheme], "label": name.replace("_", " "), **style}
    return styles


def draw_ber(axes: Axes, curves: Mapping[str, Sequence[BerPoint]]) -> list[Line2D]:
    """Draw BER against SNR with 95% confidence bands, and return the legend's handles.

    A point with no errors is drawn as a triangle at its upper bound.
    """
    handles, any_upper_bound = [], False
    for name, style in scheme_styles(curves).items():
        rows = [(p.snr_db, p.ber, p.ci_low, p.ci_high) for p in curves[name]]
        snr, ber, low, high = np.array(rows).T
        has_errors, colour = ber > 0, style["color"]
        handles += axes.plot(snr, np.where(has_errors, ber, np.nan), **style)
        axes.fill_between(snr, low, high, where=has_errors, color=colour, alpha=0.1, linewidth=0)
        bounds = snr[~has_errors], high[~has_errors]
        axes.plot(*bounds, "v", color=colour, fillstyle="none", alpha=0.6)
        any_upper_bound |= not has_errors.all()
    heights = [point.ber or point.ci_high for curve in curves.values() for point in curve]
    axes.set(yscale="log", xlabel="SNR (dB)", ylabel="BER")
    axes.set_ylim(min(heights) / 3, max(heights) * 2)
    if any_upper_bound:
        label = "no errors: upper bound"
        handles.append(Line2D([], [], color=GREY, marker="v", fillstyle="none", ls="", label=label))
    return handles


def ber_figure(curves: Mapping[str, Sequence[BerPoint]]) -> Figure:
    figure, (axes,) = new_figure(size=(7.6, 4.4))
    figure.legend(handles=draw_ber(axes, curves), loc="outside right upper", frameon=False)
    return figure


def mark_target(axes: Axes, target: DesignSpec, planar: bool = False) -> None:
    """Mark the sector or the users that a design serves."""
    if target.serves_users and planar:
        angles = np.array([(user.azimuth, user.elevation) for user in target.users])
        axes.plot(*angles.T, "x", color=RED)
    elif target.serves_users:
        for user in target.users:
            axes.axvline(user.azimuth, color=RED, linewidth=0.8)
    elif target.azimuth and target.elevation and planar:
        (left, right), (bottom, top) = target.azimuth, target.elevation
        axes.plot([left, right, right, left, left], [bottom, bottom, top, top, bottom], color=RED)
    elif target.azimuth:
        axes.axvspan(*target.azimuth, color=BLUE, alpha=0.07, linewidth=0)


def label_response(axes: Axes, floor: float = -80) -> None:
    bottom, top = axes.get_ylim()
    axes.set(xlabel="Azimuth (degrees)", ylabel="RNSR (dB)", xlim=(-90, 90))
    axes.set(xticks=range(-90, 91, 30), ylim=(max(bottom, floor), min(top, 40)))


def draw_noise_map(
    axes: Axes, design: Design, noise_model: NoiseModel, span: tuple[float, float] = (-45, 20)
) -> Any:
    """A planar design's RNSR over azimuth and elevation. Returns the image, for a colour bar."""
    angles = np.linspace(-90, 90, 181)
    noise = rnsr_db(design, angles, angles[:, None], noise_model=noise_model)
    axes.grid(False)
    ticks = range(-90, 91, 30)
    axes.set(xlabel="Azimuth (degrees)", ylabel="Elevation (degrees)", xticks=ticks, yticks=ticks)
    extent = (-90.5, 90.5, -90.5, 90.5)
    return axes.imshow(noise, origin="lower", extent=extent, vmin=span[0], vmax=span[1])


def response_figure(design: Design, target: DesignSpec) -> Figure:
    """The noise response of the float and the quantized taps, as curves or as maps."""
    if design.array.axes == 2:
        figure, panels = new_figure(1, 2, size=(4.2, 3.8))
        designs = {"Float taps": design, "Quantized taps": design.quantized}
        for axes, (title, taps) in zip(panels, designs.items(), strict=True):
            image = draw_noise_map(axes, taps, "finite", span=(-30, 20))
            axes.set_title(title)
            mark_target(axes, target, planar=True)
        figure.colorbar(image, ax=panels, label="RNSR on this finite array (dB)", shrink=0.85)
        return figure
    figure, (axes,) = new_figure(size=(7.6, 4.0))
    azimuth = np.linspace(-90, 90, 1441)
    axes.plot(azimuth, rnsr_db(design, azimuth), color=BLUE, label="float taps")
    axes.plot(azimuth, rnsr_db(design.quantized, azimuth), "--", color=ORANGE, label="quantized")
    finite = rnsr_db(design.quantized, azimuth, noise_model="finite")
    axes.plot(azimuth, finite, color=GREEN, label=f"quantized,\n{design.array.antennas} antennas")
    mark_target(axes, target)
    label_response(axes, floor=finite.min() - 25)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def constellation_figure(received: Mapping[str, NDArray[np.complex128]], side: int) -> Figure:
    """Received symbols for each scheme, on the decision boundaries of `side`² QAM."""
    figure, panels = new_figure(1, len(received), size=(3.0, 3.2))
    limit = side + 1
    for axes, (title, symbols) in zip(panels, received.items(), strict=True):
        points = symbols.ravel()[:20_000]
        axes.plot(points.real, points.imag, ".", color=BLUE, markersize=1.5, rasterized=True)
        bounds = range(-side, side + 1, 2)
        axes.set(title=title, aspect="equal", xticks=bounds, yticks=bounds, xlabel="I", ylabel="Q")
        axes.set(xlim=(-limit, limit), ylim=(-limit, limit))
        axes.tick_params(length=0, labelbottom=False, labelleft=False)
    return figure
