"""Chooses the drive level, the bound on the taps and their number, by simulating the link."""

import math
from dataclasses import replace

from sdchain.filters.designer import solve_design
from sdchain.filters.objective import Objective
from sdchain.link.baselines import Baseline, RangeLimit, Unquantized
from sdchain.link.engine import Engine
from sdchain.link.propagation.table import cached_on_spec
from sdchain.link.transmitters import SigmaDelta, Transmitter, UserTargeted
from sdchain.records.formats import input_full_scale
from sdchain.records.spec import Spec
from sdchain.system.errors import InputError

from .descent import Evaluation, Parameter, Setting, descend
from .trials import TuningTrials

_NEGLIGIBLE_DB = 0.03  # fewer taps are preferred if they cost no more SNR than this
_CREST = 2.8  # standard deviations, at which one Gaussian sample in a hundred overloads
_LOWERED_CREST = 2.2  # the same, after the precoder has lowered the peaks


def rms_parameter(levels: int, start: float) -> Parameter:
    return Parameter(start=start, step=1.04, low=levels / 100, high=input_full_scale(levels))


def bound_parameter(levels: int, start: float) -> Parameter:
    return Parameter(start=start, step=1.12, low=0.05, high=levels)


def sizes_to_try(limit: int) -> list[int]:
    """The tap counts or orders to try: 1, 2, 3, 4, 6, 8, 12, ..., below `limit`."""
    counts = {factor << shift for factor in (1, 3) for shift in range(limit.bit_length())}
    return sorted(count for count in counts if count < limit)


def tune(spec: Spec, engine: Engine) -> Spec:
    """Tune the drive, and return the spec with its unset keys filled in, if it has any.

    If users are drawn, the best delays differ from trial to trial, so `max_taps` is left unset.
    """
    if not spec.design.untuned:
        return spec
    if spec.link is None:
        raise InputError(
            "design.drive: 'tuned' finds the drive by simulating a [link] table, and the spec has "
            f"none; add one, or give {' and '.join(spec.design.untuned)} in [design]"
        )
    return spec.with_design(**_tune(_tuning_inputs(spec), engine))


def _tuning_inputs(spec: Spec) -> Spec:
    """The spec without the keys that tuning ignores, so that equal problems share a cache entry."""
    ignored = {"snr_db": 0, "schemes": None, "target_errors": None, "precision": None}
    spec = spec.replace(fixed=None, envelope=None, link=spec.require_link().replace(**ignored))
    return spec.with_design(snr_db=None)


@cached_on_spec
def _tune(spec: Spec, engine: Engine) -> Setting:
    target, levels = spec.design, spec.modulator.levels
    trials = TuningTrials.of(spec, engine, f"Tuning the {target.method} design")
    bound = min(0.4 * levels, math.sqrt(levels / 5))
    crest = _LOWERED_CREST if target.peak_passes else _CREST
    parameters = {
        "rms": rms_parameter(levels, math.sqrt((levels / crest) ** 2 - bound**2 / 3)),
        "tap_bound": bound_parameter(levels, bound),
        "tilt": Parameter(start=0.08, step=1.4, low=0.005, high=0.5),
        "expected_gain": Parameter(start=0.985, step=1.006, low=0.8, high=1),
        "crest": Parameter(start=1.65, step=1.08, low=0.5, high=4),
    }
    parameters = {name: parameters[name] for name in target.untuned}

    def build(setting: Setting) -> Transmitter:
        chosen = spec.with_design(**setting)
        if target.designs_each_trial:
            return UserTargeted(spec=chosen.replace(link=None))
        return SigmaDelta(design=solve_design(chosen, quickly=True))

    best = descend(trials, build, parameters)
    if target.designs_each_trial or target.max_taps is not None:
        return best.setting
    for count in sizes_to_try(len(Objective.of(spec).delays)):
        fewer = best.setting | {"max_taps": count}
        (margins,) = trials.measure([build(fewer)], best.margins.snr_db)
        if margins.score <= best.margins.score + _NEGLIGIBLE_DB:
            return fewer
    return best.setting


def retune(
    trials: TuningTrials, transmitter: SigmaDelta, snr_db: float | None = None
) -> Evaluation:
    """The best `rms` for a design whose taps stay as they are."""
    design = transmitter.design

    def build(setting: Setting) -> Transmitter:
        return transmitter.replace(design=design.replace(**setting))

    return descend(trials, build, {"rms": rms_parameter(design.levels, design.drive)}, snr_db)


def tune_baseline(spec: Spec, name: str, kind: type[Baseline], engine: Engine) -> Baseline:
    """The baseline of this class at the `rms` that is best for it."""
    return _tune_baseline(_tuning_inputs(spec), name, kind, engine)


@cached_on_spec
def _tune_baseline(spec: Spec, name: str, kind: type[Baseline], engine: Engine) -> Baseline:
    levels, trials = spec.modulator.levels, TuningTrials.of(spec, engine, f"Tuning {name}")
    starts: dict[type[Baseline], float] = {
        Unquantized: 0.4 * (levels - 1),
        RangeLimit: 0.65 * (levels - 1),
    }
    if kind is RangeLimit:
        # This baseline solves a least-squares problem for each vector, so use shorter blocks.
        block = math.ceil(trials.scenario.block / 4)
        trials = replace(trials, scenario=trials.scenario.replace(block=block))

    def build(setting: Setting) -> Baseline:
        return kind(levels=levels, rms=setting["rms"])

    parameter = rms_parameter(levels, starts.get(kind, levels / _CREST))
    return build(descend(trials, build, {"rms": parameter}).setting)
