"""Plots a link's EVM, spectrum and radiation pattern."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sdchain.filters.noise import decibels
from sdchain.link.quality import ACLR_LIMIT_DB, EVM_LIMITS
from sdchain.link.results import BerResult
from sdchain.link.waveform import waveform_of
from sdchain.records.spec import DesignSpec

from .plots import BLUE, GREY, ORANGE, RED, mark_target, new_figure, scheme_styles

if TYPE_CHECKING:
    from sdchain.link.radiation import Pattern

_DEPTH_DB = 65


def draw_evm(axes: Axes, result: BerResult) -> list[Line2D]:
    """Draw each scheme's EVM with its 95% band, and 3GPP's limits. 0 and infinity are left out."""
    handles, heights = [], list(EVM_LIMITS.values())
    for name, style in scheme_styles(result.curves).items():
        curve = [(p.snr_db, p.evm_percent, p.evm_low, p.evm_high) for p in result.evm_curves[name]]
        snr, evm, low, high = np.transpose(curve)
        if (drawable := np.isfinite(evm) & (evm > 0)).any():
            handles += axes.plot(snr, evm, **style)
            axes.fill_between(snr, low, high, color=style["color"], alpha=0.1, linewidth=0)
            heights += evm[drawable].tolist()
    for qam, limit in EVM_LIMITS.items():
        colour = RED if qam == result.spec.require_link().qam else GREY
        text = f"{'QPSK' if qam == 4 else f'{qam}-QAM'}, {limit:g}%"
        axes.axhline(limit, color=colour, linewidth=0.9, linestyle=":")
        axes.text(
            1.01, limit, text, color=colour, va="center", transform=axes.get_yaxis_transform()
        )
    ticks = [m * 10.0**n for n in range(-4, 4) for m in (1, 2, 3, 5)]
    axes.set(
        yscale="log",
        xlabel="Design SNR of the weights and taps (dB)",
        ylabel="EVM over the air (%)",
    )
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks([], minor=True)
    axes.set_ylim(min(heights) / 1.4, max(heights) * 1.4)
    return handles


def evm_figure(result: BerResult) -> Figure:
    figure, (axes,) = new_figure(size=(8.4, 4.2))
    figure.legend(handles=draw_evm(axes, result), loc="outside right upper", frameon=False)
    return figure


def spectrum_figure(result: BerResult) -> Figure:
    """An OFDM link's spectra at the users and the connectors, with the adjacent channels shaded."""
    ofdm = result.spec.require_link().ofdm
    assert ofdm
    waveform, rate = waveform_of(ofdm), ofdm.sample_rate_mhz or 1
    unit = "MHz" if ofdm.sample_rate_mhz else "sample rates"
    figure, panels = new_figure(1, 2, size=(4.2, 4.0))
    for name, style in scheme_styles(result.spectra).items():
        spectrum = result.spectra[name]
        style.update(marker="", linewidth=1.1)
        for axes, power in zip(panels, (spectrum.users, spectrum.total), strict=True):
            axes.plot(spectrum.frequency * rate, decibels(power), **style)
    for axes, title in zip(
        panels, ("Toward the users", "Conducted, at the connectors"), strict=True
    ):
        for side in waveform.adjacent:
            offsets = waveform.offsets[side] * rate / ofdm.fft
            axes.axvspan(offsets.min(), offsets.max(), color=RED, alpha=0.07, linewidth=0)
        axes.set(title=title, xlabel=f"Frequency ({unit})", ylabel="Density (dB)")
        axes.set(xlim=(-rate / 2, rate / 2), ylim=(-_DEPTH_DB, 8))
        axes.label_outer()
    # 3GPP sets its limit at the connectors and on the total radiated power, but not toward a user.
    panels[1].axhline(-ACLR_LIMIT_DB, color=RED, lw=0.9, ls=":", label=f"{ACLR_LIMIT_DB:g} dB ACLR")
    legend = panels[1].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4, frameon=False)
    return figure


def pattern_figure(patterns: Mapping[str, "Pattern"], target: DesignSpec) -> Figure:
    """Power against azimuth: the signal of the first pattern, and the noise of every pattern."""
    figure, (axes,) = new_figure(size=(8.4, 4.0))
    first = next(iter(patterns.values()))
    axes.plot(first.azimuth, decibels(first.signal), color=BLUE, linewidth=0.7, label="signal")
    for (name, pattern), colour in zip(patterns.items(), (ORANGE, GREY), strict=False):
        axes.plot(pattern.azimuth, decibels(pattern.noise), color=colour, label=f"noise, {name}")
    if len(first.users):
        axes.plot(first.users, np.full(len(first.users), 3), "v", color=RED, label="users")
    mark_target(axes, target)
    floor = max(decibels(first.noise).min() - 8, -100)
    axes.set(xlabel="Azimuth (degrees)", ylabel="Power (dB)", xticks=range(-90, 91, 30))
    axes.set(xlim=(-90, 90), ylim=(min(floor, -30), max(6, decibels(first.noise).max() + 3)))
    figure.legend(loc="outside right upper", frameon=False)
    return figure
