"""Lists every fixed-point design in a space, with its cost and its predicted loss."""

from collections.abc import Iterator, Sequence
from itertools import product

from sdchain.filters.designer import solve_design
from sdchain.link.workers import local_workers
from sdchain.records.array import Delay
from sdchain.records.design import Design
from sdchain.records.spec import FixedSpec
from sdchain.system.errors import InputError

from .loss_predictor import LossPredictor
from .reference import Reference
from .space import Candidate, CostFunction, Impossible, Space, residue_candidates, try_words
from .tuned_variants import TunedVariants


def list_candidates(
    reference: Reference, space: Space, predictor: LossPredictor, cost: CostFunction
) -> tuple[list[Candidate], list[Impossible]]:
    """All candidates in the space, sorted by rank, and the choices that give no design."""
    engine, candidates = reference.tracer.engine, list[Candidate]()
    variants = TunedVariants(reference) if reference.design.tuned else None
    orders = [(order,) * reference.spec.array.axes for order in space.order or ()]
    all_levels = space.levels or [reference.spec.modulator.levels]
    if variants:
        impossible: list[Impossible] = []
        designs = [
            design
            for levels in all_levels
            for design in variants.float_designs(levels, orders or None, space.max_taps)
        ]
    else:
        designs, impossible = _safe_designs(reference, all_levels, orders)
    jobs = list(product(designs, space.tap_words()))

    def candidates_for(design: Design, words: FixedSpec) -> Iterator[Candidate]:
        if variants is None:
            return residue_candidates(design, words, space, predictor.loss, cost)
        design, loss = variants.retuned(design)
        return residue_candidates(
            design, words, space, lambda fixed: loss + predictor.rounding_loss(fixed), cost
        )

    # Jobs with data_frac >= coef_frac share one cached tap search. Run each distinct search once,
    # in parallel, before the loop over all jobs.
    distinct_searches = {
        (id(d), w.coef_frac, min(w.data_frac, w.coef_frac), w.method): (d, w) for d, w in jobs
    }
    cost_error = None  # set if the cost function cannot build its core for some words
    with local_workers(engine.workers) as (executor, _):
        searched = executor.map(lambda job: try_words(*job), distinct_searches.values())
        for done, _ in enumerate(searched):
            engine.progress("Tap search", done + 1, len(distinct_searches))
        for done, (design, words) in enumerate(jobs):
            order = design.spec.modulator.order if design.spec else None
            choices = words.model_dump(include={"data_frac", "coef_frac", "method"})
            choices |= {"levels": design.levels, "order": order}
            if (fixed := try_words(design, words)) is None:
                impossible.append(Impossible(choices, "these taps leave no input amplitude"))
            else:
                try:
                    candidates += candidates_for(fixed, words)
                except InputError as error:
                    cost_error = str(error)
                    impossible.append(Impossible(choices, cost_error))
            engine.progress("Noise budget", done + 1, len(jobs))
    if cost_error and not candidates:
        raise InputError(cost_error)
    return sorted(candidates, key=lambda candidate: candidate.rank), impossible


def _safe_designs(
    reference: Reference, all_levels: Sequence[int], orders: Sequence[Delay]
) -> tuple[list[Design], list[Impossible]]:
    """The float design for each level count and order, and the combinations that have none."""
    spec, base = reference.spec, reference.spec.modulator
    designs, impossible = [], []
    for levels, order in product(all_levels, orders or [()]):
        other = spec.replace(modulator=base.replace(levels=levels, order=order or base.order))
        try:
            designs.append(reference.design if other == spec else solve_design(other))
        except InputError as error:
            impossible.append(
                Impossible({"levels": levels, "order": other.modulator.order}, str(error))
            )
    if not designs:
        raise InputError(impossible[-1].reason)
    return designs, impossible
