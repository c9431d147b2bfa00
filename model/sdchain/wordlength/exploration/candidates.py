"""Every fixed-point design in a space, with its cost and its predicted loss."""

from collections.abc import Iterator
from itertools import product

from sdchain.filters.designer import solve_design
from sdchain.link.workers import local_workers
from sdchain.records.design import Design
from sdchain.records.spec import FixedSpec
from sdchain.system.errors import InputError

from .forecast import Forecast
from .reference import Reference
from .space import Candidate, Space, try_words, with_residues
from .tuned_variants import TunedVariants


def list_candidates(reference: Reference, space: Space, forecast: Forecast) -> list[Candidate]:
    """Every design in the space that has some amplitude, by rank."""
    engine, candidates = reference.tracer.engine, list[Candidate]()
    variants = TunedVariants(reference) if reference.design.tuned else None
    jobs = list(product(_float_designs(reference, space, variants), space.tap_words()))

    def priced(design: Design, words: FixedSpec) -> Iterator[Candidate]:
        if variants is None:
            return with_residues(design, words, space, forecast.loss)
        design, loss = variants.retuned(design)
        return with_residues(design, words, space, lambda d: loss + forecast.rounding_loss(d))

    # Longer inputs than taps share one search, so the first job of each kind runs before the rest.
    firsts = {
        (id(d), w.coef_frac, min(w.data_frac, w.coef_frac), w.method): (d, w) for d, w in jobs
    }
    with local_workers(engine.workers) as (executor, _):
        for done, _ in enumerate(executor.map(lambda job: try_words(*job), firsts.values())):
            engine.progress("Tap search", done + 1, len(firsts))
        for done, (design, words) in enumerate(jobs):
            if fixed := try_words(design, words):
                candidates += priced(fixed, words)
            engine.progress("Noise budget", done + 1, len(jobs))
    return sorted(candidates, key=lambda candidate: candidate.rank)


def _float_designs(
    reference: Reference, space: Space, variants: TunedVariants | None
) -> list[Design]:
    """The reference's spec at each order and level count, less those that leave no amplitude."""
    spec, designs, refusal = reference.spec, [], None
    orders = [(order,) * spec.array.axes for order in space.order or ()] or None
    own, all_levels = spec.modulator, space.levels or [spec.modulator.levels]
    if variants:
        return [d for m in all_levels for d in variants.float_designs(m, orders, space.max_taps)]
    for levels, order in product(all_levels, orders or [()]):
        other = spec.replace(modulator=own.replace(levels=levels, order=order or own.order))
        try:
            designs.append(reference.design if other == spec else solve_design(other))
        except InputError as error:
            refusal = error
    if refusal and not designs:
        raise refusal
    return designs
