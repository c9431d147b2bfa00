"""The float design that candidates are judged against, and the trials needed to judge them."""

import math
from dataclasses import dataclass, replace

from sdchain.ber.schemes import own_design
from sdchain.filters.designer import solve_design
from sdchain.filters.noise import radiated_noise_db
from sdchain.link.engine import Engine, Point
from sdchain.link.propagation.site import aim_at_file
from sdchain.link.transmitters import design_transmitters
from sdchain.records.design import Design
from sdchain.records.spec import FixedSpec, Spec
from sdchain.system.errors import InputError
from sdchain.tuning.simpler import tap_energy
from sdchain.tuning.tuner import tune
from sdchain.wordlength.loss.statistic import Curve, Goal, Loss, loss_between, rules_out
from sdchain.wordlength.loss.tracer import CurveTracer, TransmitterAtSnr, method_transmitter

from .space import try_words

_FIRST_TRIALS = 200
_ROOM_FOR_WORDS = 0.95  # of the envelope's limits, which the float design may use
MOST_TRIALS = 5000
_HARD_DB = 3
_FEW = 1 / 3
_STAGE = "Float design"


def design_transmitter(design: Design, spec: Spec) -> TransmitterAtSnr:
    """The design at every SNR, bit for bit if it has a fixed-point form."""
    transmitter = design_transmitters(design, spec)[-1]
    return lambda snr_db: transmitter


@dataclass(frozen=True, kw_only=True)
class Reference:
    """One float design, made from `spec`, and its curve on the tracer's trials."""

    spec: Spec
    design: Design
    tracer: CurveTracer
    curve: Curve

    @property
    def snr_db(self) -> float:
        return self.curve.crossing

    def measure(self, designs: list[tuple[Design, float]], stage: str) -> list[tuple[Loss, Curve]]:
        """The loss and curve of each fixed-point design, given with a guess at its loss."""
        transmitters = [
            (design_transmitter(design, self.spec), self.snr_db + db) for design, db in designs
        ]
        curves = self.tracer.near(self.curve).follow(transmitters, stage)
        return [(loss_between(self.curve, curve), curve) for curve in curves]

    def may_pass(self, designs: list[Design], stage: str) -> list[bool]:
        """For each design, False if two SNRs are enough to show that it would not pass."""
        limit = self.tracer.goal.max_loss
        low = math.floor(self.snr_db + limit)
        transmitters = [(design_transmitter(design, self.spec), low) for design in designs]
        curves = replace(self.tracer, span=(low, low + 1)).follow(
            transmitters, stage, resolve=False
        )
        return [not rules_out(self.curve, curve, limit) for curve in curves]

    def on_hard_trials(self, stage: str) -> "Reference | None":
        """One that runs only the trials with errors well below the target's SNR, if they are few.

        It overlooks some of a candidate's errors, so it can rule one out but never in.
        """
        snr_db = math.floor(self.snr_db) - _HARD_DB
        point = Point(transmitter=design_transmitter(self.design, self.spec)(snr_db), snr_db=snr_db)
        picks = self.tracer.count([point], stage)[0].nonzero()[0].tolist()
        if not 0 < len(picks) <= _FEW * self.tracer.trials:
            return None
        scenario = self.tracer.scenario.replace(picks=picks)
        return replace(self, tracer=replace(self.tracer, scenario=scenario))

    def on(self, tracer: CurveTracer, stage: str) -> "Reference":
        """The same design on other trials."""
        (curve,) = tracer.follow([(design_transmitter(self.design, self.spec), self.snr_db)], stage)
        return replace(self, tracer=tracer, curve=curve)


def one_design_spec(spec: Spec) -> Spec:
    """The spec without its word lengths, and with the listed users if the taps are for users."""
    link, target = spec.require_link().replace(schemes=None), spec.design
    if link.channels and target.method == "users" and not target.users:
        return aim_at_file(spec.replace(fixed=None, link=link))
    if target.method in ("users", "notches"):
        if not target.users:
            raise InputError(
                f"design.users: method {target.method!r} gives new taps for each draw of users, "
                "so there is no one design to recommend; list the users, or judge the word "
                "lengths in [fixed] with `sdchain ber --max-loss`"
            )
        return spec.for_listed_users().replace(fixed=None)
    return spec.replace(design=target, fixed=None, link=link)


def settled(spec: Spec, engine: Engine) -> tuple[Spec, Design]:
    """The float design of a spec with a front end or an envelope, and its spec with every key.

    It keeps the envelope with room to spare, which the fixed-point words can then use.
    """
    envelope = spec.envelope and spec.envelope.tightened(_ROOM_FOR_WORDS)
    design = own_design(spec.replace(envelope=envelope), engine)
    if design.tuned:
        bound, count = math.sqrt(tap_energy(design)), len(design.taps)
        spec = tune(spec, engine).with_design(rms=design.rms, tap_bound=bound, max_taps=count)
        if envelope and envelope.min_aclr is not None:
            spec = spec.with_design(radiated_noise_db=radiated_noise_db(design))
    if design.front:
        spec = spec.replace(front=design.front.model_dump(exclude={"tile"}))
    return spec, design.replace(spec=spec)


def find_reference(spec: Spec, engine: Engine, goal: Goal, trials: int | None) -> Reference:
    """Design the reference, and find its SNR at the target, which may be infinite.

    A spec without a design SNR is designed for the whole decibel nearest to where a design made
    afresh at each SNR reaches the target. A tuned drive is tuned for the lower of the spec's BER
    and the goal's. Unless `trials` is given, they grow until the loss with wide words is
    known to a quarter of the loss allowed.
    """
    if spec.design.tuned:
        spec = spec.with_design(at_ber=min(spec.design.at_ber, goal.at_ber))
        spec = spec if spec.front or spec.envelope else tune(spec, engine)
    own = None
    if spec.front or spec.envelope:
        spec, own = settled(spec, engine)
    link, tracer = spec.require_link(), CurveTracer.of(spec, engine, goal)
    tracer = replace(tracer, trials=trials or _FIRST_TRIALS)
    curve = tracer.locate(method_transmitter(spec, own), link.snr_db, _STAGE)
    if (
        spec.design.snr_db is None
        and not (spec.design.tuned or own)
        and math.isfinite(curve.crossing)
    ):
        spec = spec.with_design(snr_db=round(curve.crossing))
    design = own or solve_design(spec)
    reference = Reference(spec=spec, design=design, tracer=tracer, curve=curve)
    if not math.isfinite(curve.crossing):
        return reference
    reference = reference.on(tracer, _STAGE)
    wide = try_words(design, FixedSpec(data_frac=12, coef_frac=12, error_frac=12))
    most = max(link.trials, MOST_TRIALS)
    while wide and not trials and math.isfinite(reference.snr_db) and tracer.trials < most:
        ((loss, _),) = reference.measure([(wide, 0)], "Trials needed")
        excess = (loss.high - loss.low) / 2 / max(goal.max_loss / 4, 0.01)
        if excess <= 1:
            break
        needed = tracer.trials * min(1.2 * excess**2, 4)
        tracer = replace(tracer, trials=min(50 * math.ceil(needed / 50), most))
        reference = reference.on(tracer, "Trials needed")
    return reference
