"""Measures bit error rates with the RTL as the modulator, and compares them with the model's."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, Spec
from sdchain.system.files import StrPath
from sdchain.system.progress import Progress, no_progress
from sdchain_cosim.blocks.scenarios import block_model
from sdchain_cosim.diagnosis.stream_checker import StreamChecker
from sdchain_cosim.dut.target import Dut
from sdchain_cosim.stimulus.bursts import Burst
from sdchain_hdl import Core

from .bench import CompiledBench, Simulation
from .runs import BenchRun, RtlBerPoint, SoakVerdict, build_and_judge

if TYPE_CHECKING:
    from sdchain.link.stages.modulator import ModelLoop

_STAGE = "BER with the RTL"


def soak_ber(
    core: Design | Core,
    spec: Spec,
    *,
    dut: Dut | StrPath | None = None,
    output: StrPath | None = None,
    force: bool = False,
    timeout: float | None = None,
    strict: bool = False,
    progress: Progress = no_progress,
) -> SoakVerdict:
    """Run the spec's `[link]` with RTL on Verilator as the modulator, and again with the model.

    The trials are those of `simulate_ber(spec, design=...)`, and none is read from a checkpoint.
    The run passes if every sample, and the error count of every trial, equals the model's. The
    verdict's `points` hold both error counts, even if the core gives wrong codes. The other
    arguments are as in `soak`.
    """
    return build_and_judge(
        core,
        lambda design: ber_run(design, spec, progress),
        dut=dut,
        output=output,
        force=force,
        timeout=timeout,
        strict=strict,
        progress=progress,
    )


class _ProtocolError(Exception):
    """The core violated the protocol, so the link has no output to continue with."""


class _RtlLoop:
    """A `TileLoop` for the link that returns the RTL's codes, whether or not they are right."""

    dtype: type = np.int64

    def __init__(self, simulation: Simulation, checker: StreamChecker) -> None:
        self._simulation, self._checker = simulation, checker
        self.interleave = simulation.target.interface.layout.interleave
        self._block = block_model(simulation.target)

    def seek(self, vector: int) -> None:
        """Do nothing: RTL cannot seek, so its dither continues from one trial to the next."""

    def run(self, tile: NDArray[Any], codes: NDArray[np.int16]) -> None:
        target = self._simulation.target
        design, layout = target.core.design, target.interface.layout
        words = layout.fill_groups(tile.swapaxes(0, 1).reshape(-1, *design.array.shape, 2))
        if self._block:
            burst = self._block.drive(Burst(words=words, port=words, reset=False))
        else:
            target.domain.check("ber", words)
            burst = Burst(words=words, reset=False)
        self._simulation.send(burst)
        expected, reply = self._checker.expect(burst), self._simulation.receive()
        self._checker.add(burst, expected, reply.output)
        if reply.fault:
            self._checker.fail(*reply.fault)
            raise _ProtocolError
        vectors = layout.to_vectors(layout.to_codes(reply.output.data))
        codes[:] = vectors[: codes.shape[1]].swapaxes(0, 1)


class _ContinuousDither:
    """The model as a `TileLoop` whose dither continues from trial to trial, as the RTL's does."""

    def __init__(self, model: "ModelLoop", interleave: int) -> None:
        self._model, self._interleave, self._vectors = model, interleave, 0
        self.dtype = model.dtype

    def seek(self, vector: int) -> None:
        """Do nothing, like the RTL."""

    def run(self, tile: NDArray[Any], codes: NDArray[np.int16]) -> None:
        self._model.seek(self._vectors)
        self._vectors += -(-tile.shape[1] // self._interleave) * self._interleave
        self._model.run(tile, codes)


def ber_run(design: Design, spec: Spec, progress: Progress = no_progress) -> BenchRun:
    """Check the spec against the design, and return the `BenchRun` that measures the BER."""
    from threadpoolctl import threadpool_limits

    from sdchain.ber.schemes import FIXED_SUFFIX, plan_points
    from sdchain.link.engine import BATCH, StopRule, count_errors
    from sdchain.link.results import make_curve
    from sdchain.link.scenario import LinkScenario
    from sdchain.link.stages.modulator import ModelLoop

    design.require_fixed()
    link, method = spec.require_link(), spec.design.method
    one_scheme = spec.replace(link=link.replace(schemes=(method,)))
    points = plan_points(one_scheme, design)[method + FIXED_SUFFIX]
    scenario, stop = LinkScenario.of(spec), StopRule.of(link)

    def count(loop: _RtlLoop) -> list[NDArray[np.int32]]:
        """For each point, the errors of each trial: a row for the RTL, and one for the model."""
        counts = [np.zeros((2, 0), np.int32) for _ in points]
        running = list(range(len(points)))
        model = _ContinuousDither(ModelLoop(design), loop.interleave)
        for first in range(0, stop.trials, BATCH):
            trials = range(first, min(first + BATCH, stop.trials))
            active = [points[index] for index in running]
            rtl_errors = count_errors(scenario, active, trials, lambda _: loop)
            model_errors = count_errors(scenario, active, trials, lambda _: model)
            for index, *rows in zip(running, rtl_errors, model_errors, strict=True):
                counts[index] = np.hstack([counts[index], rows])
            running = [n for n in running if not stop.met(counts[n][1], scenario.trial_bits)]
            progress(_STAGE, trials.stop if running else stop.trials, stop.trials)
            if not running:
                break
        return counts

    def bench_run(bench: CompiledBench, checker: StreamChecker) -> dict[str, Any]:
        progress(_STAGE, 0, stop.trials)
        with bench.start(link.seed % 2**64) as simulation, threadpool_limits(1):
            try:
                counts = count(_RtlLoop(simulation, checker))
            except _ProtocolError:
                return {"seed": link.seed, "cycles": simulation.cycles, "unchecked": ()}
            if fault := simulation.finish():
                checker.fail(*fault)
        curve = make_curve(method, link.snr_db, [rtl for rtl, _ in counts], scenario.trial_bits)
        copied_fields = ("snr_db", "trials", "bits", "errors", "ber", "ci_low", "ci_high")
        results = []
        for point, (rtl, model) in zip(curve, counts, strict=True):
            fields = {name: getattr(point, name) for name in copied_fields}
            results.append(RtlBerPoint(model_errors=int(model.sum()), **fields))
            if not np.array_equal(rtl, model):
                checker.fail("mismatch", f"the error counts differ at {point.snr_db:g} dB")
        facts = {"seed": link.seed, "cycles": simulation.cycles, "points": tuple(results)}
        return {**facts, "unchecked": ("anything but this link's signal, at full rate",)}

    return bench_run
