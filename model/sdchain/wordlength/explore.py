"""`explore_word_lengths`: finds the shortest words that keep a design within its limits."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from sdchain.quantize.cost import Cost, hardware_cost
from sdchain.records.design import Design
from sdchain.records.formats import Rounding
from sdchain.records.spec import FixMethod, Spec
from sdchain.records.supplied import PrecoderFunction
from sdchain.system.errors import InputError
from sdchain.system.files import StrPath
from sdchain.system.limits import MAX_TRIALS
from sdchain.system.progress import Progress, no_progress

from .loss.statistic import MIN_TRIALS, Goal

if TYPE_CHECKING:
    from .exploration.results import Exploration


def explore_word_lengths(
    spec: Spec,
    *,
    max_loss: float = 0.25,
    at_ber: float = 1e-3,
    max_evm: float | None = None,
    min_aclr: float | None = None,
    data_frac: Sequence[int] | None = None,
    coef_frac: Sequence[int] | None = None,
    error_frac: Sequence[int] | None = None,
    rounding: Sequence[Rounding] | None = None,
    method: Sequence[FixMethod] | None = None,
    order: Sequence[int] | None = None,
    levels: Sequence[int] | None = None,
    max_taps: Sequence[int] | None = None,
    full_grid: bool = False,
    trials: int | None = None,
    cost: Callable[[Design], Cost] = hardware_cost,
    channels: ArrayLike | None = None,
    precoder: PrecoderFunction | None = None,
    checkpoint: StrPath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> "Exploration":
    """Find the cheapest fixed-point design that loses at most `max_loss` dB at a BER of `at_ber`.

    The loss is against the spec's float design, on its `[link]`. Fraction lengths that are not
    given are chosen from the noise budget. Both methods and all roundings are tried unless listed.
    The order, which applies to every axis, and the levels are the spec's unless listed. The noise
    budget decides which candidates are simulated, unless `full_grid` asks for all. `trials`
    defaults to enough to measure the loss to a quarter of `max_loss`. `cost` estimates a design's
    hardware cost, by default as a stream core. The other arguments are those of `simulate_ber`.

    With `max_evm`, the design's EVM must also be within that percentage at every SNR of
    `link.snr_db`. With `min_aclr`, its radiated ACLR at full load must be at least that many dB.
    With an `[envelope]` in the spec, it must also meet the envelope's limits in every corner.

    For a tuned drive, lower orders and fewer taps are also tried, unless `order` or `max_taps`
    lists them, and `rms` is retuned for each set of taps.

    The result's `design` is None if nothing could be recommended, and its `reason` says why.
    """
    from sdchain.link.engine import Engine

    from .exploration.run import run_exploration
    from .exploration.space import Space

    spec = spec.with_link(channels=channels, precoder=precoder)
    goal = Goal.parse({"max_loss": max_loss, "at_ber": at_ber})
    fracs = {"data_frac": data_frac, "coef_frac": coef_frac, "error_frac": error_frac}
    filters = {"order": order, "levels": levels, "max_taps": max_taps}
    ranges = {**fracs, "rounding": rounding, "method": method, **filters}
    space = Space.parse({name: values for name, values in ranges.items() if values is not None})
    if trials is not None and not MIN_TRIALS <= trials <= MAX_TRIALS:
        raise InputError(f"trials: must be from {MIN_TRIALS} to {MAX_TRIALS:,}, not {trials}")
    engine = Engine(workers=workers, scheduler=scheduler, checkpoint=checkpoint, progress=progress)
    return run_exploration(spec, goal, space, engine, trials, full_grid, max_evm, min_aclr, cost)
