"""An exploration from its spec to its recommendation."""

import math
from functools import partial
from itertools import product
from typing import Any

from sdchain.filters.designer import solve_design
from sdchain.link.engine import Engine
from sdchain.link.workers import local_workers
from sdchain.records.design import Design
from sdchain.records.formats import input_word
from sdchain.records.spec import Spec
from sdchain.system.errors import InputError
from sdchain.wordlength.loss.meter import shortfall
from sdchain.wordlength.loss.statistic import Goal

from .forecast import Forecast
from .reference import Reference, find_reference, one_design_spec
from .results import Confirmation, Exploration
from .selection import Selection
from .space import MAX_CANDIDATES, Candidate, Space, try_words, with_residues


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
    candidates = _candidates(reference, space, forecast)
    selection = Selection(reference, candidates)
    if full_grid:
        selection.simulate(candidates, "Full grid")
    selection.survey_front()
    confirmations, curves = selection.confirm()
    return result(
        space=space,
        reason=_reason(goal, candidates, confirmations),
        curves=curves,
        candidates=candidates,
        confirmations=confirmations,
    )


def _check(spec: Spec, space: Space) -> None:
    if space.order and spec.design.method not in ("sector", "users", "bandstop"):
        raise InputError(f"order: method {spec.design.method!r} has no order to explore")
    if space.size > MAX_CANDIDATES:
        raise InputError(f"the ranges give {space.size:,} candidates; at most {MAX_CANDIDATES:,}")
    input_word(max(space.levels or [spec.modulator.levels]), max(space.data_frac or [0]))


def _float_designs(reference: Reference, space: Space) -> list[Design]:
    """The reference's spec at each order and level count, less those that leave no amplitude."""
    spec, designs, refusal = reference.spec, [], None
    orders: list[Any] = [(order,) * spec.array.axes for order in space.order or ()]
    own = spec.modulator
    for levels, order in product(space.levels or [own.levels], orders or [own.order]):
        other = spec.replace(modulator=own.replace(levels=levels, order=order))
        try:
            designs.append(reference.design if other == spec else solve_design(other))
        except InputError as error:
            refusal = error
    if refusal and not designs:
        raise refusal
    return designs


def _candidates(reference: Reference, space: Space, forecast: Forecast) -> list[Candidate]:
    """Every design in the space that has some amplitude, by rank."""
    engine, candidates = reference.meter.engine, list[Candidate]()
    jobs = list(product(_float_designs(reference, space), space.tap_words()))
    # Longer inputs than taps share one search, so the first job of each kind runs before the rest.
    firsts = {
        (id(d), w.coef_frac, min(w.data_frac, w.coef_frac), w.method): (d, w) for d, w in jobs
    }
    with local_workers(engine.workers) as (executor, _):
        for done, _ in enumerate(executor.map(lambda job: try_words(*job), firsts.values())):
            engine.progress("Tap search", done + 1, len(firsts))
        for done, (design, words) in enumerate(jobs):
            if fixed := try_words(design, words):
                candidates += with_residues(fixed, words, space, forecast.loss)
            engine.progress("Noise budget", done + 1, len(jobs))
    return sorted(candidates, key=lambda candidate: candidate.rank)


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
