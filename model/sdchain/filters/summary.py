"""Summary figures of a design: its worst RNSR, and the gain from the finite noise model."""

from dataclasses import dataclass

import numpy as np

from sdchain.records.design import Design
from sdchain.records.spec import NoiseModel, Spec

from .designer import solve_design
from .noise import decibels, rnsr_db
from .objective import Objective, directions

WORTHWHILE_GAIN_DB = 1.0
# The highest order along each axis, by number of axes, at which `finite_gain_db` is estimated. A
# higher order takes minutes and adds little, so the estimate is a close lower bound.
_MAX_ESTIMATE_ORDER = {1: 24, 2: 5}


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Figures in dB over the design's sector or users.

    `finite_gain_db` is how far the objective, evaluated on this finite array, would fall if the
    design were made with `noise_model = "finite"`. It is None for a closed form, and for a design
    that already uses that model.
    """

    worst_rnsr_db: float
    worst_finite_rnsr_db: float
    finite_gain_db: float | None
    fixed_worst_rnsr_db: float | None
    fixed_worst_finite_rnsr_db: float | None

    @property
    def advice(self) -> str | None:
        if self.finite_gain_db is None or self.finite_gain_db <= WORTHWHILE_GAIN_DB:
            return None
        return (
            f'noise_model = "finite" would gain {self.finite_gain_db:.1f} dB on this array, '
            "whose last antennas' errors are never cancelled"
        )


def worst_rnsr_db(design: Design, spec: Spec, noise_model: NoiseModel) -> float:
    """The largest P/A² over the spec's sector or users."""
    order = spec.modulator.order or (2,) * spec.array.axes
    angles = directions(spec.with_safe_drive(objective="minmax").design, order)
    return float(rnsr_db(design, *angles, noise_model=noise_model).max())


def objective_db(design: Design, spec: Spec) -> float:
    """The spec's objective for the design's floating-point taps and amplitude."""
    objective = Objective.of(spec, tuple(tap.delay for tap in design.taps))
    taps = np.array([tap.value for tap in design.taps], dtype=np.complex128)
    return float(decibels(objective.cost(taps, design.drive)))


def summarize(design: Design) -> Summary | None:
    """The design's figures, or None if it does not say which directions it serves."""
    spec = design.spec
    if spec is None or not (spec.design.azimuth or spec.design.users):
        return None
    gain = None
    if spec.design.optimized and spec.design.noise_model == "asymptotic":
        finite = spec.with_design(noise_model="finite")
        order = np.minimum(spec.modulator.order or 0, _MAX_ESTIMATE_ORDER[spec.array.axes]).tolist()
        redesigned = solve_design(finite.replace(modulator=spec.modulator.replace(order=order)))
        gain = objective_db(design, finite) - objective_db(redesigned, finite)
    fixed = design.quantized if design.fixed else None
    return Summary(
        worst_rnsr_db=worst_rnsr_db(design, spec, "asymptotic"),
        worst_finite_rnsr_db=worst_rnsr_db(design, spec, "finite"),
        finite_gain_db=gain,
        fixed_worst_rnsr_db=worst_rnsr_db(fixed, spec, "asymptotic") if fixed else None,
        fixed_worst_finite_rnsr_db=worst_rnsr_db(fixed, spec, "finite") if fixed else None,
    )
