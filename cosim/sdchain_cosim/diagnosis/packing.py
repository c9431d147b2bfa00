"""Finds a change to the port map that would make a failing core's output right."""

import json
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, modulate_fixed
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.dut.pins import Pins, pin_names
from sdchain_cosim.dut.portmap import CODINGS, coded

from .evidence import Evidence

Order = tuple[int, ...]
"""A permutation of a beat's words: the current position of lane 0's I, lane 0's Q, and so on."""

_TRIAL_BEATS = 256


class _Outputs(NamedTuple):
    """The model's codes and the core's words. The overload flags may agree in either lane order."""

    codes: NDArray[Any]
    words: NDArray[Any]
    flags_agree: bool


def map_lines(design: Design, interface: Interface, evidence: Sequence[Evidence]) -> list[str]:
    """Port map lines under which the core's output is right, or none if there are no such lines.

    They may change the order of lanes and rails, the input's binary point and the output's coding.
    """
    wrong_vectors = evidence[0].wrong_vectors
    if not (evidence[0].starts_simulation and wrong_vectors):
        return []
    if any(wrong.parts & {"last", "first"} for wrong in wrong_vectors):
        return []
    orders = _orders(interface.layout.lanes)
    shifts = range(-design.formats.input.frac, interface.input.bits - 1)
    nearest_first = sorted(shifts, key=lambda shift: abs(shift - interface.input_shift))
    for shift, in_order in product(nearest_first, orders):
        trial = [_outputs(design, interface, evidence[0], shift, in_order, _TRIAL_BEATS)]
        for out_order in (order for order in orders if _word_table(trial, order)):
            runs = [_outputs(design, interface, item, shift, in_order, None) for item in evidence]
            if words := _code_words(design, interface, _word_table(runs, out_order)):
                return _lines(design, interface, shift, {"in": in_order, "out": out_order}, words)
    return []


def _orders(lanes: int) -> list[Order]:
    """The usual orders: I and Q interleaved or apart, with lanes and rails in either direction."""
    places = np.arange(2 * lanes)
    layouts = places.reshape(lanes, 2), places.reshape(2, lanes).T
    turned = (grid[::lane, ::rail] for grid in layouts for lane in (1, -1) for rail in (1, -1))
    return list(dict.fromkeys(tuple(grid.ravel().tolist()) for grid in turned))


def _outputs(
    design: Design, interface: Interface, item: Evidence, shift: int, order: Order, most: int | None
) -> _Outputs:
    """Run the model on up to `most` beats, with the input read at this `shift` and `order`."""
    layout, word = item.layout, design.formats.input
    beats = min(len(item.actual), len(item.expected), most or len(item.actual))
    groups = -(-beats // layout.group_beats) * layout.interleave
    sent = layout.to_beats(item.burst.words[:groups]).reshape(-1, len(order))[:, order]
    moved = interface.input_shift - shift
    read = sent << moved if moved > 0 else sent >> -moved
    unused_bits = 64 - word.bits
    read = read << unused_bits >> unused_bits  # wraps to the input word
    vectors = np.zeros((groups, layout.antennas, 2), np.int64)
    if groups:
        vectors[:, : layout.span] = layout.to_vectors(read.reshape(-1, layout.lanes, 2))
    model = modulate_fixed(design, vectors.reshape(groups, *design.array.shape, 2))
    flags, actual = layout.to_beats(model.overload[..., None])[:beats, :, 0], item.actual.overload
    agree = actual is None or any(np.array_equal(flags, actual[:beats, ::way]) for way in (1, -1))
    return _Outputs(layout.to_beats(model.codes)[:beats], item.actual.data[:beats], agree)


def _word_table(runs: list[_Outputs], order: Order) -> dict[int, int]:
    """The core's word for each code that occurred. Empty unless they match one to one."""
    pairs: set[tuple[int, int]] = set()
    for codes, words, agree in runs:
        if not agree:
            return {}
        ordered = words.reshape(-1, len(order))[:, order]
        pairs |= set(zip(codes.ravel().tolist(), ordered.ravel().tolist(), strict=True))
    table = dict(pairs)
    return table if len(pairs) == len(table) == len(set(table.values())) else {}


def _code_words(design: Design, interface: Interface, table: dict[int, int]) -> Order | None:
    """The word of every code, from a known coding that agrees with `table`, or from `table`."""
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
    """The `[ports]` lines that give the "in" or the "out" `side` this order."""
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
    if port.indices and len(pins) == port.word_bits:
        return f"{port.name}[{sorted(port.indices)[low // len(pins)]}]"
    return pin_names(pins)
