"""Solves for the taps that a spec asks for, and builds the design."""

from collections.abc import Iterable

import numpy as np

from sdchain.records.array import Delay
from sdchain.records.design import (
    Design,
    Peaks,
    Tap,
    Versions,
    Weights,
    require_safe_amplitude,
    tap_norm,
)
from sdchain.records.spec import Spec
from sdchain.system.errors import InputError
from sdchain.system.progress import Progress, no_progress

from .channels import ChannelTarget
from .closed_forms import closed_form
from .noise import radiated_form
from .objective import Objective


def solve_design(spec: Spec, *, quickly: bool = False, progress: Progress = no_progress) -> Design:
    """The floating-point design of a safe spec, or of a tuned one with its `rms` and `tap_bound`.

    With `quickly`, the same problem is solved without CVXPY, whose overhead slows inner loops.
    """
    require_users(spec)
    if not spec.design.optimized:
        return assemble(spec, list(np.ndenumerate(closed_form(spec)))[1:], Versions.installed())
    from . import bounded, cones
    from .optimizer import optimize

    objective, target = Objective.of(spec), spec.design
    if not target.tuned:
        solver = cones.solve_directly if quickly else cones.solve_with_cvxpy
        taps = optimize(objective, solver, progress)
    elif target.untuned or target.tap_bound is None:
        raise InputError(f"design: the drive has not been tuned; give {', '.join(target.untuned)}")
    else:
        form = objective.form.real.astype(np.complex128) if objective.symmetric else objective.form
        solve = bounded.solve_directly if quickly else bounded.solve_with_cvxpy
        radiated = None
        if target.radiated_noise_db is not None:
            total = radiated_form(spec.array, spec.loop_shape, objective.delays)
            radiated = bounded.RadiatedLimit(total, 10 ** (target.radiated_noise_db / 10))
        taps = bounded.bounded_taps(form, target.tap_bound, target.max_taps, solve, radiated)
    versions = None if quickly else Versions.installed("cvxpy", "clarabel")
    return assemble(spec, zip(objective.delays, taps, strict=True), versions)


def require_users(spec: Spec) -> None:
    """Refuse a spec that lists no users although its method needs them."""
    has_users = spec.design.users or isinstance(spec.design, ChannelTarget)
    if (method := spec.design.method) in ("users", "notches") and not has_users:
        raise InputError(
            f"design.users: method {method!r} needs users = [{{azimuth = -20, gain = 1}}, ...]; "
            "only `sdchain ber` can draw them from the sector"
        )


def assemble(
    spec: Spec, values: Iterable[tuple[Delay, complex]], versions: Versions | None = None
) -> Design:
    """Build a design from taps, at the spec's `rms` or else at the largest safe amplitude."""
    # Adding 0.0 turns -0.0 into 0.0, which keeps the fingerprint independent of a zero's sign.
    taps = [Tap(delay=delay, re=g.real + 0.0, im=g.imag + 0.0) for delay, g in values if g]
    target, levels, norm = spec.design, spec.modulator.levels, tap_norm(taps)
    rms, weights = target.rms, None
    if target.tilt is not None and target.expected_gain is not None:
        weights = Weights(tilt=target.tilt, expected_gain=target.expected_gain)
    peaks = Peaks(passes=target.peak_passes, crest=target.crest) if target.crest else None
    if rms is None:
        require_safe_amplitude(
            levels, norm, f"modulator.levels: the taps of {spec.design.method!r}"
        )
    return Design(
        levels=levels,
        array=spec.array,
        subarray=spec.modulator.subarray,
        amplitude=None if rms else levels - norm,
        rms=rms,
        weights=weights,
        peaks=peaks,
        taps=tuple(taps),
        front=spec.front.with_defaults(levels) if spec.front else None,
        spec=spec,
        versions=versions,
    )
