"""From a spec's list of schemes to the engine's points, and from their counts to curves."""

from functools import lru_cache
from typing import cast, get_args

from sdchain.filters.designer import design_modulator
from sdchain.quantize.fixing import apply_words
from sdchain.records.design import Design
from sdchain.records.spec import Baseline, Scheme, Spec
from sdchain.system.errors import InputError

from .channel import Scenario
from .engine import Engine, Point, StopRule
from .results import BerResult, make_curve
from .transmitters import SigmaDelta, Targeted, Transmitter, Unshaped

FIXED_SUFFIX = "_fixed"


def measure(
    spec: Spec, engine: Engine, design: Design | None = None, stage: str = "BER"
) -> BerResult:
    """Run every point of the spec's `[link]` on `engine`."""
    link, scenario = spec.require_link(), Scenario.of(spec)
    engine.progress(stage, 0, 1)
    plan = plan_points(spec, design)
    points = [point for curve in plan.values() for point in curve]
    counts = iter(engine.run(scenario, points, StopRule.of(link), stage))
    curves = (
        make_curve(scheme, link.snr_db, [next(counts) for _ in curve], scenario.trial_bits)
        for scheme, curve in plan.items()
    )
    return BerResult(spec=spec, points=tuple(point for curve in curves for point in curve))


def plan_points(spec: Spec, design: Design | None = None) -> dict[str, list[Point]]:
    """For each scheme and fixed-point twin, a point at each SNR.

    A given `design` stands for the spec's own method at every SNR, with its own fixed-point form.
    """
    link, method = spec.require_link(), spec.design.method
    schemes: tuple[Scheme, ...] = link.schemes or ("unquantized", "direct", method)
    if design is not None:
        if (design.array, design.levels) != (spec.array, spec.modulator.levels):
            raise InputError(
                "the design and the spec must have the same array and levels: the design has "
                f"{design.array} levels={design.levels}, and the spec {spec.array} "
                f"levels={spec.modulator.levels}"
            )
        if spec.design.designs_each_trial:
            raise InputError(
                "one design cannot serve users that are drawn anew for each trial; "
                "remove design.azimuth, so that the link serves design.users"
            )
        schemes = schemes if method in schemes else (*schemes, method)
    curves: dict[str, list[Point]] = {}
    for scheme in schemes:
        for snr_db in link.snr_db:
            if design is not None and scheme == method:
                transmitters = twins(design, design.spec or spec)
            else:
                transmitters = _transmitters(spec, scheme, snr_db)
            for suffix, transmitter in zip(("", FIXED_SUFFIX), transmitters, strict=False):
                point = Point(transmitter=transmitter, snr_db=snr_db)
                curves.setdefault(scheme + suffix, []).append(point)
    return curves


def twins(design: Design, spec: Spec) -> list[Transmitter]:
    """The float transmitter and, if there is one, the fixed, weighted by the spec's noise model."""
    model = spec.design.noise_model
    bare = design.replace(spec=None, versions=None)
    floating = SigmaDelta(design=bare.replace(fixed=None), noise_model=model)
    fixed = [SigmaDelta(design=bare, fixed=True, noise_model=model)] if design.fixed else []
    return [floating, *fixed]


def _transmitters(spec: Spec, scheme: Scheme, snr_db: float) -> list[Transmitter]:
    if scheme in get_args(Baseline):
        return [Unshaped(kind=cast(Baseline, scheme), levels=spec.modulator.levels)]
    target = spec.design
    afresh = target.snr_db is None and scheme in ("sector", "users")
    spec = spec.replace(link=None).with_design(
        method=scheme, snr_db=snr_db if afresh else target.snr_db
    )
    if spec.design.designs_each_trial:
        fixed = [Targeted(spec=spec, fixed=True)] if spec.fixed else []
        return [Targeted(spec=spec), *fixed]
    return twins(_designed(spec), spec)


@lru_cache(maxsize=256)
def _designed(spec: Spec) -> Design:
    design = design_modulator(spec)
    return apply_words(design, spec.fixed) if spec.fixed else design
