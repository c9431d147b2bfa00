"""The float design that candidates are compared with, and the number of trials to use."""

import math
from dataclasses import dataclass, replace

from sdchain.ber.schemes import design_for_all_snrs
from sdchain.filters.designer import solve_design
from sdchain.filters.noise import radiated_noise_db
from sdchain.link.engine import Engine, Point
from sdchain.link.propagation.table import with_file_users
from sdchain.link.transmitters import design_transmitters
from sdchain.records.design import Design
from sdchain.records.spec import FixedSpec, Spec
from sdchain.system.errors import InputError
from sdchain.tuning.simpler import tap_energy
from sdchain.tuning.tuner import tune
from sdchain.wordlength.loss.statistic import Curve, Goal, Loss, cannot_pass, loss_between
from sdchain.wordlength.loss.tracer import CurveTracer, TransmitterAtSnr, method_transmitter

from .space import try_words

_FIRST_TRIALS = 200
_FLOAT_LIMIT_RATIO = 0.95  # the share of the envelope's limits that the float design may use
MAX_AUTO_TRIALS = 5000
_HARD_TRIAL_OFFSET_DB = 3
_MAX_HARD_SHARE = 1 / 3
_STAGE = "Float design"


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

    def point(self, design: Design, snr_db: float) -> Point:
        """A point that simulates the design, bit for bit if it has a fixed-point form."""
        return Point(transmitter=design_transmitters(design, self.spec)[-1], snr_db=snr_db)

    def _at_every_snr(self, design: Design) -> TransmitterAtSnr:
        transmitter = design_transmitters(design, self.spec)[-1]
        return lambda snr_db: transmitter

    def measure(self, designs: list[tuple[Design, float]], stage: str) -> list[tuple[Loss, Curve]]:
        """Simulate the loss and curve of each (fixed-point design, estimated loss in dB) pair."""
        transmitters = [(self._at_every_snr(design), self.snr_db + db) for design, db in designs]
        curves = self.tracer.near(self.curve).follow(transmitters, stage)
        return [(loss_between(self.curve, curve), curve) for curve in curves]

    def may_pass(self, designs: list[Design], stage: str) -> list[bool]:
        """For each design, False if simulating just two SNRs shows that it cannot pass."""
        limit = self.tracer.goal.max_loss
        low = math.floor(self.snr_db + limit)
        transmitters = [(self._at_every_snr(design), low) for design in designs]
        curves = replace(self.tracer, span=(low, low + 1)).follow(
            transmitters, stage, cover_resamples=False
        )
        return [not cannot_pass(self.curve, curve, limit) for curve in curves]

    def on_hard_trials(self, stage: str) -> "Reference | None":
        """A reference that runs only the hard trials, or None if there are none or too many.

        A hard trial is one in which the float design has bit errors 3 dB below the SNR of the
        target BER. Errors in the other trials are missed, so this reference can reject a candidate
        but cannot accept one.
        """
        snr_db = math.floor(self.snr_db) - _HARD_TRIAL_OFFSET_DB
        point = self.point(self.design, snr_db)
        picks = self.tracer.count([point], stage)[0].nonzero()[0].tolist()
        if not 0 < len(picks) <= _MAX_HARD_SHARE * self.tracer.trials:
            return None
        scenario = self.tracer.scenario.replace(picks=picks)
        return replace(self, tracer=replace(self.tracer, scenario=scenario))

    def on_trials(self, tracer: CurveTracer, stage: str) -> "Reference":
        """The same design, with its curve measured on another tracer's trials."""
        (curve,) = tracer.follow([(self._at_every_snr(self.design), self.snr_db)], stage)
        return replace(self, tracer=tracer, curve=curve)


