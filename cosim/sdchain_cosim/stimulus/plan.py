"""The test plan: puts together the list of scenarios for one core."""

from collections.abc import Sized
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdchain import Design, InputError
from sdchain.modulator.words import checked_words
from sdchain_cosim.dut.target import Target

from . import disturbances
from .bursts import Burst, Scenario
from .coverage import Coverage
from .histories import HISTORY, SHORT, history
from .own_registers import register_scenario
from .programming import programming
from .scenarios import ALL_DATAPATH, ZERO, is_long_chain, vector_count
from .vector_library import VectorLibrary

MAX_SEED = 2**32 - 1

MAX_SIGNAL_SAMPLES = 1 << 22


def check_signal_size(design: Design, vectors: int) -> None:
    """Raise `InputError` if a user's signal is empty, or too long to simulate."""
    most = max(MAX_SIGNAL_SAMPLES // design.array.antennas, 1)
    if not 1 <= vectors <= most:
        raise InputError(f"signal: must have from 1 to {most:,} vectors, not {vectors:,}")


def checked_signal(design: Design, signal: ArrayLike) -> NDArray[np.int64]:
    """A user's signal as input words, after checking its type, range, shape and length."""
    if isinstance(signal, Sized) and getattr(signal, "ndim", 1) > 0 and not len(signal):
        # NumPy takes an empty list for floats, which would give a misleading message below.
        check_signal_size(design, 0)
    words = checked_words(signal, design.port_word)
    shape = (*design.array.shape, 2)
    if words.shape[1:] != shape:
        sizes = ", ".join(map(str, shape))
        raise InputError(f"signal: must have shape (T, {sizes}), not {words.shape}")
    check_signal_size(design, len(words))
    return words.astype(np.int64)


def signal_burst(target: Target, signal: NDArray[np.int64]) -> Burst:
    """A burst of the user's signal: baseband words with a front end, or else the loop's input."""
    words = target.interface.layout.fill_groups(signal)
    if target.core.design.front:
        return Burst(words=np.zeros_like(words), port=words)
    target.domain.check("signal", signal)
    return Burst(words=words)


def stream_scenarios(library: VectorLibrary) -> list[Scenario]:
    """The datapath, stall, reset and framing scenarios, which all run after the first power-up."""
    interface = library.interface
    data = {name: words for name, words in library.data.items() if name != ZERO}
    if is_long_chain(library.layout):
        data = {ALL_DATAPATH: np.concatenate(list(data.values()))}
    seed = library.random.getrandbits(32)
    scenarios = [
        Scenario(name, (Burst(words=library.with_opening(words), seed=seed),))
        for name, words in data.items()
    ]
    if interface.has("in_valid", "clock_enable"):
        scenarios.append(disturbances.stalls(library))
    if interface.can_reset:
        scenarios.append(disturbances.resets(library))
    if interface.can_end_early:
        scenarios.append(disturbances.framing(library))
    return scenarios


def plan(
    target: Target, seed: int, signal: NDArray[np.int64] | None, *, power_ups: int = 24
) -> tuple[list[Scenario], Coverage]:
    """All scenarios for the core, and the coverage that they give if it passes them.

    `power_ups` is the number of power-ups with random values in the uninitialized registers. If it
    is 0, the power-ups with zeros and with ones are left out too.
    """
    library, layout = VectorLibrary(target, seed), target.interface.layout
    scenarios = [*stream_scenarios(library), Scenario(HISTORY, tuple(history(library, SHORT)))]
    if target.core.programmable:
        scenarios.append(programming(target, vector_count(layout, 256, least=1), seed))
    if target.interface.registers:
        scenarios.append(register_scenario(target, seed))
    if signal is not None:
        scenarios.append(Scenario("signal", (replace(signal_burst(target, signal), seed=seed),)))
    scenarios.append(disturbances.zero_start(library))
    if power_ups:
        scenarios += disturbances.power_ups(library, 2 if is_long_chain(layout) else power_ups)
    return scenarios, library.coverage


def check_seed(seed: int) -> None:
    if type(seed) is not int or not 0 <= seed <= MAX_SEED:
        raise InputError(f"seed: must be an integer from 0 to {MAX_SEED}, not {seed!r}")
