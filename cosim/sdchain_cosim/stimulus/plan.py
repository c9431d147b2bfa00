"""The scenarios for one core."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdchain import Design, InputError
from sdchain.modulator.words import checked_words
from sdchain_cosim.dut.target import Target

from .bursts import Burst, Scenario
from .coverage import Coverage
from .disturbances import Disturbances
from .programming import programming
from .scenarios import DIRECTED, data_scenarios, is_long, joined, vector_count

MAX_SIGNAL_SAMPLES = 1 << 22


def check_signal_size(design: Design, vectors: int) -> None:
    if not 1 <= vectors <= (most := max(MAX_SIGNAL_SAMPLES // design.array.antennas, 1)):
        raise InputError(f"signal: must have from 1 to {most:,} vectors, not {vectors:,}")


def checked_signal(design: Design, signal: ArrayLike) -> NDArray[np.int64]:
    words, shape = checked_words(signal, design.formats.input), (*design.array.shape, 2)
    if words.shape[1:] != shape:
        wanted = ", ".join(map(str, shape))
        raise InputError(f"signal: must have shape (T, {wanted}), not {words.shape}")
    check_signal_size(design, len(words))
    return words.astype(np.int64)


def plan(
    target: Target, seed: int, signal: NDArray[np.int64] | None
) -> tuple[list[Scenario], Coverage]:
    """The scenarios, and the coverage that they give if the core passes them."""
    core, layout = target.core, target.interface.layout
    scenarios, coverage = data_scenarios(core.design, layout, seed)
    pool = next(item for item in scenarios if item.name == DIRECTED).bursts[0].words
    disturbances = Disturbances(core.design, layout, pool, target.interface.likely_latency, seed)
    scenarios = [joined(scenarios)] if is_long(layout) else scenarios
    scenarios += [disturbances.stalls(), disturbances.resets()]
    framed = {"in_last", "in_valid"} <= target.interface.ports.keys()
    if framed and not layout.passes_last and layout.antennas > 1:
        scenarios.append(disturbances.framing())
    if core.programmable:
        scenarios.append(programming(core, layout, vector_count(layout, 256, least=1), seed))
    if signal is not None:
        scenarios.append(Scenario("signal", (Burst(words=layout.fill_groups(signal), seed=seed),)))
    return scenarios, coverage