def one_design_spec(spec: Spec) -> Spec:
    """The spec without `[fixed]`, set up so that one design serves all trials.

    A method that designs for users needs a list of users or a channel file.
    """
    link, target = spec.require_link().replace(schemes=None), spec.design
    if link.channels and target.method == "users" and not target.users:
        return with_file_users(spec.replace(fixed=None, link=link))
    if target.method in ("users", "notches"):
        if not target.users:
            raise InputError(
                f"design.users: method {target.method!r} gives new taps for each draw of users, "
                "so there is no one design to recommend; list the users, or judge the word "
                "lengths in [fixed] with `sdchain ber --max-loss`"
            )
        return spec.for_listed_users().replace(fixed=None)
    return spec.replace(fixed=None, link=link)


def design_and_complete_spec(spec: Spec, engine: Engine) -> tuple[Spec, Design]:
    """Design for a spec with a front end or an envelope, and write the chosen keys into the spec.

    The design meets the envelope with a margin, which is left for the fixed-point errors.
    """
    envelope = spec.envelope and spec.envelope.tightened(_FLOAT_LIMIT_RATIO)
    design = design_for_all_snrs(spec.replace(envelope=envelope), engine)
    if design.tuned:
        bound, count = math.sqrt(tap_energy(design)), len(design.taps)
        spec = tune(spec, engine).with_design(rms=design.rms, tap_bound=bound, max_taps=count)
        if envelope and envelope.min_aclr is not None:
            spec = spec.with_design(radiated_noise_db=radiated_noise_db(design))
    if design.front:
        spec = spec.replace(front=design.front.model_dump(exclude={"tile"}))
    return spec, design.replace(spec=spec)


def find_reference(spec: Spec, engine: Engine, goal: Goal, trials: int | None) -> Reference:
    """Design the reference, and find its SNR at the target BER, which may be infinite.

    If the spec has no design SNR, the filter is first redesigned at each SNR to find where it
    reaches the target, and the nearest whole dB becomes the design SNR. A tuned drive is tuned for
    the lower of the spec's BER and the goal's. Unless `trials` is given, it is chosen too.
    """
    needs_design_snr = spec.design.snr_db is None
    if spec.design.tuned:
        spec = spec.with_design(at_ber=min(spec.design.at_ber, goal.at_ber))
        needs_design_snr = False
    float_design = None
    if spec.front or spec.envelope:
        spec, float_design = design_and_complete_spec(spec, engine)
    else:
        spec = tune(spec, engine)
    link, tracer = spec.require_link(), CurveTracer.of(spec, engine, goal)
    tracer = replace(tracer, trials=trials or _FIRST_TRIALS)
    curve = tracer.locate(method_transmitter(spec, float_design), link.snr_db, _STAGE)
    if needs_design_snr and float_design is None and math.isfinite(curve.crossing):
        spec = spec.with_design(snr_db=round(curve.crossing))
    design = float_design or solve_design(spec)
    reference = Reference(spec=spec, design=design, tracer=tracer, curve=curve)
    if not math.isfinite(curve.crossing):
        return reference
    reference = reference.on_trials(tracer, _STAGE)
    return reference if trials else _with_trials_for_loss(reference)


def _with_trials_for_loss(reference: Reference) -> Reference:
    """Add trials until the loss with wide words is known to a quarter of the loss allowed."""
    tracer = reference.tracer
    wide = try_words(reference.design, FixedSpec(data_frac=12, coef_frac=12, error_frac=12))
    max_trials = max(reference.spec.require_link().trials, MAX_AUTO_TRIALS)
    while wide and math.isfinite(reference.snr_db) and tracer.trials < max_trials:
        ((loss, _),) = reference.measure([(wide, 0)], "Trials needed")
        excess = (loss.high - loss.low) / 2 / max(tracer.goal.max_loss / 4, 0.01)
        if excess <= 1:
            break
        needed = tracer.trials * min(1.2 * excess**2, 4)
        tracer = replace(tracer, trials=min(50 * math.ceil(needed / 50), max_trials))
        reference = reference.on_trials(tracer, "Trials needed")
    return reference
