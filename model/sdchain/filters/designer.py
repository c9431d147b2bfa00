"""From a spec to a design."""

from collections.abc import Iterable

import numpy as np

from sdchain.records.array import Delay
from sdchain.records.design import Design, Tap, Versions, check_room, tap_norm
from sdchain.records.spec import Spec
from sdchain.system.errors import InputError

from .closed_forms import closed_form
from .objective import Objective


def design_modulator(spec: Spec) -> Design:
    """The floating-point design that the spec asks for; `fix_design` adds the fixed-point form.

    A closed form that needs more levels than the spec gives is refused with the number it needs.
    """
    method = spec.design.method
    if method in ("users", "notches") and not spec.design.users:
        raise InputError(
            f"design.users: method {method!r} needs users = [{{azimuth = -20, gain = 1}}, ...]; "
            "only `sdchain ber` can draw them from the sector"
        )
    if method in ("sector", "users"):
        from .optimizer import optimize

        objective = Objective.of(spec)
        values = zip(objective.delays, optimize(objective), strict=True)
        return assemble(spec, values, Versions.installed("cvxpy", "clarabel"))
    return assemble(spec, list(np.ndenumerate(closed_form(spec)))[1:], Versions.installed())


def assemble(
    spec: Spec, values: Iterable[tuple[Delay, complex]], versions: Versions | None = None
) -> Design:
    """The design with these taps and the largest amplitude that they allow."""
    taps = [Tap(delay=delay, re=g.real + 0.0, im=g.imag + 0.0) for delay, g in values if g]
    levels, norm = spec.modulator.levels, tap_norm(taps)
    check_room(levels, norm, f"modulator.levels: the taps of {spec.design.method!r}")
    return Design(
        levels=levels,
        array=spec.array,
        subarray=spec.modulator.subarray,
        amplitude=levels - norm,
        taps=tuple(taps),
        spec=spec,
        versions=versions,
    )
