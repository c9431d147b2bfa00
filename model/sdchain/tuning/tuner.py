"""Choosing the drive level, the bound on the taps and their number, by simulating the link."""

import math
from dataclasses import replace

from sdchain.filters.designer import solve_design
from sdchain.filters.objective import Objective
from sdchain.link.propagation.table import cached_on_spec
from sdchain.link.transmitters import SigmaDelta, Targeted, Transmitter, Unshaped
from sdchain.records.formats import input_reach
from sdchain.records.spec import Spec, TunedBaseline
from sdchain.system.errors import InputError

from .bench import Bench, Runner
from .descent import Found, Knob, Setting, descend

_FREE_DB = 0.03  # fewer taps are preferred if they need no more SNR than this beyond the best
_CREST = 2.8  # standard deviations, at which one Gaussian sample in a hundred overloads
_LOWERED_CREST = 2.2


def rms_knob(levels: int, start: float) -> Knob:
    return Knob(start=start, step=1.04, low=levels / 100, high=input_reach(levels))


def bound_knob(levels: int, start: float) -> Knob:
    return Knob(start=start, step=1.12, low=0.05, high=levels)


def tap_counts(most: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 12, ..., below `most`."""
    counts = {factor << shift for factor in (1, 3) for shift in range(most.bit_length())}
    return sorted(count for count in counts if count < most)


def tune(spec: Spec, runner: Runner) -> Spec:
    """The spec with the keys of a tuned drive that it does not give filled in.

    Taps for drawn users move about from trial to trial, so they are not limited in number.
    """
    if not spec.design.untuned:
        return spec
    if spec.link is None:
        raise InputError(
            "design.drive: 'tuned' finds the drive by simulating a [link] table, and the spec has "
            f"none; add one, or give {' and '.join(spec.design.untuned)} in [design]"
        )
    return spec.with_design(**_tune(_essentials(spec), runner))


def _essentials(spec: Spec) -> Spec:
    """The spec without what tuning does not read, so that equal problems are solved once."""
    unread = {"snr_db": 0, "schemes": None, "target_errors": None, "precision": None}
    spec = spec.replace(fixed=None, link=spec.require_link().replace(**unread))
    return spec.with_design(snr_db=None)


@cached_on_spec
def _tune(spec: Spec, runner: Runner) -> Setting:
    target, levels = spec.design, spec.modulator.levels
    bench = Bench.of(spec, runner, f"Tuning the {target.method} design")
    bound = min(0.4 * levels, math.sqrt(levels / 5))
    crest = _LOWERED_CREST if target.peak_passes else _CREST
    knobs = {
        "rms": rms_knob(levels, math.sqrt((levels / crest) ** 2 - bound**2 / 3)),
        "tap_bound": bound_knob(levels, bound),
        "tilt": Knob(start=0.08, step=1.4, low=0.005, high=0.5),
        "expected_gain": Knob(start=0.985, step=1.006, low=0.8, high=1),
        "crest": Knob(start=1.65, step=1.08, low=0.5, high=4),
    }
    knobs = {name: knobs[name] for name in target.untuned}

    def build(setting: Setting) -> Transmitter:
        chosen = spec.with_design(**setting)
        if target.designs_each_trial:
            return Targeted(spec=chosen.replace(link=None))
        return SigmaDelta(design=solve_design(chosen, quickly=True))

    best = descend(bench, build, knobs)
    if target.designs_each_trial or target.max_taps is not None:
        return best.setting
    for count in tap_counts(len(Objective.of(spec).delays)):
        fewer = best.setting | {"max_taps": count}
        (margins,) = bench.measure([build(fewer)], best.margins.snr_db)
        if margins.score <= best.margins.score + _FREE_DB:
            return fewer
    return best.setting


def retune(bench: Bench, transmitter: SigmaDelta, snr_db: float | None = None) -> Found:
    """The best `rms` for a design whose taps stay as they are."""
    design = transmitter.design

    def build(setting: Setting) -> Transmitter:
        return transmitter.replace(design=design.replace(**setting))

    return descend(bench, build, {"rms": rms_knob(design.levels, design.drive)}, snr_db)


def tune_baseline(spec: Spec, kind: TunedBaseline, runner: Runner) -> Unshaped:
    """A baseline at the `rms` that is best for it."""
    return _tune_baseline(_essentials(spec), kind, runner)


@cached_on_spec
def _tune_baseline(spec: Spec, kind: TunedBaseline, runner: Runner) -> Unshaped:
    levels, bench = spec.modulator.levels, Bench.of(spec, runner, f"Tuning {kind}")
    share = {"unquantized_tuned": 0.4 * (levels - 1), "limit": 0.65 * (levels - 1)}
    if kind == "limit":
        # Each symbol time takes many passes over the array.
        block = -(-bench.scenario.block // 4)
        bench = replace(bench, scenario=bench.scenario.replace(block=block))

    def build(setting: Setting) -> Unshaped:
        return Unshaped(kind=kind, levels=levels, rms=setting["rms"])

    knob = rms_knob(levels, share.get(kind, levels / _CREST))
    return build(descend(bench, build, {"rms": knob}).setting)
