import numpy as np
import pytest
from amaranth.back import rtlil
from amaranth.hdl import DomainRenamer, Module, ResetInserter, Signal
from amaranth.lib import fifo, wiring
from amaranth.sim import Simulator

from hdl_support import planar_design
from sdchain import modulate_fixed
from sdchain_hdl import Core
from support import make_design, random_words


@pytest.mark.parametrize(
    "core",
    [
        Core(make_design(shape=(6,))),
        Core(planar_design((2, 11)), programmable=True),
        Core(make_design(shape=(5,)), arch="chain"),
    ],
    ids=["stream", "programmable", "chain"],
)
def test_in_a_design_with_its_own_domain_reset_and_fifo(core):
    m, restart, modulator = Module(), Signal(), core.component()
    m.submodules.modulator = DomainRenamer("dac")(ResetInserter(restart)(modulator))
    queue = fifo.SyncFIFO(width=len(modulator.o.payload.as_value()), depth=4)
    m.submodules.queue = DomainRenamer("dac")(queue)
    wiring.connect(m, modulator.o, queue.w_stream)
    assert "modulator" in rtlil.convert(m, ports=[restart])

    raw = random_words(core.design, 3)
    model = modulate_fixed(core.design, raw)
    beats = raw.reshape(-1, core.lanes, 2).tolist()
    per_vector, results = len(beats) // 3, []

    async def source(ctx):
        ctx.set(modulator.i.valid, 1)
        ctx.set(modulator.i.payload, {"samples": beats[-1]})
        await ctx.tick("dac").repeat(2)
        ctx.set(restart, 1)
        await ctx.tick("dac")
        ctx.set(restart, 0)
        for count, samples in enumerate(beats, 1):
            ctx.set(modulator.i.payload, {"samples": samples, "last": count % per_vector == 0})
            await ctx.tick("dac").until(modulator.i.ready)
        ctx.set(modulator.i.valid, 0)

    async def sink(ctx):
        ctx.set(queue.r_en, 1)
        for _ in range(len(beats) + core.latency + 20):
            *_, valid, word = await ctx.tick("dac").sample(queue.r_rdy, queue.r_data)
            if valid:
                results.append(modulator.o.payload.shape().from_bits(word))

    simulator = Simulator(m)
    simulator.add_clock(1e-8, domain="dac")
    simulator.add_testbench(source)
    simulator.add_testbench(sink)
    simulator.run()
    codes = [[list(pair) for pair in beat.codes] for beat in results]
    flags = [beat.overload >> lane & 1 for beat in results for lane in range(core.lanes)]
    assert np.array_equal(np.reshape(codes, model.codes.shape), model.codes)
    assert flags == model.overload.ravel().tolist()
    assert sum(beat.last for beat in results) == 3
