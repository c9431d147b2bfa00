"""cocotb tests in which cocotbext-axi alone drives the ports. `test_axi.py` runs them."""

import os
import random
from itertools import repeat

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext import axi

from sdchain import load_design, modulate_fixed, trace
from sdchain_hdl import Core, read_header, register_writes
from sdchain_hdl.parameters import registers as reg
from support import make_design, random_words

LIMIT = {"timeout_time": 1, "timeout_unit": "ms"}


def pauses(seed):
    rng = random.Random(seed)
    return (rng.random() < 0.4 for _ in repeat(None))


class Bench:
    def __init__(self, dut):
        header = read_header(os.environ["HEADER"])
        options = {key: getattr(header, key) for key in ("arch", "interleave", "programmable")}
        self.dut, self.core = dut, Core(load_design(os.environ["DESIGN"]), **options)
        Clock(dut.clk, 10, "ns").start()
        ends = ((axi.AxiStreamSource, "s_axis"), (axi.AxiStreamSink, "m_axis"))
        self.source, self.sink = (
            end(axi.AxiStreamBus.from_prefix(dut, prefix), dut.clk, dut.rst, byte_lanes=1)
            for end, prefix in ends
        )
        channels = [self.source, self.sink]
        if header.programmable:
            bus = axi.AxiLiteBus.from_prefix(dut, "s_axil")
            self.bus = axi.AxiLiteMaster(bus, dut.clk, dut.rst)
            write, read = self.bus.write_if, self.bus.read_if
            channels += [write.aw_channel, write.w_channel, write.b_channel]
            channels += [read.ar_channel, read.r_channel]
        for seed, channel in enumerate(channels):
            channel.set_pause_generator(pauses(seed))

    async def reset(self):
        self.dut.rst.value = 1
        await ClockCycles(self.dut.clk, 2)
        self.dut.rst.value = 0
        await RisingEdge(self.dut.clk)
        return self

    def beats(self, fields, bits):
        """One group's (vectors, *shape, fields) integers, packed a beat to a word."""
        core = self.core
        ordered = np.reshape(fields, (core.interleave, core.design.array.antennas, -1)).swapaxes(
            0, 1
        )
        rows = ordered.reshape(-1, core.lanes * ordered.shape[-1]).tolist()
        return [sum(v % 2**bits << n * bits for n, v in enumerate(row)) for row in rows]

    def send(self, seed):
        raw = random_words(self.core.design, self.core.interleave, seed=seed)
        self.source.send_nowait(axi.AxiStreamFrame(self.beats(raw, self.core.sample_bits // 2)))
        return raw

    async def expect(self, design, raw):
        model, frame = modulate_fixed(design, raw), await self.sink.recv(compact=False)
        assert list(frame.tdata) == self.beats(model.codes, 8)
        assert frame.tuser == self.beats(model.overload.astype(int), 1)
        return int(model.overload.sum())

    async def write(self, address, value):
        return (await self.bus.write(address, (value % 2**32).to_bytes(4, "little"))).resp

    async def load(self, design):
        for address, value in register_writes(self.core, design):
            assert await self.write(address, value) == axi.AxiResp.OKAY

    async def taps(self, bank):
        return await self.bus.read_dwords(bank, 2 * len(self.core.tap_delays))

    def words(self, design):
        return [value for _, value in register_writes(self.core, design)[:-1]]


@cocotb.test(**LIMIT)
async def stream_frames(dut):
    bench = await Bench(dut).reset()
    for raw in [bench.send(seed) for seed in range(8)]:
        await bench.expect(bench.core.design, raw)
    await ClockCycles(dut.clk, bench.core.latency + 20)
    assert bench.sink.empty()
    assert bench.sink.idle()


@cocotb.test(**LIMIT)
async def lite_commit_waits_for_the_boundary(dut):
    bench = await Bench(dut).reset()
    old, new = bench.core.design, make_design({1: (700, -3), 3: (-128, 255)})
    bench.sink.clear_pause_generator()
    bench.sink.pause = True
    first, second = bench.send(1), bench.send(2)
    await bench.load(new)
    await bench.write(reg.SHADOW, 77)
    assert await bench.bus.read_dword(reg.COMMIT) == 1
    assert await bench.taps(reg.ACTIVE) == bench.words(old)
    assert await bench.taps(reg.SHADOW) == [77, *bench.words(new)[1:]]
    bench.sink.pause = False
    overloads = await bench.expect(old, first) + await bench.expect(new, second)
    assert await bench.bus.read_dword(reg.COMMIT) == 0
    assert await bench.taps(reg.ACTIVE) == bench.words(new)
    assert await bench.bus.read_dword(reg.OVERLOADS) == overloads > 0
    await bench.write(reg.OVERLOADS, 123)
    assert await bench.bus.read_dword(reg.OVERLOADS) == 123
    await bench.reset()
    assert await bench.taps(reg.SHADOW) == await bench.taps(reg.ACTIVE) == bench.words(old)


@cocotb.test(**LIMIT)
async def lite_refuses_what_it_cannot_do(dut):
    bench = await Bench(dut).reset()
    taps, word = len(bench.core.tap_delays), bench.core.tap_word
    assert await bench.bus.read_dwords(reg.ID, 2) == [reg.IDENTITY, taps]
    beyond = reg.TAP_STRIDE * taps
    for address in (reg.ID, reg.TAP_COUNT, reg.ACTIVE, reg.SHADOW + beyond, 0x10, 0xC008):
        assert await bench.write(address, 1) == axi.AxiResp.SLVERR
    for value in (word.max + 1, word.min - 1):
        assert await bench.write(reg.SHADOW, value) == axi.AxiResp.SLVERR
    assert (await bench.bus.write(reg.SHADOW, b"\1")).resp == axi.AxiResp.SLVERR
    for address in (0x10, reg.SHADOW + beyond, reg.ACTIVE + beyond, 0xC000):
        assert (await bench.bus.read(address, 4)).resp == axi.AxiResp.SLVERR
    assert await bench.taps(reg.SHADOW) == bench.words(bench.core.design)
    await bench.write(reg.SHADOW, 5)
    await bench.write(reg.COMMIT, 0)
    assert await bench.taps(reg.ACTIVE) == bench.words(bench.core.design)


@cocotb.test(**LIMIT)
async def lite_extreme_taps_do_not_wrap(dut):
    bench = await Bench(dut).reset()
    design, word = bench.core.design, bench.core.tap_word
    for part in (word.min, word.max):
        delays = bench.core.tap_delays
        await bench.bus.write_dwords(reg.SHADOW, [part % 2**32] * 2 * len(delays))
        await bench.write(reg.COMMIT, 1)
        # No valid design has such taps, so the reference gets a design that skips validation.
        taps = [design.fixed.taps[0].replace(delay=d, re=part, im=part) for d in delays]
        unchecked = design.model_copy(update={"fixed": design.fixed.replace(taps=taps)})
        raw = bench.send(3)
        codes = [[step.code for step in trace(unchecked, vector)] for vector in raw]
        assert list((await bench.sink.recv()).tdata) == bench.beats(codes, 8)
