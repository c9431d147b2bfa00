"""Finds a change to the port map that would make a failing core's output right."""

import json
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, modulate_fixed
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.dut.pins import Pins, pin_names
from sdchain_cosim.dut.portmap import CODINGS, coded

from .evidence import Evidence

Order = tuple[int, ...]
"""For I and Q of each of the core's lanes in turn, the place at which the map has it now."""

_TRIAL_BEATS = 256


def map_lines(design: Design, interface: Interface, evidence: Sequence[Evidence]) -> list[str]:
    """The lines that change the order of the rails, the input's point or the output's words."""
    wrong_vectors = evidence[0].wrong_vectors
    if not (evidence[0].first and wrong_vectors) or any(
        s.parts & {"last", "first"} for s in wrong_vectors
    ):
        return []
    orders, now = _orders(interface.layout.lanes), interface.input_shift
    shifts = range(-design.formats.input.frac, interface.input.bits - 1)
    theories = product(sorted(shifts, key=lambda shift: abs(shift - now)), orders)
    for shift, inward in theories:
        trial = [_outputs(design, interface, evidence[0], shift, inward, _TRIAL_BEATS)]
        for outward in (order for order in orders if _table(trial, order)):
            runs = [_outputs(design, interface, item, shift, inward, None) for item in evidence]
            if words := _completed(design, interface, _table(runs, outward)):
                return _lines(design, interface, shift, {"in": inward, "out": outward}, words)
    return []


def _orders(lanes: int) -> list[Order]:
    places = np.arange(2 * lanes)
    layouts = places.reshape(lanes, 2), places.reshape(2, lanes).T
    turned = (grid[::lane, ::rail] for grid in layouts for lane in (1, -1) for rail in (1, -1))
    return list(dict.fromkeys(tuple(grid.ravel().tolist()) for grid in turned))


def _outputs(
    design: Design, interface: Interface, item: Evidence, shift: int, order: Order, most: int | None
) -> tuple[NDArray[Any], NDArray[Any], bool]:
    """The model's codes if the core reads its input so, the core's words, and whether the flags
    are the same in either order of the lanes."""
    layout, word = item.layout, design.formats.input
    beats = min(len(item.actual), len(item.expected), most or len(item.actual))
    groups = -(-beats // layout.group_beats) * layout.interleave
    sent = layout.to_beats(item.burst.words[:groups]).reshape(-1, len(order))[:, order]
    moved = interface.input_shift - shift
    read = sent << moved if moved > 0 else sent >> -moved
    read = read << 64 - word.bits >> 64 - word.bits
    vectors = np.zeros((groups, layout.antennas, 2), np.int64)
    vectors[:, : layout.span] = (
        layout.to_vectors(read.reshape(-1, layout.lanes, 2)) if groups else 0
    )
    model = modulate_fixed(design, vectors.reshape(groups, *design.array.shape, 2))
    flags, seen = layout.to_beats(model.overload[..., None])[:beats, :, 0], item.actual.overload
    agree = seen is None or any(np.array_equal(flags, seen[:beats, ::way]) for way in (1, -1))
    return layout.to_beats(model.codes)[:beats], item.actual.data[:beats], agree


def _table(runs: list[tuple[NDArray[Any], NDArray[Any], bool]], order: Order) -> dict[int, int]:
    """The word for each code, if each code has one of its own."""
    pairs: set[tuple[int, int]] = set()
    for codes, words, agree in runs:
        if not agree:
            return {}
        ordered = words.reshape(-1, len(order))[:, order]
        pairs |= set(zip(codes.ravel().tolist(), ordered.ravel().tolist(), strict=True))
    table = dict(pairs)
    return table if len(pairs) == len(table) == len(set(table.values())) else {}


def _completed(design: Design, interface: Interface, table: dict[int, int]) -> Order | None:
    """The word of every code: the map's or a usual coding, if one agrees with `table`."""
    size, levels = 1 << interface.layout.output_bits, design.levels
    for words in (interface.layout.code_words, *(coded(name, levels) for name in CODINGS)):
        if len(table) > 1 and all((words[code] - word) % size == 0 for code, word in table.items()):
            return words
    return tuple(table[code] for code in range(levels)) if len(table) == levels else None


def _lines(
    design: Design, interface: Interface, shift: int, orders: dict[str, Order], words: Order
) -> list[str]:
    layout, lines = interface.layout, []
    if shift != interface.input_shift:
        frac = design.formats.input.frac + shift
        lines += [f"input_bits = {interface.input.bits}", f"input_frac = {frac}"]
    if words != layout.code_words:
        names = (name for name in CODINGS if coded(name, design.levels) == words)
        lines.append(f"output = {json.dumps(next(names, words))}")
    ports = [line for side in orders for line in _port_lines(interface, side, orders[side])]
    if orders["out"][0] > orders["out"][-2] and interface.has("overload"):
        bits = [pin_names((pin,)) for pin in reversed(interface.pins["overload"])]
        ports.append(f"overload = {json.dumps(bits)}")
    if ports:
        lines += ["[ports]", *ports]
    return ["version = 2", *lines] if lines else []


def _port_lines(interface: Interface, side: str, order: Order) -> Iterator[str]:
    if order == tuple(sorted(order)):
        return
    pins, names = interface.pins[f"{side}_data"], interface.names
    bits = len(pins) // len(order)
    swapped = all(place == rail ^ 1 for rail, place in enumerate(order))
    for rail, (role, other) in enumerate(((f"{side}_i", f"{side}_q"), (f"{side}_q", f"{side}_i"))):
        slices = [_slice(pins[place * bits :][:bits]) for place in order[rail::2]]
        if swapped and other in names and "," not in names[other]:
            slices = [names[other]]
        yield f"{role} = {json.dumps(slices[0] if len(slices) == 1 else slices)}"


def _slice(pins: Pins) -> str:
    port, low = pins[0]
    whole_word = port.indices and len(pins) == port.word_bits
    return (
        f"{port.name}[{sorted(port.indices)[low // len(pins)]}]" if whole_word else pin_names(pins)
    )
