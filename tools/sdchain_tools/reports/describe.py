"""Describes designs and link results as text and tables, for the terminal and for reports."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sdchain import Design, hardware_cost
from sdchain.filters.summary import Summary
from sdchain.link.quality import ACLR_LIMIT_DB
from sdchain.link.results import BerResult
from sdchain.tuning import drive_figures, drive_rows, drive_warning, envelope_failure
from sdchain.tuning.wording import radiation_warning

if TYPE_CHECKING:
    from sdchain.link.survey import ChannelSurvey
    from sdchain.tuning.sensitivity import Condition

Facts = list[tuple[str, str]]  # each a label and its value
Table = tuple[list[str], list[list[str]]]  # the headings and the rows

_NEGLIGIBLE_FLOOR = 1e-9


def design_facts(design: Design, summary: Summary | None) -> Facts:
    """The array, the taps and the noise of the floating-point design."""
    array = design.array
    kind = "complex" if any(tap.im for tap in design.taps) else "real"
    spacing = " by ".join(f"{value:g}" for value in array.spacing)
    facts = [
        ("Array", f"{' by '.join(map(str, array.shape))} antennas, {spacing} wavelengths apart"),
        ("Levels", f"{design.levels}, from {1 - design.levels} to {design.levels - 1}"),
        ("Taps", f"{len(design.taps)} non-zero, {kind}"),
    ]
    if design.subarray:
        facts.insert(1, ("Subarrays", f"{' by '.join(map(str, design.subarray))} antennas each"))
    if design.amplitude:
        facts.append(("Amplitude", f"{design.amplitude:.4f}"))
    facts += drive_rows(design)
    if summary:
        noise = _rnsr(summary.worst_rnsr_db, summary.worst_finite_rnsr_db)
        if design.tuned:
            noise += ", relative to rms², without overload"
        facts.append(("Worst RNSR", noise))
    return facts


def fixed_facts(design: Design, summary: Summary | None) -> Facts:
    """The words, the amplitude and the noise of the fixed-point form."""
    fixed, formats = design.require_fixed(), design.formats
    words = (
        f"input {formats.input}, tap {formats.tap}, residue {formats.residue} ({fixed.rounding}), "
        f"accumulator {formats.accumulator}"
    )
    facts = [("Words", words), ("Fixed taps", f"{len(fixed.taps)} non-zero")]
    if design.tuned:
        facts.append(hardware_fact(design))
    else:
        facts.append(("Safe amplitude", f"{design.quantized.drive:.4f} (word {fixed.amplitude})"))
    if summary and summary.fixed_worst_rnsr_db is not None:
        figures = summary.fixed_worst_rnsr_db, summary.fixed_worst_finite_rnsr_db
        facts.append(("Fixed RNSR", _rnsr(*figures)))
    return facts


def hardware_fact(design: Design) -> tuple[str, str]:
    return "Hardware", f"about {hardware_cost(design).total:,} register and adder bits"


def design_warnings(design: Design, summary: Summary | None) -> list[str]:
    """Warnings about the noise model, the target BER, the envelope and the radiated noise."""
    notes = summary and summary.advice, drive_warning(design), envelope_failure(design)
    return [note for note in (*notes, radiation_warning(design)) if note]


def drive_fields(design: Design) -> dict[str, Any]:
    """The fields that `--json` adds for a tuned design."""
    figures = drive_figures(design)
    if figures is None:
        return {}
    drive = design.model_dump(include={"rms", "weights", "peaks"})
    return {**drive, "figures": figures.model_dump()}


def sensitivity_table(design: Design, conditions: Sequence["Condition"]) -> Table:
    """The SNR needed and the error floor, at other drive levels and numbers of users."""
    figures, rows = drive_figures(design), []
    assert figures
    assert figures.link
    for condition in conditions:
        needed, floor = "not possible", ""
        if condition.snr_db is not None and condition.floor is not None:
            needed = f"{condition.snr_db:.1f} dB" if math.isfinite(condition.snr_db) else "never"
            floor = f"{condition.floor:.1e}" if condition.floor > _NEGLIGIBLE_FLOOR else "none seen"
        rms = f"{design.drive * 10 ** (condition.drive_db / 20):.3g}"
        drive = f"{condition.drive_db:+g} dB" if condition.drive_db else "as tuned"
        rows.append([drive, rms, str(condition.users), needed, floor])
    return ["Drive", "rms", "Users", f"SNR for {figures.link.at_ber:g}", "Error floor"], rows


def _rnsr(asymptotic: float, finite: float | None) -> str:
    return f"{asymptotic:.2f} dB asymptotic, {finite:.2f} dB on this finite array"


def ber_table(result: BerResult) -> Table:
    """The BER, with a row for each scheme and a column for each SNR."""
    columns = _snr_headings(result)
    rows = [[name, *map(str, curve)] for name, curve in result.curves.items()]
    if rms := result.rms:
        columns.append("rms")
        rows = [[*row, f"{rms[row[0]]:g}" if row[0] in rms else ""] for row in rows]
    return ["BER", *columns], rows


def evm_table(result: BerResult) -> Table:
    """Like `ber_table`, for the EVM."""
    curves = result.evm_curves.items()
    rows = [[name, *(f"{point.evm_percent:.2f}" for point in curve)] for name, curve in curves]
    return ["EVM at the users (%)", *_snr_headings(result)], rows


def _snr_headings(result: BerResult) -> list[str]:
    return [f"{point.snr_db:g} dB" for point in next(iter(result.curves.values()))]


def leakage_table(result: BerResult) -> Table | None:
    """Each scheme's ACLR at the highest SNR, if the sampled band reaches an adjacent channel."""
    points = [curve[-1] for curve in result.evm_curves.values()]
    if points[0].aclr_total_db is None:
        return None
    columns = ["Toward users", "Conducted", f"Filter for {ACLR_LIMIT_DB:g} dB"]
    rows = [
        [p.scheme, *(f"{db:.1f}" for db in (p.aclr_users_db, p.aclr_total_db, p.filter_db))]
        for p in points
    ]
    return [f"ACLR (dB) before the DAC hold, at {points[0].snr_db:g} dB", *columns], rows


def radio_table(result: BerResult) -> Table | None:
    """Each scheme's radiated ACLR and its EVM at the connectors, if the link is OFDM."""
    if not (figures := list(result.radio.values())):
        return None
    columns = [f"At {figures[0].snr_db:g} dB", "Radiated ACLR after the DAC hold"]
    columns += [f"Filter for {ACLR_LIMIT_DB:g} dB", "EVM at a connector"]
    return columns, [
        [
            radio.scheme,
            f"{radio.aclr_radiated_db:.1f} dB",
            f"{max(ACLR_LIMIT_DB - radio.aclr_radiated_db, 0):.1f} dB",
            f"{radio.evm_connector_percent:.1f}%",
        ]
        for radio in figures
    ]


def channel_facts(survey: "ChannelSurvey") -> Facts:
    """The channel file's layout, and the share of the channels' power outside the sector."""
    facts = [("Channels", survey.file)] if survey.file else []
    if survey.outside_sector is not None:
        facts.append(("Outside the sector", f"{survey.outside_sector:.1%} of the channels' power"))
    return facts
