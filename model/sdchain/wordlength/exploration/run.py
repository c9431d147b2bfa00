"""An exploration from its spec to its recommendation."""

import math
from dataclasses import replace
from functools import partial

from sdchain.link.engine import Engine
from sdchain.records.formats import input_word
from sdchain.records.spec import Spec
from sdchain.system.errors import InputError
from sdchain.tuning.bench import Runner
from sdchain.tuning.figures import measure_figures
from sdchain.wordlength.loss.meter import shortfall
from sdchain.wordlength.loss.statistic import Goal

from .candidates import list_candidates
from .forecast import Forecast
from .reference import find_reference, one_design_spec
from .results import Confirmation, Exploration
from .selection import Selection
from .space import MAX_CANDIDATES, Candidate, Space


def run_exploration(
    spec: Spec, goal: Goal, space: Space, engine: Engine, trials: int | None, full_grid: bool
) -> Exploration:
    spec = one_design_spec(spec)
    _check(spec, space)
    reference = find_reference(spec, engine, goal, trials)
    result = partial(
        Exploration,
        goal=goal,
        reference=reference.design,
        snr_db=reference.snr_db,
        trials=reference.meter.trials,
    )
    if not math.isfinite(reference.snr_db):
        curves = {"float": reference.curve.points("float")}
        return result(space=space, reason=shortfall(reference.curve), curves=curves)
    meter, model = reference.meter, spec.design.noise_model
    forecast = Forecast(
        reference.design, reference.snr_db, meter.scenario, meter.trials, goal, model
    )
    space = space.completed(reference.design, forecast.loss, goal)
    _check(spec, space)
    candidates = list_candidates(reference, space, forecast)
    selection = Selection(reference, candidates)
    if full_grid:
        selection.simulate(candidates, "Full grid")
    selection.survey_front()
    confirmations, curves = selection.confirm()
    found = result(
        space=space,
        reason=_reason(goal, candidates, confirmations),
        curves=curves,
        candidates=candidates,
        confirmations=confirmations,
    )
    if (design := found.design) and design.tuned:
        runner = Runner(engine.workers, engine.progress)
        return replace(found, figures=measure_figures(design, runner))
    return found


def _check(spec: Spec, space: Space) -> None:
    if space.order and spec.design.method not in ("sector", "users", "bandstop"):
        raise InputError(f"order: method {spec.design.method!r} has no order to explore")
    if space.max_taps and not spec.design.tuned:
        raise InputError('max_taps: only a design with drive = "tuned" has a set number of taps')
    if space.size > MAX_CANDIDATES:
        raise InputError(f"the ranges give {space.size:,} candidates; at most {MAX_CANDIDATES:,}")
    input_word(max(space.levels or [spec.modulator.levels]), max(space.data_frac or [0]))


def _reason(goal: Goal, candidates: list[Candidate], confirmations: list[Confirmation]) -> str:
    limit = f"{goal.max_loss:g} dB at a BER of {goal.at_ber:g}"
    if confirmations:
        last = confirmations[-1]
        if last.loss.verdict(goal.max_loss) == "pass":
            return f"{last.candidate} is the cheapest shown to lose at most {limit}"
        return (
            f"no choice stayed within {limit} on fresh seeds: the last, {last.candidate}, lost "
            f"{last.loss}; use more trials, or allow more loss"
        )
    if not candidates:
        return "no taps in these ranges leave any input amplitude; allow more fraction bits"
    if any(c.loss and c.loss.verdict(goal.max_loss) == "undecided" for c in candidates):
        return f"the trials are too few to show that any candidate is within {limit}; use more"
    return f"no candidate in these ranges is within {limit}; allow more fraction bits or more loss"
