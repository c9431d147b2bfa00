"""Runs the tap search for a design: picks the delays, and keeps rounded taps if they are best."""

from functools import lru_cache

import numpy as np

from sdchain.filters.objective import Objective
from sdchain.records.array import Delay
from sdchain.records.design import Design, FixedTap, Tap
from sdchain.records.spec import FixedSpec, Spec
from sdchain.system.errors import InputError
from sdchain.system.limits import MAX_LEVELS

from .annealing import GridProblem, search_grid
from .ridge import search_ridge

# With more fraction bits than this, a search gains nothing over rounding.
_MAX_SEARCH_FRAC = 24


def searched_taps(
    design: Design, spec: Spec | None, words: FixedSpec, rounded: list[FixedTap]
) -> list[FixedTap]:
    """The best integer taps found for the spec's objective, or `rounded` if none are better.

    An optimized design may use every delay up to its order. A closed-form design may use the delays
    up to its longest one. Taps that are already exact at `coef_frac` are kept.
    """
    coef_frac, budget = words.coef_frac, words.max_adders
    if spec is None or not (spec.design.azimuth or spec.design.users):
        raise InputError(
            "method 'search' needs to know whom the design serves, and this one records no sector "
            "or users; give `sdchain fix` --azimuth LOW HIGH (and --elevation, if planar)"
        )
    order = spec.modulator.order if spec.design.optimized else design.longest_delay
    modulator = {"levels": design.levels, "order": order, "subarray": design.subarray}
    spec = Spec.parse({"array": design.array, "modulator": modulator, "design": spec.design})
    if design.tuned:
        return _search_tuned(design, spec, words)
    data_frac = min(words.data_frac, coef_frac)
    return list(_search(design.taps, tuple(rounded), spec, coef_frac, data_frac, budget))


def _search_tuned(design: Design, spec: Spec, words: FixedSpec) -> list[FixedTap]:
    """Search a tuned design's taps. No delay is added, since the tuner limited their number."""
    taps = sorted((tap for tap in design.taps if tap.value), key=lambda tap: tap.delay)
    if not taps:
        return []
    delays, frac = tuple(tap.delay for tap in taps), min(words.coef_frac, _MAX_SEARCH_FRAC)
    exact = np.array([tap.value for tap in taps])
    if np.abs(exact).max() > MAX_LEVELS**2:
        raise InputError("the taps are far beyond any number of levels; use method 'round'")
    spec = spec.with_tuned_drive(method="users" if spec.design.serves_users else "sector")
    form = Objective.of(spec, delays).form
    found = search_ridge(form, exact, frac, words.max_adders)
    return _to_fixed_taps(delays, found.astype(object) << (words.coef_frac - frac))


def _to_fixed_taps(delays: tuple[Delay, ...], parts: np.ndarray) -> list[FixedTap]:
    pairs = zip(delays, parts.reshape(-1, 2).tolist(), strict=True)
    return [FixedTap(delay=delay, re=re, im=im) for delay, (re, im) in pairs if re or im]


@lru_cache(maxsize=512)
def _search(
    taps: tuple[Tap, ...],
    rounded: tuple[FixedTap, ...],
    spec: Spec,
    coef_frac: int,
    data_frac: int,
    budget: int | None,
) -> tuple[FixedTap, ...]:
    delays = tuple(sorted({*Objective.of(spec).delays, *(tap.delay for tap in taps)}))
    if not delays:
        return ()
    objective = Objective.of(spec, delays)
    exact = _to_parts(taps, delays).astype(np.float64).view(np.complex128)
    problem = GridProblem(objective, coef_frac, data_frac, budget)
    nearest = _to_parts(rounded, delays)
    if np.isfinite(problem.cost(nearest)) and np.array_equal(problem.taps(nearest), exact):
        return rounded
    frac = min(coef_frac, _MAX_SEARCH_FRAC)
    found = search_grid(GridProblem(objective, frac, data_frac, budget), exact)
    parts = found.astype(object) << (coef_frac - frac)
    if problem.cost(nearest) <= problem.cost(parts):
        return rounded
    return tuple(_to_fixed_taps(delays, parts))


def _to_parts(taps: tuple[Tap | FixedTap, ...], delays: tuple[Delay, ...]) -> np.ndarray:
    """Re and Im of the tap at each delay in turn, as Python numbers so that none overflows."""
    values = {tap.delay: (tap.re, tap.im) for tap in taps}
    return np.array([part for delay in delays for part in values.get(delay, (0, 0))], dtype=object)
