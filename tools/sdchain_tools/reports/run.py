"""The report of `sdchain run`."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from sdchain import Design, Spec
from sdchain.ber.schemes import twins
from sdchain.filters.summary import Summary
from sdchain.link.channel import Scenario
from sdchain.link.radiation import Pattern, measure_pattern
from sdchain.link.results import BerResult
from sdchain.link.transmitters import SigmaDelta, Unshaped
from sdchain.link.trial import Trial
from sdchain.modulator.compiled.loops import FixedLoop
from sdchain.tuning.sensitivity import Condition
from sdchain_cosim import Verdict
from sdchain_hdl import Core

from . import describe, plots, quality
from .describe import ber_table, design_facts, design_warnings, fixed_facts, sensitivity_table
from .pages import render_page

_SCHEME_NOTES = {
    "sector_paper": "the paper's sector design, at its safe amplitude",
    "users_paper": "the paper's design for the users, at its safe amplitude",
    "unquantized_tuned": "a signal of full resolution, clipped at the top level, at its best rms",
    "direct_tuned": "each antenna quantized by itself, at its best rms",
    "limit": "the best signal within the DACs' range, by constrained least squares",
}


def run_report(
    spec: Spec,
    core: Core,
    summary: Summary | None,
    verdict: Verdict,
    ber: BerResult | None,
    sensitivity: Sequence[Condition],
) -> str:
    """One self-contained HTML page."""
    design = core.design
    return render_page(
        "run.html",
        spec=spec,
        core=core,
        verdict=verdict,
        cautions=design_warnings(design, summary),
        sensitivity=sensitivity_table(design, sensitivity) if sensitivity else None,
        facts=[*design_facts(design, summary), *fixed_facts(design, summary)],
        response=plots.response_figure(design, spec.design),
        constellation=_constellation(spec, design) if ber else None,
        ber_plot=plots.ber_figure(ber.curves) if ber else None,
        ber_table=ber_table(ber) if ber else None,
        scheme_notes=_SCHEME_NOTES,
        formats=_format_rows(design),
        taps=_tap_rows(design),
        ber=ber,
        patterns=_patterns(spec, design) if ber else None,
        describe=describe,
        quality=quality,
    )


def _constellation(spec: Spec, design: Design) -> Figure:
    """The first trial at the highest SNR, for the users that the design serves."""
    scenario = Scenario.of(spec.for_listed_users())
    trial, snr_db = Trial(scenario, 0), max(spec.require_link().snr_db)
    titles = "Direct quantization", "Floating point", "Fixed point"
    transmitters = Unshaped(kind="direct", levels=design.levels), *twins(design, spec)
    received = [transmitter.transmit(trial, snr_db, FixedLoop) for transmitter in transmitters]
    return plots.constellation_figure(dict(zip(titles, received, strict=True)), trial.qam.side)


def _patterns(spec: Spec, design: Design) -> dict[str, Pattern]:
    """That same trial over angle: the design bit for bit, and at its drive without its taps."""
    scenario, snr_db = Scenario.of(spec.for_listed_users()), max(spec.require_link().snr_db)
    plain = design.quantized.replace(taps=())
    model = spec.design.noise_model
    senders = {
        "this design": SigmaDelta(design=design, fixed=True, noise_model=model),
        "without taps": SigmaDelta(design=plain),
    }
    return {name: measure_pattern(scenario, it, snr_db) for name, it in senders.items()}


def _format_rows(design: Design) -> list[tuple[str, int, int, str]]:
    words = {
        name: getattr(design.formats, name) for name in ("input", "tap", "residue", "accumulator")
    }
    return [
        (name, w.bits, w.frac, f"{w.min / 2**w.frac:g} to {w.max / 2**w.frac:.8g}")
        for name, w in words.items()
    ]


def _tap_rows(design: Design) -> list[tuple[str, str, int, int]]:
    real = {tap.delay: tap.value for tap in design.taps}
    raw = {tap.delay: (tap.re, tap.im) for tap in design.require_fixed().taps}
    return [
        (", ".join(map(str, delay)), f"{real.get(delay, 0j):.6f}", *raw.get(delay, (0, 0)))
        for delay in sorted(real | raw)
    ]
