"""Estimates a core's register bits and adder bits, without generating it."""

import math
from dataclasses import replace

from sdchain import hardware_cost
from sdchain.quantize.cost import Cost, front_bits
from sdchain.records.array import as_planar
from sdchain.records.formats import count_digits
from sdchain_hdl.core import Core

_PRODUCTS = 4  # real multiplications in one complex multiplication


def core_cost(core: Core) -> Cost:
    """`sdchain.hardware_cost` for any architecture, with its delay lines, queue and front end.

    A bit of memory counts as a register bit, and a multiplier as an adder for each bit of a tap.
    """
    design = core.design
    if core.arch == "stream" and core.interleave == 1 and not core.programmable:
        return hardware_cost(design)
    parts = [part for tap in design.require_fixed().taps for part in (tap.re, tap.im)]
    loop = _chain_cost(core) if core.arch == "chain" else _stream_cost(core)
    registers, adders = loop.register_bits, loop.adder_bits
    if core.programmable:
        # The shadow, committed and active banks. A chain's active taps are counted with its cells.
        registers += (2 if core.arch == "chain" else 3) * _bank_bits(core)
    if design.front:
        generators = 1 / core.lanes if core.arch == "chain" else 2
        front_registers, front_adders = front_bits(design, parts, generators)
        registers += core.lanes * front_registers
        adders += core.lanes * front_adders
    return replace(loop, register_bits=registers, adder_bits=adders)


def _bank_bits(core: Core) -> int:
    return 2 * len(core.tap_delays) * core.tap_word.bits


def _multiplier_bits(core: Core) -> int:
    return _PRODUCTS * core.tap_word.bits * (core.design.formats.residue.bits + 1)


def _stream_cost(core: Core) -> Cost:
    """The stream loop's cost. Interleaving repeats each register but the input and accumulator."""
    cost, formats = hardware_cost(core.design.bare), core.design.formats
    shared = 2 * (formats.input.bits + formats.accumulator.bits)
    state, adders = max(cost.register_bits - shared, 0), cost.adder_bits
    if core.programmable:
        rows, lags = as_planar(core.tap_order)
        partial = core.tap_word.bits + formats.residue.bits + 2
        state = 2 * (
            max(lags - 1, 0) * partial + rows * (core.row_length or 0) * formats.residue.bits
        )
        adders = shared + len(core.tap_delays) * _multiplier_bits(core)
    pipeline = 2 * (core.interleave - 1) * formats.accumulator.bits
    return replace(
        cost, register_bits=shared + pipeline + state * core.interleave, adder_bits=adders
    )


def _chain_cost(core: Core) -> Cost:
    """A cell for each antenna, the lines that skew and deskew them, and the output queue."""
    schedule, formats = core.schedule, core.design.formats
    (rows, columns), stages = schedule.grid, schedule.cell.stages
    cells, residue = rows * columns, formats.residue.bits
    accumulator, result = formats.accumulator.bits, 2 * formats.code_bits + 1
    adders = cells * 2 * accumulator
    for delay, parts in schedule.taps.items():
        up, left = as_planar(delay)
        bits = _multiplier_bits(core) if parts is None else 2 * count_digits(parts) * (residue + 1)
        adders += (rows - up) * (columns - left) * bits
    # Each stage has two adder levels, so its registers hold a quarter of the terms that enter it.
    pipeline = adders // 3 if stages > 2 else 0
    rail_registers = (stages - 1 + schedule.code_delay) * accumulator + formats.input.bits
    rail_registers += (1 + (max(schedule.distances, default=1) - 1) * stages) * residue
    skew = (schedule.diagonals - 1) * stages * (2 * formats.input.bits + result) // 2
    registers = cells * (2 * rail_registers + result + skew) + pipeline
    if core.programmable:
        registers += schedule.diagonals * stages * _bank_bits(core)
    if not core.free_running:
        registers += cells * result * 2 ** math.ceil(math.log2(core.latency))
    tiles = core.lanes // cells
    return replace(
        hardware_cost(core.design), register_bits=tiles * registers, adder_bits=tiles * adders
    )
