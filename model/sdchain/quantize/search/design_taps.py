"""The tap search as a design meets it: which taps may move, and when rounding stands."""

from functools import lru_cache

import numpy as np

from sdchain.filters.objective import Objective
from sdchain.records.array import Delay
from sdchain.records.design import Design, FixedTap, Tap
from sdchain.records.spec import FixedSpec, Spec
from sdchain.system.errors import InputError

from .annealing import GridProblem, search_grid

# Beyond this, rounding loses nothing that a search could win back.
_FINEST_FRAC = 24


def searched_taps(
    design: Design, spec: Spec | None, words: FixedSpec, rounded: list[FixedTap]
) -> list[FixedTap]:
    """The best integer taps found for the spec's objective, or `rounded` if none are better.

    An optimized design may use every delay up to its order, and a closed form those up to its own
    longest. Taps that already lie on the grid are kept, since quantizing them loses nothing.
    """
    coef_frac, budget = words.coef_frac, words.max_adders
    if spec is None or not (spec.design.azimuth or spec.design.users):
        raise InputError(
            "method 'search' needs to know whom the design serves, and this one records no sector "
            "or users; give `sdchain fix` --azimuth LOW HIGH (and --elevation, if planar)"
        )
    optimized = spec.design.method in ("sector", "users")
    order = spec.modulator.order if optimized else design.longest_delay
    modulator = {"levels": design.levels, "order": order, "subarray": design.subarray}
    spec = Spec.parse({"array": design.array, "modulator": modulator, "design": spec.design})
    data_frac = min(words.data_frac, coef_frac)
    return list(_search(design.taps, tuple(rounded), spec, coef_frac, data_frac, budget))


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
    exact = _spread(taps, delays).astype(np.float64).view(np.complex128)
    problem, nearest = (
        GridProblem(objective, coef_frac, data_frac, budget),
        _spread(rounded, delays),
    )
    if np.isfinite(problem.cost(nearest)) and np.array_equal(problem.taps(nearest), exact):
        return rounded
    frac = min(coef_frac, _FINEST_FRAC)
    found = search_grid(GridProblem(objective, frac, data_frac, budget), exact)
    parts = found.astype(object) << (coef_frac - frac)
    if problem.cost(nearest) <= problem.cost(parts):
        return rounded
    pairs = zip(delays, parts.reshape(-1, 2).tolist(), strict=True)
    return tuple(FixedTap(delay=delay, re=re, im=im) for delay, (re, im) in pairs if re or im)


def _spread(taps: tuple[Tap | FixedTap, ...], delays: tuple[Delay, ...]) -> np.ndarray:
    """Re and Im at each delay in turn, as Python numbers, which hold any width."""
    values = {tap.delay: (tap.re, tap.im) for tap in taps}
    return np.array([part for delay in delays for part in values.get(delay, (0, 0))], dtype=object)
