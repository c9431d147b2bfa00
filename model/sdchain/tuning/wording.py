"""Describes a design's drive and front end, for all summaries and data sheets."""

import math
from functools import lru_cache

from sdchain.filters.noise import radiated_noise_db
from sdchain.records.design import Design
from sdchain.records.envelope import NO_EVM_LIMIT
from sdchain.records.figures import EnvelopeFigures, Figures, LinkFigures
from sdchain.records.formats import input_full_scale
from sdchain.system.text import counted


@lru_cache(maxsize=16)
def drive_figures(design: Design) -> Figures | None:
    """A tuned design's figures, measured now if none are stored. A safe design has none."""
    if not design.tuned:
        return None
    if design.figures:
        return design.figures
    from sdchain.link.engine import Engine

    from .figures import measure_figures

    return measure_figures(design, Engine())


def drive_rows(design: Design) -> list[tuple[str, str]]:
    """(label, text) rows for the drive, overload, power and error floor, and any front end."""
    figures, fixed = drive_figures(design), design.fixed
    if figures is None:
        return _front_rows(design)
    words = f" ({design.drive * 2**fixed.data_frac:.4g} in words)" if fixed else ""
    signal = "by design" if figures.link else "for a stand-in precoded signal"
    scaling = (
        f"scale the input so that its I and Q values have this root mean square{words}, and "
        f"saturate it at ±{input_full_scale(design.levels)}"
    )
    if design.front:
        scaling = "the front end's gain gives the loop this root mean square at full load"
    rows = [
        ("Drive", f"tuned, rms {design.rms:g}: {scaling}"),
        *_front_rows(design),
        *_weight_rows(design),
        *_peak_rows(design),
        ("Overload", f"{100 * figures.overload:.2g}% of the samples, {signal}"),
        (
            "Average power",
            f"{figures.power:.1%} of the peak power "
            f"({10 * math.log10(max(figures.power, 1e-30)):.1f} dB)",
        ),
    ]
    if envelope := figures.envelope:
        outcome = "keeps" if envelope.held else "was not shown to keep"
        rows.append(("Envelope", f"it {outcome} {_limits(envelope)}; at worst {_worst(envelope)}"))
    if design.spec and design.spec.design.radiated_noise_db is not None:
        rows.append(
            ("Radiated noise", f"{radiated_noise_db(design):+.1f} dB relative to no shaping")
        )
    if (link := figures.link) is None:
        advice = "the design records no link; `sdchain ber SPEC --design DESIGN` measures it"
        return [*rows, ("Error floor", f"unknown: {advice}")]
    needed = "never reached" if link.snr_db is None else f"{link.snr_db:.1f} dB"
    return [
        *rows,
        ("Error floor", _floor(link)),
        (f"SNR for {link.at_ber:g}", f"{needed}, on {link.trials:,} trials that did not tune it"),
    ]


def _front_rows(design: Design) -> list[tuple[str, str]]:
    """(label, text) rows for the front end, if there is one."""
    if (front := design.front) is None:
        return []
    text = f"takes {front.input_bits}-bit words, at {front.input_rms_dbfs:g} dBFS rms at full load"
    if design.fixed:
        formats = design.front_formats
        text += f"; gain {formats.gain} · 2^{-formats.gain_frac} levels for each LSB"
    dither = f"±{front.dither:g} in {counted(front.dither_bits, 'bit')}, shaped by the taps"
    if design.amplitude:
        dither += (
            "; the safe amplitude leaves no room for it, so words near full scale can overload"
        )
    return [("Front end", text), ("Dither", dither if front.dither else "none")]


def envelope_failure(design: Design) -> str | None:
    """A message if the tuner found no design that meets the envelope, or else None."""
    envelope = design.figures.envelope if design.figures else None
    if envelope is None or envelope.held:
        return None
    remedy = (
        "more levels, antennas or fraction bits" if design.front else "a [front] table, for dither"
    )
    if envelope.worst_aclr:
        remedy += "; the ACLR gains from more levels, closer antennas and a higher sample rate"
    return (
        f"no design was found that keeps {_limits(envelope)} in every corner: "
        f"the best has {_worst(envelope)}; relax the limit, or try {remedy}"
    )


def _limits(envelope: EnvelopeFigures) -> str:
    if envelope.worst_aclr and envelope.max_evm >= NO_EVM_LIMIT:
        return f"an ACLR of {envelope.min_aclr:g} dB"
    evm = f"the EVM within {envelope.max_evm:g}%"
    return f"{evm} and an ACLR of {envelope.min_aclr:g} dB" if envelope.worst_aclr else evm


def _worst(envelope: EnvelopeFigures) -> str:
    if envelope.worst_aclr and envelope.max_evm >= NO_EVM_LIMIT:
        return envelope.worst_aclr
    return f"{envelope.worst}, and {envelope.worst_aclr}" if envelope.worst_aclr else envelope.worst


def radiation_warning(design: Design) -> str | None:
    """A warning if the taps cannot meet the spec's bound on the radiated noise, or else None."""
    bound = design.spec.design.radiated_noise_db if design.spec else None
    if bound is None or (noise_db := radiated_noise_db(design)) <= bound + 0.01:
        return None
    return (
        f"design.radiated_noise_db: {bound:g} dB is out of reach, and these taps radiate the least "
        f"that any can, {noise_db:.2f} dB; allow more or larger taps, or bring the antennas closer"
    )


def drive_warning(design: Design) -> str | None:
    """A warning if a tuned design does not reach the BER that it was tuned for, or else None."""
    figures = drive_figures(design)
    link = figures.link if figures else None
    if link is None or link.snr_db is not None:
        return None
    return (
        f"no SNR is enough for a BER of {link.at_ber:g}: the best design found has an error floor "
        f"of {_floor(link)}; use more levels or antennas, fewer users, or a higher design.at_ber"
    )


def _weight_rows(design: Design) -> list[tuple[str, str]]:
    if (weights := design.weights) is None:
        return []
    text = (
        f"divide each user's weight by (its beam's power)^{weights.tilt:g}; the users expect "
        f"{weights.expected_gain:g} of the gain sent"
    )
    return [("Weights D", text)]


def _peak_rows(design: Design) -> list[tuple[str, str]]:
    if (peaks := design.peaks) is None:
        return []
    text = (
        f"before scaling, the precoder must lower peaks above {peaks.crest:g} times the rms, in "
        f"{peaks.passes} pass{'es' if peaks.passes > 1 else ''}; the figures below depend on it"
    )
    return [("Peaks", text)]


def _floor(link: LinkFigures) -> str:
    if not link.floor:
        return f"BER below {link.floor_high:.1e} (95% bound; no errors without background noise)"
    return f"BER {link.floor:.1e} without background noise (95%: below {link.floor_high:.1e})"
