"""From a spec's list of schemes to the engine's points, and from their counts to curves."""

from typing import cast, get_args

from sdchain.designing import build_design
from sdchain.link.channel import Scenario
from sdchain.link.engine import Engine, Point, StopRule
from sdchain.link.propagation.table import cached_on_spec
from sdchain.link.quality import QualityPoint
from sdchain.link.results import BerPoint, BerResult, make_curve
from sdchain.link.signal import require_match
from sdchain.link.transmitters import SigmaDelta, Targeted, Transmitter, Unshaped
from sdchain.records.design import Design
from sdchain.records.spec import TUNABLE, Baseline, Scheme, Spec, TunedBaseline
from sdchain.system.errors import InputError
from sdchain.tuning.bench import Runner
from sdchain.tuning.tuner import tune, tune_baseline

FIXED_SUFFIX = "_fixed"


def measure(
    spec: Spec, engine: Engine, design: Design | None = None, stage: str = "BER"
) -> BerResult:
    """Run every point of the spec's `[link]` on `engine`."""
    link, scenario = spec.require_link(), Scenario.of(spec)
    if not spec.design.tuned:
        engine.progress(stage, 0, 1)
    plan = plan_points(spec, design, Runner(engine.workers, engine.progress))
    points = [point for curve in plan.values() for point in curve]
    measured = iter(engine.measure(scenario, points, StopRule.of(link), stage))
    counted: list[BerPoint] = []
    quality: list[QualityPoint] = []
    for scheme in plan:
        curve = {snr_db: next(measured) for snr_db in link.snr_db}
        counts = [point.errors for point in curve.values()]
        counted += make_curve(scheme, link.snr_db, counts, scenario.trial_bits)
        quality += (point.quality(scheme, snr_db) for snr_db, point in curve.items())
    top = {name: max(curve, key=lambda p: p.snr_db).transmitter for name, curve in plan.items()}
    return BerResult(spec=spec, points=tuple(counted), quality=tuple(quality), transmitters=top)


def plan_points(
    spec: Spec, design: Design | None = None, runner: Runner | None = None
) -> dict[str, list[Point]]:
    """For each scheme and fixed-point twin, a point at each SNR.

    A given `design` stands for the spec's own method at every SNR, with its own fixed-point form.
    """
    link, method = spec.require_link(), spec.design.method
    schemes: tuple[Scheme, ...] = link.schemes or ("unquantized", "direct", method)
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
            if design is not None and scheme == method:
                transmitters = twins(design, design.spec or spec)
            else:
                transmitters = _transmitters(spec, scheme, snr_db, runner or Runner())
            for suffix, transmitter in zip(("", FIXED_SUFFIX), transmitters, strict=False):
                point = Point(transmitter=transmitter, snr_db=snr_db)
                curves.setdefault(scheme + suffix, []).append(point)
    return curves


def twins(design: Design, spec: Spec) -> list[Transmitter]:
    """The float transmitter and, if there is one, the fixed, weighted by the spec's noise model."""
    model = spec.design.noise_model
    bare = design.replace(spec=None, versions=None, figures=None)
    floating = SigmaDelta(design=bare.replace(fixed=None), noise_model=model)
    fixed = [SigmaDelta(design=bare, fixed=True, noise_model=model)] if design.fixed else []
    return [floating, *fixed]


def scheme_spec(spec: Spec, scheme: Scheme) -> Spec:
    """The spec whose own method is this designed scheme.

    `sector` and `users` take the spec's drive. With `_tuned` they are tuned, and with `_paper` they
    are the paper's: safe, minmax, asymptotic and in floating point. Closed forms are always safe.
    """
    method, _, variant = scheme.partition("_")
    if method not in ("sector", "users"):
        return spec.with_safe_drive(method=scheme)
    if variant == "paper":
        paper = {"objective": "minmax", "noise_model": "asymptotic"}
        return spec.replace(fixed=None).with_safe_drive(method=method, **paper)
    if variant == "tuned" or spec.design.tuned:
        unset = {} if method == spec.design.method else dict.fromkeys(TUNABLE)
        return spec.with_tuned_drive(method=method, **unset)
    return spec.with_design(method=method)


def _transmitters(spec: Spec, scheme: Scheme, snr_db: float, runner: Runner) -> list[Transmitter]:
    if scheme in get_args(Baseline):
        return [Unshaped(kind=cast(Baseline, scheme), levels=spec.modulator.levels)]
    if scheme in get_args(TunedBaseline):
        return [tune_baseline(spec, cast(TunedBaseline, scheme), runner)]
    spec = scheme_spec(spec, scheme)
    if spec.design.tuned:
        spec = spec.replace(link=spec.require_link().replace(snr_db=0, schemes=None))
    else:
        afresh = spec.design.snr_db is None and spec.design.method in ("sector", "users")
        spec = spec.replace(link=None).with_design(snr_db=snr_db if afresh else spec.design.snr_db)
    if spec.design.designs_each_trial:
        spec = tune(spec, runner).replace(link=None) if spec.design.tuned else spec
        fixed = [Targeted(spec=spec, fixed=True)] if spec.fixed else []
        return [Targeted(spec=spec), *fixed]
    if spec.design.tuned and spec.fixed:
        # A search retunes the drive, which the float design must not follow.
        floating = twins(_designed(spec.replace(fixed=None), runner), spec)
        return [*floating, twins(_designed(spec, runner), spec)[-1]]
    return twins(_designed(spec, runner), spec)


@cached_on_spec
def _designed(spec: Spec, runner: Runner) -> Design:
    return build_design(spec, spec.fixed, judge=False, **vars(runner))
