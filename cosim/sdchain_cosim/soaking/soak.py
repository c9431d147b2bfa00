"""A run of any length against the model, in constant memory."""

from collections.abc import Iterator
from itertools import count, cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, InputError
from sdchain.system.files import StrPath
from sdchain.system.progress import Progress, no_progress
from sdchain_cosim.diagnosis.tally import Tally
from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.target import Dut
from sdchain_cosim.stimulus import signals
from sdchain_cosim.stimulus.bursts import FULL_RATE, Traffic
from sdchain_cosim.stimulus.scenarios import data_scenarios
from sdchain_cosim.stimulus.seeds import check_seed
from sdchain_hdl import Core

from .bench import Bench
from .runs import Exercise, SoakVerdict, build_and_judge

Words = NDArray[np.int64]

MAX_SAMPLES = 10**15
_LONG_SAMPLES = 5 * 10**7
_BLOCK_SAMPLES = 1 << 17
# Five patterns and four signals, so that every pair meets within twenty blocks.
_TRAFFIC = (
    Traffic(gaps=0.25, stalls=0.25),
    FULL_RATE,
    Traffic(stalls=0.15),
    FULL_RATE,
    Traffic(gaps=0.15),
)
_ROUND = 20


def soak(
    core: Design | Core,
    *,
    samples: int,
    dut: Dut | StrPath | None = None,
    seed: int = 1,
    output: StrPath | None = None,
    force: bool = False,
    timeout: float | None = None,
    progress: Progress = no_progress,
) -> SoakVerdict:
    """Compare at least `samples` samples of RTL with the model, on Verilator, with stalls.

    The RTL is `dut`, or else the Verilog of `core`. `output` is a folder for soak.json and, after
    a mismatch, the input of the failing vector. A wrong core gives a verdict that has not passed;
    the errors raised are those of `cosimulate`.
    """
    return build_and_judge(
        core,
        lambda design: soaking(samples, seed, progress),
        dut=dut,
        long=isinstance(samples, int) and samples >= _LONG_SAMPLES,
        output=output,
        force=force,
        timeout=timeout,
        progress=progress,
    )


def soaking(samples: int, seed: int, progress: Progress = no_progress) -> Exercise:
    check_seed(seed)
    if type(samples) is not int or not 1 <= samples <= MAX_SAMPLES:
        raise InputError(f"samples: must be an integer from 1 to {MAX_SAMPLES:,}, not {samples!r}")

    def exercise(bench: Bench, tally: Tally) -> dict[str, Any]:
        design, layout = bench.target.core.design, bench.target.interface.layout
        blocks = _blocks(design, layout, samples, seed)
        progress("Soaking", 0, samples)
        with bench.start(seed) as simulation:
            block = next(blocks, None)
            while block and not tally.failure:
                words = block[0]
                simulation.send(*block)
                # The model and the next block's stimulus run while the core does.
                expected, block = tally.expect(words), next(blocks, None)
                reply = simulation.receive()
                tally.add(words, expected, reply.output)
                if fault := reply.fault or (None if block else simulation.finish()):
                    tally.fail(*fault)
                progress("Soaking", min(tally.samples, samples), samples)
            return {"seed": seed, "cycles": simulation.cycles}

    return exercise


def _blocks(
    design: Design, layout: Layout, samples: int, seed: int
) -> Iterator[tuple[Words, Traffic]]:
    """The co-simulation's own data for up to half of the run, and then random blocks."""
    turn = layout.interleave
    left = -(-samples // (layout.antennas * turn))
    # Each block ends by draining the core, so it must be long beside a chain's latency.
    most = max(_BLOCK_SAMPLES // (layout.antennas * turn), min(layout.lanes, 1024), 1)
    size = min(most, -(-left // _ROUND))
    if left > 1:
        scenarios, _ = data_scenarios(design, layout, seed)
        opening = np.concatenate([scenario.bursts[0].words for scenario in scenarios])
        opening = opening[: left // 2 * turn]
        left -= len(opening) // turn
        yield opening, FULL_RATE
    makers = _safe, signals.random_words, signals.precoded_words, _small
    for index, make, traffic in zip(count(), cycle(makers), cycle(_TRAFFIC)):
        if not (groups := min(size, left)):
            return
        left -= groups
        yield make(design, groups * turn, seed << 48 | index), traffic


def _safe(design: Design, vectors: int, seed: int) -> Words:
    safe, shape = design.safe_word, (vectors, *design.array.shape, 2)
    return np.random.default_rng(seed).integers(-safe, safe, shape, endpoint=True)


def _small(design: Design, vectors: int, seed: int) -> Words:
    """Each vector at its own scale, from full scale down to one LSB."""
    shifts = np.random.default_rng([seed, 1]).integers(design.formats.input.bits, size=vectors)
    return (signals.random_words(design, vectors, seed).T >> shifts).T
