"""The report of `sdchain run`."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from sdchain import Design, Spec
from sdchain.ber.schemes import FIXED_SUFFIX
from sdchain.envelope.result import SignOff
from sdchain.filters.summary import Summary
from sdchain.link.baselines import Direct
from sdchain.link.radiation import Pattern, measure_pattern
from sdchain.link.results import BerResult
from sdchain.link.scenario import LinkScenario
from sdchain.link.transmitters import SigmaDelta, design_transmitters
from sdchain.link.trial import Trial
from sdchain.system.text import counted
from sdchain.tuning.sensitivity import Condition
from sdchain_cosim import Verdict
from sdchain_hdl import Core

from . import describe, plots, quality
from .describe import Facts
from .pages import render_page
from .signoff import corner_section

_SCHEME_NOTES = {
    "sector_paper": "the paper's sector design, at its safe amplitude",
    "users_paper": "the paper's design for the users, at its safe amplitude",
    "unquantized_tuned": "an unquantized signal, clipped at the top DAC level, at its best rms",
    "direct_tuned": "each antenna quantized with no feedback, at its best rms",
    "limit": "the best signal within the DACs' range, by constrained least squares",
}


def _headline(design: Design, ber: BerResult | None, signoff: SignOff | None) -> Facts:
    """The summary at the top of the report: the modulator, its cost and its performance."""
    fixed, figures = design.require_fixed(), design.figures and design.figures.link
    fractions = f"{fixed.data_frac}/{fixed.coef_frac}/{fixed.error_frac}"
    facts = [
        ("Modulator", f"{counted(len(fixed.taps), 'tap')}, fraction bits {fractions}"),
        describe.hardware_fact(design),
    ]
    if front := design.front:
        facts.insert(1, ("Front end", f"{front.input_bits}-bit input, dither of ±{front.dither:g}"))
    if figures and figures.snr_db is not None:
        facts.append((f"SNR for a BER of {figures.at_ber:g}", f"{figures.snr_db:.1f} dB"))
    if ber and (curve := ber.evm_curves.get(ber.spec.design.method + FIXED_SUFFIX)):
        worst = max(point.evm_percent for point in curve)
        users = counted(LinkScenario.of(ber.spec).users, "user")
        facts.append((f"EVM at full load, {users}", f"{worst:.1f}%, the rms over users and trials"))
    if signoff is not None:
        facts.append((_worst_corner_label(signoff), str(signoff.worst)))
    return facts


def _worst_corner_label(signoff: SignOff) -> str:
    """The label names the corners' numbers of users, since they may leave out the full load."""
    *fewer, most = sorted({evm.corner.users for evm in signoff.corners})
    users = " or ".join([*map(str, fewer), counted(most, "user")])
    return f"Worst EVM in the corners checked, {users}"


def run_report(
    spec: Spec,
    core: Core,
    summary: Summary | None,
    verdict: Verdict,
    ber: BerResult | None,
    sensitivity: Sequence[Condition],
    signoff: SignOff | None,
) -> str:
    """The report, as one self-contained HTML page."""
    design = core.design
    return render_page(
        "run.html",
        spec=spec,
        core=core,
        verdict=verdict,
        cautions=describe.design_warnings(design, summary),
        sensitivity=describe.sensitivity_table(design, sensitivity) if sensitivity else None,
        headline=_headline(design, ber, signoff),
        facts=[*describe.design_facts(design, summary), *describe.fixed_facts(design, summary)],
        response=plots.response_figure(design, spec.design),
        constellation=_constellation(spec, design) if ber else None,
        ber_plot=plots.ber_figure(ber.curves) if ber else None,
        ber_table=describe.ber_table(ber) if ber else None,
        scheme_notes=_SCHEME_NOTES,
        formats=_format_rows(design),
        taps=_tap_rows(design),
        ber=ber,
        patterns=_patterns(spec, design) if ber else None,
        describe=describe,
        quality=quality,
        **corner_section(signoff),
    )


def _constellation(spec: Spec, design: Design) -> Figure:
    """The symbols that the design's users receive in the first trial, at the highest SNR."""
    scenario = LinkScenario.of(spec.for_listed_users())
    trial, snr_db = Trial(scenario, 0), max(spec.require_link().snr_db)
    titles = "Direct quantization", "Floating point", "Fixed point"
    transmitters = Direct(levels=design.levels), *design_transmitters(design, spec)
    received = [transmitter.transmit(trial, snr_db) for transmitter in transmitters]
    return plots.constellation_figure(
        dict(zip(titles, received, strict=True)), trial.symbols.qam.side
    )


def _patterns(spec: Spec, design: Design) -> dict[str, Pattern]:
    """The first trial's radiation patterns, from the bit-accurate design and without its taps.

    Both are at the design's drive level and the highest SNR.
    """
    scenario, snr_db = LinkScenario.of(spec.for_listed_users()), max(spec.require_link().snr_db)
    no_taps = design.quantized.replace(taps=())
    model = spec.design.noise_model
    transmitters = {
        "this design": SigmaDelta(design=design, fixed=True, noise_model=model),
        "without taps": SigmaDelta(design=no_taps),
    }
    return {
        name: measure_pattern(scenario, transmitter, snr_db)
        for name, transmitter in transmitters.items()
    }


def _format_rows(design: Design) -> list[tuple[str, int, int, str]]:
    rows = []
    for name in ("input", "tap", "residue", "accumulator"):
        word = getattr(design.formats, name)
        span = f"{word.min / 2**word.frac:g} to {word.max / 2**word.frac:.8g}"
        rows.append((name, word.bits, word.frac, span))
    return rows


def _tap_rows(design: Design) -> list[tuple[str, str, int, int]]:
    real = {tap.delay: tap.value for tap in design.taps}
    raw = {tap.delay: (tap.re, tap.im) for tap in design.require_fixed().taps}
    return [
        (", ".join(map(str, delay)), f"{real.get(delay, 0j):.6f}", *raw.get(delay, (0, 0)))
        for delay in sorted(real | raw)
    ]
