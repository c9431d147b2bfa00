"""Turns what an unfinished proof has found into stimulus, so that a simulator can show it."""

from collections.abc import Sequence
from itertools import cycle, groupby, islice
from random import Random

import numpy as np

from sdchain.io.words import signed
from sdchain_cosim.dut.beats import Layout
from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.arithmetic import LoopArithmetic
from sdchain_cosim.stimulus.bursts import Burst, Traffic
from sdchain_cosim.stimulus.coincidences import put_near_thresholds
from sdchain_cosim.stimulus.sensitive import SensitiveVectors
from sdchain_cosim.stimulus.steering import Aim, Steering

from .bdd import TRUE, Node
from .environment import Inputs
from .forms import ACCUMULATOR, SampleId
from .values import Values

_SAMPLES = 12_000
_MAX_VECTORS = 600

Goal = dict[tuple[str, SampleId], int]
"""A value for the accumulator or the input of some samples."""


def scripted_bursts(target: Target, path: Sequence[Inputs], seed: int) -> list[Burst]:
    """Bursts with the gaps and stalls of this path, and data in which a wrong state shows."""
    layout, letters = target.interface.layout, []
    for flags in (
        inputs.flags for inputs in path if not (inputs.zeros or inputs.flags.get("reset"))
    ):
        if flags.get("disable"):
            letters.append("d")
        elif flags.get("in_valid"):
            letters.append("b" if flags["out_ready"] else "v")
        else:
            letters.append("r" if flags["out_ready"] else "-")
    # The path ends just before the clock that fails, so each kind of clock is tried there.
    endings = "b" + ("v" if target.interface.has("out_ready") else "")
    endings += "r-" if target.interface.has("in_valid") else ""
    groups = sum(inputs.new is not None for inputs in path) // layout.group_beats + 3
    vectors = SensitiveVectors(target.core.design, target.domain, seed)
    return [
        Burst(
            words=vectors.vectors(groups * layout.interleave),
            traffic=Traffic(script="".join(letters) + ending),
            seed=seed,
        )
        for ending in endings
    ]


def steered_bursts(
    target: Target, values: Values, conditions: Sequence[Node], seed: int
) -> list[Burst]:
    """Bursts steered to meet each condition many times, and then to expose any wrong residue."""
    conditions = [it for it in dict.fromkeys(conditions) if it > TRUE]
    if not conditions:
        return []
    design, layout, random = target.core.design, target.interface.layout, Random(seed)
    loop = LoopArithmetic.of(design, target.domain)
    steering, vectors = Steering(loop, random), []
    count = max(min(_SAMPLES // layout.antennas, _MAX_VECTORS), 2 * len(conditions))
    for number, condition in enumerate(islice(cycle(conditions), count)):
        # The goal is met in turn at the vector's start, with no feedback in the way, a little
        # later, and at its end.
        # Exact steering inserts samples, which moves the goal, so one turn in four goes without.
        turn, placing = divmod(number // len(conditions), 3)
        while steering.index < layout.antennas:
            goal = _goal(values, condition, random)
            leads = 0, random.randrange(loop.reach + 2), layout.antennas
            _advance(steering, goal, layout, leads[placing])
            _steer(steering, goal, random, exactly=turn % 4 > 0)
            for _ in range(2 * loop.reach + 6):
                put_near_thresholds(steering, random)
        vectors.append(steering.take())
    words = layout.fill_groups(np.array(vectors, np.int64).reshape(-1, *design.array.shape, 2))
    paused = Burst(
        words=words[: len(words) // 2 // layout.interleave * layout.interleave or None],
        traffic=Traffic(gaps=0.3, stalls=0.3),
        seed=seed,
    )
    return [Burst(words=words, seed=seed), paused]


def _goal(values: Values, condition: Node, random: Random) -> Goal:
    assignment, goal = values.bdd.example(values.where_possible(condition), random), {}
    for kind, sample in sorted(values.words_in([condition])):
        levels = values.model.levels(kind, sample)
        bits = (assignment.get(level, random.getrandbits(1)) for level in levels)
        goal[kind, sample] = signed(sum(bit << n for n, bit in enumerate(bits)), len(levels))
    return goal


def _advance(steering: Steering, goal: Goal, layout: Layout, lead: int) -> None:
    """Add about `lead` samples, so that the goal falls in its own lanes and within the vector."""
    places = [sample.lane - sample.age // layout.interleave * layout.lanes for _, sample in goal]
    first, lanes = min(places, default=0), layout.lanes
    latest = layout.antennas - 1 - (max(places, default=0) - first)
    start = steering.index + lead
    start = min(start + (first - start) % lanes, latest - (latest - first) % lanes)
    for _ in range(start - steering.index):
        steering.put_residues(steering.random_residue(), steering.random_residue())


def _steer(steering: Steering, goal: Goal, random: Random, *, exactly: bool) -> None:
    """Add the goal's samples, the oldest first. One rail of the first can be hit `exactly`."""
    ordered = sorted(goal, key=lambda word: (-word[1].age, word[1].lane))
    for number, (_, group) in enumerate(groupby(ordered, key=lambda word: word[1][:2])):
        words = list(group)
        accumulators = [word for word in words if word[0] == ACCUMULATOR]
        if exactly and accumulators and not number:
            word = random.choice(accumulators)
            steering.prepare(Aim(word[1].rail, goal[word], 1, steering.loop.step), insist=True)
        inputs = [steering.input_above(rail, 0) + random.randrange(-4, 5) for rail in (0, 1)]
        # A rail's input cannot meet goals for both itself and its accumulator, so either may win.
        for kind, sample in random.sample(words, len(words)):
            value = goal[kind, sample]
            inputs[sample.rail] = (
                steering.input_above(sample.rail, value) if kind == ACCUMULATOR else value
            )
        steering.put(*inputs)
