"""Tells whether a block's fault lies before the loop, in it or after it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdchain import Design, modulate_fixed
from sdchain_cosim.blocks.scenarios import REPEATS

from .evidence import Evidence
from .suspects import Clues, find_clues
from .timing import Shifts

_BEFORE = (
    "the fault lies before the loop: the core answers differently to port words that the model "
    "takes to the same loop input"
)
_INSIDE = "the fault lies in the loop: the suspect gives all of the core's output"
_AFTER = (
    "the fault lies after the loop: each wrong word is one that the model gives elsewhere for the "
    "right code"
)


def find_block_clues(
    design: Design, evidence: Sequence[Evidence], shifts: Shifts | None = None
) -> Clues:
    """`find_clues` for a block with stages, and where the fault lies if that can be told."""
    decoded = _as_codes(design, evidence)
    if decoded is None:
        return Clues()
    if any(item.wrong_vectors for item in evidence) and not any(
        item.wrong_vectors for item in decoded
    ):
        return Clues(traits=(_AFTER,))
    clues = find_clues(design, decoded, None, shifts)
    if any(map(_differs_by_port_word, decoded)):
        return Clues(traits=(_BEFORE,))
    if clues.suspects and not (shifts and shifts.suspects) and decoded[0].wrong_vectors:
        return replace(clues, traits=(_INSIDE,))
    return clues


def _as_codes(design: Design, evidence: Sequence[Evidence]) -> list[Evidence] | None:
    """The evidence with each output word taken back to its code, or None if a word has two."""
    if all(item.burst.out is None for item in evidence):
        return list(evidence)
    codes = [
        item.layout.to_beats(modulate_fixed(design, item.burst.words).codes)[: len(item.expected)]
        for item in evidence
    ]
    meaning: dict[int, int] = {}
    for item, known in zip(evidence, codes, strict=True):
        sent = item.burst.beats(item.layout)
        pairs = np.stack([item.expected.data[:sent].ravel(), known[:sent].ravel()], axis=1)
        for word, code in np.unique(pairs, axis=0).tolist():
            if meaning.setdefault(word, code) != code:
                return None
    decode = np.vectorize(lambda word: meaning.get(word, -1), otypes=[np.int64])
    return [
        replace(
            item,
            layout=replace(item.layout, code_words=tuple(range(design.levels))),
            expected=replace(item.expected, data=known),
            actual=replace(item.actual, data=decode(item.actual.data)),
        )
        for item, known in zip(evidence, codes, strict=True)
    ]


def _differs_by_port_word(item: Evidence) -> bool:
    """Whether a burst of repeated vectors shows a difference that only its port words explain.

    The first two repeats of each vector have port words far from any edge. They must agree, or
    else the difference could come from state that one vector leaves to the next.
    """
    if item.burst.port is None or not item.burst.steady:
        return False
    turns = defaultdict(list)
    for vector, output in zip(item.inputs, item.outputs, strict=False):
        turns[vector.tobytes()].append(output)
    repeated = [outputs for outputs in turns.values() if len(outputs) == REPEATS]
    if len(repeated) * REPEATS != len(item.inputs) or any(a != b for a, b, *_ in repeated):
        return False
    return any(other != first for first, _, *others in repeated for other in others)
