"""Adapts the loop's scenarios to a block's ports, and adds a scenario for the stages themselves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.bursts import Burst, Scenario, Traffic
from sdchain_cosim.stimulus.coincidences import coincidence_coverage
from sdchain_cosim.stimulus.coverage import Bin, CellCollector, Collector, Coverage
from sdchain_cosim.stimulus.scenarios import ALL_DATAPATH, DIRECTED, vector_count
from sdchain_cosim.stimulus.sensitive import SensitiveVectors

from .front import FRONT_END, FrontModel, front_bins
from .model import BlockModel, Words
from .user import UserBlockModel

PORT_WORDS = "port words"
# The first burst of the `PORT_WORDS` scenario sends each vector this many times. The first two
# copies use port words from the middle of each range, and the others from its edges.
REPEATS = 4


def block_model(target: Target, seed: int = 0) -> BlockModel | None:
    """The model of the target's stages, or None if it is a bare loop."""
    if target.model:
        return UserBlockModel(target, target.model, seed)
    return FrontModel(target, seed) if target.core.design.front else None


def through_stages(target: Target, scenarios: Sequence[Scenario], seed: int = 0) -> list[Scenario]:
    """The scenarios with their port words filled in. They must be run in this order."""
    if (model := block_model(target, seed)) is None:
        return list(scenarios)
    return [Scenario(item.name, tuple(map(model.drive, item.bursts))) for item in scenarios]


def port_scenario(target: Target, seed: int) -> Scenario | None:
    """The scenario that tests the stages before the loop, or None if there are none.

    The first burst produces each loop input vector several times, from different port words. If the
    core's output differs between the copies, the fault lies before the loop. The other two bursts
    have port words from the whole range, at full rate and with stalls.
    """
    model, design, layout = block_model(target, seed), target.core.design, target.interface.layout
    if model is None or (target.model and not target.model.has_before):
        return None
    random, domain, port = np.random.default_rng([seed, 3]), target.domain, model.port
    count = vector_count(layout, 512, least=4)
    words = SensitiveVectors(design, domain, seed).vectors(count)
    at_end = random.random(words.shape) < 0.2
    at_end[::2] = False
    words[at_end] = random.choice(
        [domain.low, domain.low + 1, domain.high - 1, domain.high], np.count_nonzero(at_end)
    )
    copy_numbers = np.arange(REPEATS * count) % REPEATS
    repeated = model.drive(
        Burst(words=words.repeat(REPEATS, axis=0), seed=seed), centred=copy_numbers < 2
    )
    shape = vector_count(layout, 1024), *words.shape[1:]
    port_words = random.integers(port.min, port.max, shape, endpoint=True)
    port_words[1::2] >>= random.integers(port.bits, size=port_words[1::2].shape)
    special = random.random(shape) < 0.1
    port_words[special] = random.choice([port.min, port.min + 1, -1, 0, 1, port.max], special.sum())
    dither = np.arange(len(port_words)) % 3 != 1 if design.front else None
    full_range = Burst(words=np.zeros(shape, np.int64), port=port_words, dither=dither, seed=seed)
    paused = replace(full_range, traffic=Traffic(gaps=0.3, stalls=0.3))
    return Scenario(PORT_WORDS, (repeated, full_range, paused))


def plan_for_block(
    target: Target, scenarios: list[Scenario], coverage: Coverage, seed: int
) -> tuple[list[Scenario], Coverage]:
    """The scenarios adapted to the block's ports, and the coverage that they give in the block."""
    if not target.has_stages:
        return scenarios, coverage
    planned = list(scenarios)
    if before_loop := port_scenario(target, seed):
        planned.insert(1, before_loop)
    driven = through_stages(target, planned, seed)
    for plan, sent in zip(planned, driven, strict=True):
        if plan.name in (DIRECTED, ALL_DATAPATH):
            coverage = loop_coverage(target, coverage, plan.bursts[0].words, sent.bursts[0].words)
    bursts = [burst for scenario in driven for burst in scenario.bursts]
    return driven, Coverage(coverage.bins + _stage_coverage(target, bursts).bins)


def loop_coverage(
    target: Target, planned: Coverage, planned_words: Words, words: Words
) -> Coverage:
    """The coverage of the `words` that reach the loop, given the coverage of the `planned_words`.

    If the stages changed any word, the coverage is measured again. A bin that is not hit then
    counts as undecided, since the stages may make it unreachable.
    """
    if np.array_equal(planned_words, words):
        return planned
    design, lanes = target.core.design, target.interface.layout.lanes
    collectors: list[Collector | CellCollector] = [Collector(design, target.domain)]
    if lanes > 1:
        collectors.append(CellCollector(design, target.domain, lanes))
    vectors = words.reshape(len(words), -1, 2).tolist()
    for vector in vectors:
        for collector in collectors:
            collector.add(vector)
    bins = [item for collector in collectors for item in collector.coverage.bins]
    bins += coincidence_coverage(design, target.domain, vectors).bins
    return Coverage(tuple(replace(item, reachable=item.hit) for item in bins))


def _stage_coverage(target: Target, bursts: Sequence[Burst]) -> Coverage:
    """The coverage of the stages before the loop."""
    design = target.core.design
    if not (design.front or (target.model and target.model.has_before)):
        return Coverage()
    port = target.port_word
    plain = [burst for burst in bursts if burst.is_plain]
    sent = np.concatenate([burst.inputs.reshape(-1, 2) for burst in plain])
    words = np.concatenate([burst.words.reshape(-1, 2) for burst in plain])
    group = FRONT_END if design.front else "before the loop"
    bins = [
        Bin.of(group, f"{name} port word on {rail}", end in rail_words, proven_reachable=True)
        for name, end in (("smallest", port.min), ("largest", port.max))
        for rail, rail_words in zip("IQ", sent.T, strict=True)
    ]
    if design.front:
        bins += front_bins(target, bursts)
    else:
        bins += [
            Bin.of(group, f"{name} on {'IQ'[rail]}", hit, proven_reachable=False)
            for rail in (0, 1)
            for name, hit in _step_bins(sent[:, rail], words[:, rail])
        ]
    return Coverage(tuple(bins))


def _step_bins(sent: Words, words: Words) -> list[tuple[str, bool]]:
    """Bins for pairs of adjacent port words on either side of a step in the output of `before`."""
    ports, first = np.unique(sent, return_index=True)
    below, above = words[first][:-1], words[first][1:]
    step = (np.diff(ports) == 1) & (below != above)
    lower, upper = np.minimum(below, above), np.maximum(below, above)
    return [
        ("both sides of the lowest word's edge", bool((step & (lower == words.min())).any())),
        ("both sides of the highest word's edge", bool((step & (upper == words.max())).any())),
        ("both sides of a rounding step below zero", bool((step & (upper < 0)).any())),
        ("both sides of a rounding step above zero", bool((step & (lower > 0)).any())),
    ]
