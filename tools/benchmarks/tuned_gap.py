"""Measure the gain over the tuned sector design of two ideas that sdchain does not offer.

Each is tuned on the tuner's trials, and measured by counting errors on those of `tuned.py`.
Arguments choose among that script's settings.
"""

import math
import sys

import numpy as np
from tuned import SETTINGS, setting_spec

from sdchain import Design, Spec
from sdchain.filters.bounded import with_ridge
from sdchain.filters.designer import assemble, solve_design
from sdchain.filters.objective import Objective
from sdchain.link.engine import Engine
from sdchain.link.stages.drive import DrivenBlock
from sdchain.link.transmitters import SigmaDelta
from sdchain.link.trial import Trial
from sdchain.tuning.descent import Build, Parameter, Setting, descend
from sdchain.tuning.trials import TuningTrials
from sdchain.tuning.tuner import rms_parameter, tune
from sdchain.wordlength.loss.statistic import Goal, loss_between
from sdchain.wordlength.loss.tracer import CurveTracer

Idea = tuple[Build, dict[str, Parameter]]


def free_taps(spec: Spec, design: Design) -> Idea:
    """Tune every tap freely, along the noise form's eigenvectors, scaled to add equal noise."""
    assert spec.design.tap_bound is not None
    objective = Objective.of(spec)
    start, ridge = with_ridge(objective.form, spec.design.tap_bound)
    values, vectors = np.linalg.eigh(
        objective.form[1:, 1:].real if objective.symmetric else objective.form[1:, 1:]
    )
    strides = vectors * np.sqrt(objective.noise(start).mean() / (values + ridge))
    if not objective.symmetric:
        strides = np.concatenate([strides, 1j * strides], axis=1)
    names = [f"direction {n}" for n in range(strides.shape[1])]

    def build(setting: Setting) -> SigmaDelta:
        taps = start + strides @ np.log([setting[name] for name in names])
        driven = spec.with_design(rms=setting["rms"])
        return SigmaDelta(design=assemble(driven, zip(objective.delays, taps, strict=True)))

    return build, dict.fromkeys(names, Parameter(start=1, step=1.15, low=0.1, high=10))


class Adaptive(SigmaDelta):
    """Multiplies each trial's drive power by (`typical` / its total beam power) ** `slope`."""

    slope: float = 0
    typical: float = 1

    def drive(self, trial: Trial, snr_db: float) -> DrivenBlock:
        weights, block, scale = super().drive(trial, snr_db)
        scale *= (self.typical / trial.beam_power.sum()) ** (self.slope / 2)
        return DrivenBlock(weights, block, scale)


def adaptive_drive(spec: Spec, design: Design) -> Idea:
    """Give each trial its own `rms`, which rises or falls with the quality of its channel."""
    scenario = TuningTrials.of(spec, Engine(), "").scenario
    typical = float(np.median([Trial(scenario, n).beam_power.sum() for n in range(50)]))

    def build(setting: Setting) -> Adaptive:
        driven = design.replace(rms=setting["rms"])
        return Adaptive(design=driven, slope=math.log(setting["slope"]), typical=typical)

    return build, {"slope": Parameter(start=1, step=1.06, low=0.5, high=2)}


def compare_ideas(name: str) -> None:
    spec = tune(setting_spec(name), Engine())
    design, trials = solve_design(spec), TuningTrials.of(spec, Engine(), "")
    tracer, plain = CurveTracer.of(spec, Engine(), Goal()), SigmaDelta(design=design)
    reference = tracer.locate(lambda _: plain, spec.require_link().snr_db, "")
    print(f"{SETTINGS[name][:6]}: {reference.crossing:.2f} dB")
    for idea in (free_taps, adaptive_drive):
        build, parameters = idea(spec, design)
        parameters["rms"] = rms_parameter(design.levels, design.drive)
        best = build(descend(trials, build, parameters, reference.crossing).setting)
        (curve,) = tracer.follow([(lambda _, best=best: best, reference.crossing)], "")
        print(f"  {idea.__name__} gains {loss_between(curve, reference)}", flush=True)


if __name__ == "__main__":
    for setting in sys.argv[1:] or SETTINGS:
        compare_ideas(setting)
