"""Cheaper variants of a tuned design, with lower orders and fewer taps."""

from collections.abc import Sequence
from itertools import product

from sdchain.filters.designer import solve_design
from sdchain.records.array import Delay
from sdchain.records.design import Design
from sdchain.records.spec import Spec

from .descent import rms_at_same_overload
from .tuner import rms_parameter, sizes_to_try


def tap_energy(design: Design) -> float:
    """‖g‖₂² of the design's fixed-point taps if it has them, and else of its float taps."""
    return sum(abs(tap.value) ** 2 for tap in (design.quantized if design.fixed else design).taps)


def at_same_overload(design: Design, original: Design) -> Design:
    """The design with its `rms` set to give the same accumulator variance as `original`."""
    rms = rms_at_same_overload(original.drive, tap_energy(design) - tap_energy(original))
    return design.replace(rms=rms_parameter(design.levels, rms).rounded(rms))


def simpler_specs(
    spec: Spec, orders: Sequence[Delay] | None = None, counts: Sequence[int] | None = None
) -> list[Spec]:
    """Variants of an already tuned spec at these `orders` and tap `counts`, fewest taps first.

    `orders` and `counts` default to 1, 2, 3, 4, 6, 8, ... up to the spec's own values, and an order
    may also be 0 along one axis. Of the specs that use the same delays, only the first is listed.
    """
    full_design = solve_design(spec, quickly=True)
    if orders is None:
        axis_orders = ([0, *sizes_to_try(top), top] for top in full_design.longest_delay)
        # An order of 0 along every axis has no taps, so it is kept only if the design has none.
        orders = [order for order in product(*axis_orders) if any(order) or not full_design.taps]
    distinct: dict[tuple[Delay, ...], Spec] = {}
    counts = counts or [*sizes_to_try(len(full_design.taps)), len(full_design.taps)]
    for order, count in product(orders, counts):
        other = spec.replace(modulator=spec.modulator.replace(order=order))
        other = other.with_design(max_taps=count)
        delays = tuple(tap.delay for tap in solve_design(other, quickly=True).taps)
        distinct.setdefault(delays, other)
    return [distinct[delays] for delays in sorted(distinct, key=len)]
