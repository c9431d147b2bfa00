"""Runs a word-length exploration, from the spec to the recommendation."""

import math
from dataclasses import replace
from functools import partial

from sdchain.envelope.measure import CornerTrials
from sdchain.envelope.result import judge_corners
from sdchain.envelope.search import EnvelopeScreen
from sdchain.link.aclr import validate_aclr_limit
from sdchain.link.engine import Engine
from sdchain.link.quality import EVM_LIMITS, EvmCheck, validate_evm_limit
from sdchain.link.scenario import LinkScenario
from sdchain.records.design import Design
from sdchain.records.envelope import NO_EVM_LIMIT, EnvelopeSpec
from sdchain.records.formats import input_word
from sdchain.records.spec import Spec
from sdchain.system.errors import InputError
from sdchain.tuning.envelope import MARGIN
from sdchain.tuning.figures import add_figures
from sdchain.wordlength.loss.statistic import Goal
from sdchain.wordlength.loss.tracer import unreachable_reason

from .candidates import list_candidates
from .evm import EvmLimit, with_trials_for_evm
from .loss_predictor import LossPredictor
from .reference import find_reference, one_design_spec
from .results import Confirmation, Exploration, verdict_on
from .selection import Selection
from .space import MAX_CANDIDATES, Candidate, CostFunction, Space


def run_exploration(
    spec: Spec,
    goal: Goal,
    space: Space,
    engine: Engine,
    trials: int | None,
    full_grid: bool,
    max_evm: float | None,
    min_aclr: float | None,
    cost: CostFunction,
) -> Exploration:
    """Design the float reference, list the candidates, choose one, and confirm it."""
    spec = original_spec = one_design_spec(spec)
    if min_aclr is not None:
        spec = _with_min_aclr(spec, min_aclr)
    _check_space(spec, space)
    if max_evm is not None:
        validate_evm_limit(spec.require_link(), max_evm)
    reference = find_reference(spec, engine, goal, trials)
    if max_evm is not None and trials is None:
        reference = with_trials_for_evm(reference, max_evm)
    evm = None if max_evm is None else EvmLimit(reference, max_evm)
    float_evm = evm.float_check if evm else None
    result = partial(
        Exploration,
        goal=goal,
        reference=reference.design,
        snr_db=reference.snr_db,
        trials=reference.tracer.trials,
        reference_evm=float_evm,
        curves={"float": reference.curve.points("float")},
    )
    if not math.isfinite(reference.snr_db):
        return result(space=space, reason=unreachable_reason(reference.curve))
    tracer, model = reference.tracer, spec.design.noise_model
    predictor = LossPredictor(
        reference.design, reference.snr_db, tracer.scenario, tracer.trials, goal, model
    )
    screen = None
    if spec.envelope:
        corners = CornerTrials.of(reference.spec, Engine(workers=engine.workers))
        limits = spec.envelope.tightened(MARGIN)
        screen = EnvelopeScreen(corners, limits.max_evm, limits.min_aclr)
        if screen.failure(reference.design):
            float_signoff = judge_corners(
                corners, reference.design, limits.max_evm, limits.min_aclr, explain=False
            )
            reason = (
                "no float design was found that meets the limits in every corner with a margin "
                f"for fixed-point errors: the best has {float_signoff.shortfall}"
            )
            return result(space=space, reason=reason)

    def meets_other_limits(design: Design) -> bool:
        if evm is not None and not evm.adds_little_evm(design):
            return False
        return not (screen and screen.failure(design))

    space = space.with_default_ranges(
        reference.design, predictor.loss, goal, meets_other_limits if evm or screen else None
    )
    _check_space(spec, space)
    candidates, impossible = list_candidates(reference, space, predictor, cost)
    selection = Selection(reference, candidates, evm, screen)
    if full_grid:
        selection.simulate(candidates, "Full grid")
    selection.simulate_front()
    confirmations, curves = selection.confirm()
    exploration = result(
        space=space,
        reason=_reason(goal, candidates, confirmations, float_evm),
        curves=curves,
        candidates=candidates,
        confirmations=confirmations,
        impossible=impossible,
    )
    if (design := exploration.design) is None:
        return exploration
    signoff = confirmations[-1].signoff
    figures = add_figures(design, engine, signoff).figures if design.tuned else None
    if original_spec.envelope is None:
        limit = max_evm or EVM_LIMITS[spec.require_link().qam]
        signoff = judge_corners(
            CornerTrials.of(original_spec, engine), design, limit, explain=False
        )
    return replace(
        exploration,
        figures=figures,
        signoff=signoff,
        has_envelope=bool(original_spec.envelope),
        given_rms=original_spec.design.rms,
    )


def _with_min_aclr(spec: Spec, min_aclr: float) -> Spec:
    """Add `min_aclr` to the spec's envelope. Without one, full load becomes the only corner."""
    scenario = LinkScenario.of(spec)
    validate_aclr_limit(scenario, min_aclr)
    envelope = spec.envelope or EnvelopeSpec(
        max_evm=NO_EVM_LIMIT, users=(scenario.users,), allocation=(1,)
    )
    return spec.replace(envelope=envelope.replace(min_aclr=min_aclr))


def _check_space(spec: Spec, space: Space) -> None:
    if space.order and spec.design.method not in ("sector", "users", "bandstop"):
        raise InputError(f"order: method {spec.design.method!r} has no order to explore")
    if space.max_taps and not spec.design.tuned:
        raise InputError('max_taps: only a design with drive = "tuned" has a set number of taps')
    if space.size > MAX_CANDIDATES:
        raise InputError(f"the ranges give {space.size:,} candidates; at most {MAX_CANDIDATES:,}")
    input_word(max(space.levels or [spec.modulator.levels]), max(space.data_frac or [0]))


def _reason(
    goal: Goal,
    candidates: list[Candidate],
    confirmations: list[Confirmation],
    float_evm: EvmCheck | None,
) -> str:
    """The sentence that says why a candidate was recommended, or why none was."""
    limit = f"{goal.max_loss:g} dB at a BER of {goal.at_ber:g}"
    more = "more loss"
    if float_evm is not None:
        limit, more = f"{limit}, with an EVM within {float_evm.max_evm:g}%", "more loss or EVM"
    if confirmations:
        last = confirmations[-1]
        if verdict_on(last, goal) == "pass":
            if last.signoff is not None:
                limit += ", and to keep the envelope"
            return f"{last.candidate} is the cheapest shown to lose at most {limit}"
        return (
            f"no choice stayed within {limit} on fresh seeds: the last, {last.candidate}, {last}; "
            f"use more trials, or allow {more}"
        )
    if not candidates:
        return "no taps in these ranges leave any input amplitude; allow more fraction bits"
    if float_evm is not None and float_evm.verdict == "fail":
        remedy = "a lower design.at_ber, " if candidates[0].design.tuned else ""
        return (
            f"the float design's own EVM is {float_evm}, beyond the {float_evm.max_evm:g}% "
            f"allowed, and no candidate was shown to do better; try {remedy}more levels or "
            "smaller impairments"
        )
    if failed := [c.failed_corner for c in candidates if c.failed_corner]:
        best = min(failed, key=lambda corner: corner.excess)
        return f"no candidate within {limit} keeps the envelope: the nearest has {best}"
    if any(verdict_on(candidate, goal) == "undecided" for candidate in candidates):
        return f"the trials are too few to show that any candidate is within {limit}; use more"
    return f"no candidate in these ranges is within {limit}; allow more fraction bits or {more}"
