"""Simulates a programmable core under Icarus, with user-targeted taps that change for each block.

The users move, so each block gets new notches. Its taps are written over AXI4-Lite while the
previous block is still streaming, and committed when that block's last vector has begun.

    python moving_users.py      # needs cocotbext-axi
"""

import logging
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner
from cocotbext import axi

import sdchain
from sdchain_hdl import Core, register_writes, write_rtl

ANTENNAS, VECTORS = 64, 4
USERS = [(-40, 10, 35), (-25, 20, 55), (-55, -5, 40)]  # degrees, for each block


def design_for(azimuths: tuple[int, ...]) -> sdchain.Design:
    spec = {
        "array": {"shape": [ANTENNAS], "spacing": 0.5},
        "modulator": {"levels": 5, "order": 8},
        "design": {"method": "users", "users": azimuths, "snr_db": 10, "noise_model": "finite"},
    }
    design = sdchain.design_modulator(sdchain.Spec.parse(spec))
    return sdchain.fix_design(design, data_frac=8, coef_frac=8, error_frac=8)


def beams(design: sdchain.Design, azimuths: tuple[int, ...], seed: int) -> np.ndarray:
    """Input words that send each user a random phase, peaking at the design's safe amplitude."""
    steering = design.array.response(design.array.frequencies(azimuths))
    symbols = np.exp(2j * np.pi * np.random.default_rng(seed).random((VECTORS, len(azimuths))))
    x = symbols @ np.linalg.pinv(steering).T
    peak = max(abs(x.real).max(), abs(x.imag).max())
    return sdchain.to_words(design, x * design.quantized.amplitude / peak).raw


def worst_noise(design: sdchain.Design, azimuths: tuple[int, ...]) -> float:
    return float(sdchain.rnsr_db(design.quantized, azimuths, noise_model="finite").max())


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def blocks(dut: Any) -> None:
    designs = [sdchain.load_design(f"block{n}.json") for n in range(len(USERS))]
    core = Core(designs[0], programmable=True)
    logging.getLogger(f"cocotb.{core.name}").setLevel(logging.WARNING)
    Clock(dut.clk, 10, "ns").start()
    wiring = {"clock": dut.clk, "reset": dut.rst}
    source = axi.AxiStreamSource(
        axi.AxiStreamBus.from_prefix(dut, "s_axis"), byte_lanes=1, **wiring
    )
    sink = axi.AxiStreamSink(axi.AxiStreamBus.from_prefix(dut, "m_axis"), byte_lanes=1, **wiring)
    bus = axi.AxiLiteMaster(axi.AxiLiteBus.from_prefix(dut, "s_axil"), **wiring)
    dut.rst.value = 1
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0

    signals = [beams(design, USERS[n], seed=n) for n, design in enumerate(designs)]
    for raw in signals:
        for vector in raw:
            source.send_nowait([(i & 0xFFFF) | (q & 0xFFFF) << 16 for i, q in vector.tolist()])
    for block, design in enumerate(designs[1:], 1):
        *taps, commit = register_writes(core, design)
        for address, value in taps:
            await bus.write_dword(address, value)
        while sink.count() < block * VECTORS - 1:
            await ClockCycles(dut.clk, 1)
        await bus.write_dword(*commit)

    for block, (design, raw) in enumerate(zip(designs, signals, strict=True)):
        words = np.array([(await sink.recv()).tdata for _ in range(VECTORS)])
        codes = np.stack([words & 0xFF, words >> 8], axis=-1)
        assert np.array_equal(codes, sdchain.modulate_fixed(design, raw).codes)
        print(
            f"Users at {USERS[block]}: {words.size} samples equal the model's. Worst noise "
            f"{worst_noise(design, USERS[block]):.1f} dB; with the first block's taps, "
            f"{worst_noise(designs[0], USERS[block]):.1f} dB."
        )
    assert await bus.read_dword(0x000C) == 0, "the overload counter is not zero"


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder, designs = Path(name), [design_for(azimuths) for azimuths in USERS]
        for block, design in enumerate(designs):
            sdchain.save_design(design, folder / f"block{block}.json")
        core = Core(designs[0], programmable=True)
        runner = get_runner("icarus")
        common: dict[str, Any] = {
            "hdl_toplevel": core.name,
            "build_dir": folder,
            "timescale": ("1ns", "1ps"),
        }
        runner.build(sources=write_rtl(core, folder)[:1], **common)
        os.environ |= {"COCOTB_LOG_LEVEL": "WARNING", "GPI_LOG_LEVEL": "ERROR"}
        os.environ["COCOTB_REWRITE_ASSERTION_FILES"] = Path(__file__).name
        tests, failures = get_results(runner.test(test_module=Path(__file__).stem, **common))
    return int(tests != 1 or failures != 0)


if __name__ == "__main__":
    sys.exit(main())
