"""A tuned design's fixed-point form, chosen on the simulated link."""

import math

from sdchain.filters.designer import solve_design
from sdchain.link.engine import Engine
from sdchain.quantize.cost import hardware_cost
from sdchain.quantize.fixing import apply_words
from sdchain.records.design import Design
from sdchain.records.spec import TUNABLE, FixedSpec, Spec

from .descent import descend
from .figures import as_built, link_spec
from .simpler import at_like_overload, simpler_specs, tap_energy
from .trials import TuningTrials
from .tuner import retune

_FAIR_DB = 0.1  # the most SNR that is given up for cheaper hardware
_BOUND_FACTORS = (1.0, 0.85)
_PLAIN_LINK = {"weights": "noise", "peak_passes": 0} | dict.fromkeys(TUNABLE)


def fix_tuned(design: Design, words: FixedSpec, sector: Spec | None, engine: Engine) -> Design:
    """`apply_words`, whose search also tries lower orders and fewer taps, and retunes `rms`.

    Of the integer taps that are about as good as the best, the cheapest are taken. Nothing is
    simulated if the design records no link, or its spec sets `rms`, or another `sector` is given.
    """
    plain, spec = apply_words(design, words, sector), link_spec(design)
    if words.method == "round" or sector or spec is None or spec.design.rms is not None:
        return plain
    trials = TuningTrials.of(spec, engine, "Searching for integer taps")
    forms = [plain.fixed, *(apply_words(other, words).fixed for other in _simpler(design, spec))]
    candidates = [at_like_overload(design.replace(fixed=f), design) for f in dict.fromkeys(forms)]
    candidates.sort(key=lambda candidate: hardware_cost(candidate).total)
    snr_db = descend(trials, lambda _: as_built(plain), {}).snr_db
    scores = [margins.score for margins in trials.measure(list(map(as_built, candidates)), snr_db)]
    chosen = next(c for c, s in zip(candidates, scores, strict=True) if s <= min(scores) + _FAIR_DB)
    return chosen.replace(**retune(trials, as_built(chosen), snr_db).setting)


def _simpler(design: Design, spec: Spec) -> list[Design]:
    """The designs of this spec with as high an order or lower, and as many taps or fewer."""
    if not spec.design.tuned:
        return []
    spec = spec.with_design(**_PLAIN_LINK | {"rms": design.rms, "max_taps": len(design.taps)})
    norm = math.sqrt(tap_energy(design.replace(fixed=None)))
    return [
        solve_design(other, quickly=True)
        for factor in _BOUND_FACTORS
        for other in simpler_specs(spec.with_design(tap_bound=norm * factor))
    ]
