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
from .space import Candidate, Impossible, Price, Space, try_words, with_residues
from .tuned_variants import TunedVariants


def list_candidates(
    reference: Reference, space: Space, forecast: Forecast, cost: Price
) -> tuple[list[Candidate], list[Impossible]]:
    """Every design in the space by rank, and the choices that give no design."""
    engine, candidates = reference.tracer.engine, list[Candidate]()
    variants = TunedVariants(reference) if reference.design.tuned else None
    designs, impossible = _float_designs(reference, space, variants)
    jobs = list(product(designs, space.tap_words()))

    def priced(design: Design, words: FixedSpec) -> Iterator[Candidate]:
        if variants is None:
            return with_residues(design, words, space, forecast.loss, cost)
        design, loss = variants.retuned(design)
        return with_residues(design, words, space, lambda d: loss + forecast.rounding_loss(d), cost)

    # Longer inputs than taps share one search, so the first job of each kind runs before the rest.
    firsts = {
        (id(d), w.coef_frac, min(w.data_frac, w.coef_frac), w.method): (d, w) for d, w in jobs
    }
    refusal = None  # why the core that is priced cannot be built with some words
    with local_workers(engine.workers) as (executor, _):
        for done, _ in enumerate(executor.map(lambda job: try_words(*job), firsts.values())):
            engine.progress("Tap search", done + 1, len(firsts))
        for done, (design, words) in enumerate(jobs):
            order = design.spec.modulator.order if design.spec else None
            choices = words.model_dump(include={"data_frac", "coef_frac", "method"})
            choices |= {"levels": design.levels, "order": order}
            if (fixed := try_words(design, words)) is None:
                impossible.append(Impossible(choices, "these taps leave no input amplitude"))
            else:
                try:
                    candidates += priced(fixed, words)
                except InputError as error:
                    impossible.append(Impossible(choices, refusal := str(error)))
            engine.progress("Noise budget", done + 1, len(jobs))
    if refusal and not candidates:
        raise InputError(refusal)
    return sorted(candidates, key=lambda candidate: candidate.rank), impossible


def _float_designs(
    reference: Reference, space: Space, variants: TunedVariants | None
) -> tuple[list[Design], list[Impossible]]:
    """The reference's spec at each order and level count, and those that leave no amplitude."""
    spec, designs, impossible = reference.spec, [], []
    orders = [(order,) * spec.array.axes for order in space.order or ()] or None
    own, all_levels = spec.modulator, space.levels or [spec.modulator.levels]
    if variants:
        return [
            d for m in all_levels for d in variants.float_designs(m, orders, space.max_taps)
        ], []
    for levels, order in product(all_levels, orders or [()]):
        other = spec.replace(modulator=own.replace(levels=levels, order=order or own.order))
        try:
            designs.append(reference.design if other == spec else solve_design(other))
        except InputError as error:
            impossible.append(
                Impossible({"levels": levels, "order": other.modulator.order}, str(error))
            )
    if not designs:
        raise InputError(impossible[-1].reason)
    return designs, impossible
