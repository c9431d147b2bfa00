"""Stimulus for combinations of rare values, which corner cases on a single rail do not cover.

- Special values on I and Q in the same sample expose logic that combines the two rails wrongly,
  such as the overload flag.
- A zero input or residue, while older residues are not zero, exposes logic that treats zero as idle
  and so fails to shift or to use the delay line.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from random import Random

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, trace
from sdchain.modulator.reference import Step
from sdchain_cosim.dut.domain import Domain

from .arithmetic import LoopArithmetic, Vector
from .coverage import Bin, Coverage
from .steering import Steering

GROUP = "coincidences"

# The approximate budget of samples for each kind of vector.
_PAIR_SAMPLES, _ZERO_SAMPLES = 1500, 400

Vectors = list[list[tuple[int, int]]]


def coincident_words(
    design: Design, seed: int, domain: Domain
) -> tuple[NDArray[np.int64], Coverage]:
    """Vectors that contain the combinations, and their coverage on the reference model."""
    loop, random = LoopArithmetic.of(design, domain), Random(seed)
    steering = Steering(loop, random)
    vectors = _pair_vectors(steering, random) + _zero_vectors(steering, random)
    words = np.array(vectors, np.int64).reshape(-1, *design.array.shape, 2)
    return words, coincidence_coverage(design, domain, vectors)


def coincidence_coverage(design: Design, domain: Domain, vectors: Sequence[Vector]) -> Coverage:
    traces = [list(trace(design, vector)) for vector in vectors]
    bins = []
    for name, test in _bins(LoopArithmetic.of(design, domain)):
        hit = any(test(steps[: n + 1]) for steps in traces for n in range(len(steps)))
        bins.append(Bin.of(GROUP, name, hit, proven_reachable=False))
    return Coverage(tuple(bins))


def _limits(loop: LoopArithmetic) -> list[int]:
    """The overload limits, +M and -M, that an input word can equal exactly without feedback."""
    limit = loop.levels * loop.one
    return [
        acc for acc in (limit, -limit) if acc % loop.step == 0 and acc // loop.step in loop.inputs
    ]


def _pair_vectors(steering: Steering, random: Random) -> Vectors:
    """Vectors with pairs of special accumulator values on I and Q.

    Each pair is followed by enough zero residues to flush the feedback before the next pair.
    """
    loop, limit = steering.loop, steering.loop.levels * steering.loop.one
    ends = [end * loop.step for end in (loop.inputs[0], loop.inputs[-1])]
    # The level of code 1 plus half a residue LSB, which is a tie for the residue's rounding.
    tie = loop.boundary(1) + loop.one + loop.residue_lsb // 2
    others = [limit + loop.step, -limit - loop.step, loop.boundary(1), tie, 0]
    # Only a vector's first antenna is sure to have no feedback, so each pair that has a coverage
    # bin starts a vector. The optional pairs fill the other antennas.
    required = [*product(_limits(loop), repeat=2), *product(ends, repeat=2)]
    all_pairs = product([*_limits(loop), *ends, *others], repeat=2)
    optional = [pair for pair in all_pairs if pair not in required]
    random.shuffle(optional)
    vectors: Vectors = []
    while required or (optional and len(vectors) * loop.antennas < _PAIR_SAMPLES):
        opening = [required.pop()] if required else []
        while steering.index < loop.antennas and (opening or optional):
            pair = opening.pop() if opening else optional.pop()
            steering.put(*(steering.input_above(rail, acc) for rail, acc in enumerate(pair)))
            for _ in range(loop.reach):
                steering.put_residues(0, 0)
        vectors.append(_finish_vector(steering, random))
        if len(vectors) * loop.antennas > 8 * _PAIR_SAMPLES:
            break
    return vectors


def _zero_vectors(steering: Steering, random: Random) -> Vectors:
    """Vectors with one nonzero residue, followed by zeros while it passes through the taps."""
    loop, vectors = steering.loop, []
    for number in range(max(min(_ZERO_SAMPLES // loop.antennas, 24), 2)):
        steering.put_residues(
            steering.random_residue() or -loop.residue_one, steering.random_residue()
        )
        for step in range(loop.reach):
            has_feedback = any(steering.input_above(rail, 0) != 0 for rail in (0, 1))
            # Odd vectors mix zero inputs in with the zero residues.
            if not has_feedback or (number % 2 and (step == 0 or random.random() < 0.3)):
                steering.put(0, 0)
            else:
                steering.put_residues(0, 0)
        vectors.append(_finish_vector(steering, random))
    return vectors


def _finish_vector(steering: Steering, random: Random) -> list[tuple[int, int]]:
    """Fill the vector with samples next to a threshold, where a wrong state changes a code."""
    while steering.index < steering.loop.antennas:
        put_near_thresholds(steering, random)
    return steering.take()


def put_near_thresholds(steering: Steering, random: Random) -> None:
    """Add a sample whose accumulators each lie just above or just below a random threshold."""
    loop = steering.loop
    thresholds = [loop.boundary(random.randrange(1, loop.levels)) for _ in "IQ"]
    inputs = [steering.input_above(r, thresholds[r]) - random.getrandbits(1) for r in (0, 1)]
    steering.put(*inputs)


def _bins(loop: LoopArithmetic) -> Iterator[tuple[str, Callable[[Sequence[Step]], bool]]]:
    """Each bin's name, and a test for a hit. A test gets a vector's steps up to the sample."""

    def has(field: str, pair: tuple[int, ...]) -> Callable[[Sequence[Step]], bool]:
        return lambda steps: getattr(steps[-1], field) == pair

    def zero_after_residues(field: str) -> Callable[[Sequence[Step]], bool]:
        return lambda steps: (
            getattr(steps[-1], field) == (0, 0)
            and any(step.residue != (0, 0) for step in steps[-1 - loop.reach : -1])
        )

    # Each of these bins takes a vector, so on a larger array they may not all fit the budget.
    if loop.antennas <= _PAIR_SAMPLES:
        for pair in product(_limits(loop), repeat=2):
            signs = ["+" if acc > 0 else "-" for acc in pair]
            yield f"I at {signs[0]}M and Q at {signs[1]}M", has("accumulator", pair)
        for i, q in product((loop.inputs[0], loop.inputs[-1]), repeat=2):
            words = i * loop.grain, q * loop.grain
            yield f"the input words {words[0]} on I and {words[1]} on Q", has("input", words)
    if loop.active:
        yield "zero input while older residues are not zero", zero_after_residues("input")
        if loop.step <= loop.residue_lsb:  # a coarser input cannot always zero the residue
            yield "a zero residue while older ones are not zero", zero_after_residues("residue")
