"""Builds a transmitter for each scheme and SNR of a spec, and turns the results into curves."""

from collections.abc import Sequence

from sdchain.designing import build_design
from sdchain.link.baselines import Baseline, Direct, RangeLimit, Unquantized, WeightedDirect
from sdchain.link.engine import Engine, Point, StopRule
from sdchain.link.propagation.table import cached_on_spec
from sdchain.link.quality import QualityPoint
from sdchain.link.results import BerPoint, BerResult, make_curve
from sdchain.link.scenario import LinkScenario
from sdchain.link.signal import require_match
from sdchain.link.transmitters import Transmitter, UserTargeted, design_transmitters
from sdchain.records.design import Design
from sdchain.records.schemes import SCHEMES, SchemeName
from sdchain.records.spec import TUNABLE, Spec
from sdchain.system.errors import InputError
from sdchain.tuning.tuner import tune, tune_baseline

FIXED_SUFFIX = "_fixed"

_BASELINES: dict[str, type[Baseline]] = {
    "unquantized": Unquantized,
    "unquantized_tuned": Unquantized,
    "direct": Direct,
    "direct_weighted": WeightedDirect,
    "direct_tuned": WeightedDirect,
    "limit": RangeLimit,
}


def measure(
    spec: Spec, engine: Engine, design: Design | None = None, stage: str = "BER"
) -> BerResult:
    """Run every point of the spec's `[link]` on `engine`."""
    link, scenario = spec.require_link(), LinkScenario.of(spec)
    if not spec.design.tuned:
        # Show the stage while the filters are designed. The tuner shows stages of its own.
        engine.progress(stage, 0, 1)
    plan = plan_points(spec, design, engine)
    points = [point for curve in plan.values() for point in curve]
    measured = iter(engine.measure(scenario, points, StopRule.of(link), stage))
    ber_points: list[BerPoint] = []
    quality: list[QualityPoint] = []
    for scheme in plan:
        curve = {snr_db: next(measured) for snr_db in link.snr_db}
        counts = [point.errors for point in curve.values()]
        ber_points += make_curve(scheme, link.snr_db, counts, scenario.trial_bits)
        quality += (point.quality(scheme, snr_db) for snr_db, point in curve.items())
    at_top_snr = {
        name: max(curve, key=lambda point: point.snr_db).transmitter for name, curve in plan.items()
    }
    return BerResult(
        spec=spec, points=tuple(ber_points), quality=tuple(quality), transmitters=at_top_snr
    )


def plan_points(
    spec: Spec, design: Design | None = None, engine: Engine | None = None
) -> dict[str, list[Point]]:
    """List the points to simulate, by curve. A scheme with word lengths also has a fixed curve.

    A given `design`, with its own fixed-point form, replaces the spec's method at every SNR.
    """
    link, method = spec.require_link(), spec.design.method
    schemes: tuple[SchemeName, ...] = link.schemes or ("unquantized", "direct", method)
    if design is not None:
        require_match(spec, design)
        if spec.design.designs_each_trial and not link.channels:
            raise InputError(
                "one design cannot serve users that are drawn anew for each trial; "
                "remove design.azimuth, so that the link serves design.users"
            )
        schemes = schemes if method in schemes else (*schemes, method)
    curves: dict[str, list[Point]] = {}
    for scheme in schemes:
        for snr_db in link.snr_db:
            transmitters: Sequence[Transmitter]
            if design is not None and scheme == method:
                transmitters = design_transmitters(design, design.spec or spec)
            else:
                transmitters = _transmitters(spec, scheme, snr_db, engine or Engine())
            for suffix, transmitter in zip(("", FIXED_SUFFIX), transmitters, strict=False):
                point = Point(transmitter=transmitter, snr_db=snr_db)
                curves.setdefault(scheme + suffix, []).append(point)
    return curves


def gate_points(spec: Spec, design: Design | None, engine: Engine) -> tuple[str, list[Point]]:
    """The name and points of the curve that a gate checks: the spec's method, fixed if possible."""
    alone = spec.replace(link=spec.require_link().replace(schemes=spec.design.method))
    return plan_points(alone, design, engine).popitem()


def _scheme_spec(spec: Spec, name: SchemeName) -> Spec:
    """The spec with its method and drive set to those of the modulator scheme `name`."""
    method, drive = SCHEMES[name]
    if name != spec.design.method:
        # The front end and the envelope belong to the spec's own design.
        spec = spec.replace(front=None, envelope=None)
    if drive == "safe":
        return spec.with_safe_drive(method=method)
    if drive == "paper":
        paper = {"objective": "minmax", "noise_model": "asymptotic"}
        return spec.replace(fixed=None).with_safe_drive(method=method, **paper)
    if drive == "tuned" or spec.design.tuned:
        unset = {} if method == spec.design.method else dict.fromkeys(TUNABLE)
        return spec.with_tuned_drive(method=method, **unset)
    return spec.with_design(method=method)


def _transmitters(
    spec: Spec, name: SchemeName, snr_db: float, engine: Engine
) -> Sequence[Transmitter]:
    if baseline := _BASELINES.get(name):
        if SCHEMES[name].drive == "tuned":
            return [tune_baseline(spec, name, baseline, engine)]
        return [baseline(levels=spec.modulator.levels)]
    spec = _scheme_spec(spec, name)
    if spec.front or spec.envelope:
        return design_transmitters(design_for_all_snrs(spec, engine), spec)
    if spec.design.tuned:
        return _tuned_transmitters(spec, engine)
    spec = spec.replace(link=None)
    if spec.design.snr_db is None and spec.design.method in ("sector", "users"):
        spec = spec.with_design(snr_db=snr_db)
    if spec.design.designs_each_trial:
        return _user_targeted(spec)
    return design_transmitters(_cached_design(spec, engine), spec)


def _tuned_transmitters(spec: Spec, engine: Engine) -> Sequence[Transmitter]:
    # One tuned design serves every SNR, so leave the SNRs out of the cache key.
    spec = spec.replace(link=spec.require_link().replace(snr_db=0, schemes=None))
    if spec.design.designs_each_trial:
        return _user_targeted(tune(spec, engine).replace(link=None))
    # The search for integer taps retunes the drive, so the float design is made separately.
    transmitters = design_transmitters(_cached_design(spec.replace(fixed=None), engine), spec)
    if spec.fixed:
        transmitters.append(design_transmitters(_cached_design(spec, engine), spec)[-1])
    return transmitters


def _user_targeted(spec: Spec) -> list[UserTargeted]:
    """The float and any fixed-point transmitter that design new taps for each trial's users."""
    fixed = [UserTargeted(spec=spec, fixed=True)] if spec.fixed else []
    return [UserTargeted(spec=spec), *fixed]


def design_for_all_snrs(spec: Spec, engine: Engine) -> Design:
    """Design for a spec with a front end or an envelope, which is not redesigned at each SNR."""
    return _cached_design(spec.for_listed_users(), engine)


@cached_on_spec
def _cached_design(spec: Spec, engine: Engine) -> Design:
    return build_design(
        spec, spec.fixed, with_figures=False, workers=engine.workers, progress=engine.progress
    )
