"""Tells whether a block's fault lies before the loop, in it or after it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdchain import Design, modulate_fixed
from sdchain_cosim.blocks.scenarios import REPEATS
from sdchain_cosim.checking.verdict import Diagnosis

from .evidence import Evidence
from .suspects import diagnose
from .timing import TimingErrors

_BEFORE = (
    "the fault lies before the loop: the core answers differently to port words that the model "
    "takes to the same loop input"
)
_INSIDE = "the fault lies in the loop: the suspect gives all of the core's output"
_AFTER = (
    "the fault lies after the loop: each wrong word is one that the model gives elsewhere for the "
    "right code"
)


def diagnose_block(
    design: Design, evidence: Sequence[Evidence], timing: TimingErrors | None = None
) -> Diagnosis:
    """Like `diagnose`, for a block with stages. If possible, it also locates the faulty stage."""
    decoded = _as_codes(design, evidence)
    if decoded is None:
        return Diagnosis()
    has_wrong_words = any(item.wrong_vectors for item in evidence)
    if has_wrong_words and not any(item.wrong_vectors for item in decoded):
        return Diagnosis(traits=(_AFTER,))
    if any(map(_differs_by_port_word, decoded)):
        return Diagnosis(traits=(_BEFORE,))
    diagnosis = diagnose(design, decoded, None, timing)
    if diagnosis.suspects and not (timing and timing.suspects) and decoded[0].wrong_vectors:
        return replace(diagnosis, traits=(_INSIDE,))
    return diagnosis


def _as_codes(design: Design, evidence: Sequence[Evidence]) -> list[Evidence] | None:
    """The evidence with output words decoded to codes, or None if a word stands for two codes."""
    if all(item.burst.out is None for item in evidence):
        return list(evidence)
    codes = [
        item.layout.to_beats(modulate_fixed(design, item.burst.words).codes)[: len(item.expected)]
        for item in evidence
    ]
    code_of_word: dict[int, int] = {}
    for item, model_codes in zip(evidence, codes, strict=True):
        sent = item.burst.beats(item.layout)
        pairs = np.stack([item.expected.data[:sent].ravel(), model_codes[:sent].ravel()], axis=1)
        for word, code in np.unique(pairs, axis=0).tolist():
            if code_of_word.setdefault(word, code) != code:
                return None
    decode = np.vectorize(lambda word: code_of_word.get(word, -1), otypes=[np.int64])
    return [
        replace(
            item,
            layout=replace(item.layout, code_words=tuple(range(design.levels))),
            expected=replace(item.expected, data=model_codes),
            actual=replace(item.actual, data=decode(item.actual.data)),
        )
        for item, model_codes in zip(evidence, codes, strict=True)
    ]


def _differs_by_port_word(item: Evidence) -> bool:
    """Whether copies of one loop input, made from different port words, gave different outputs.

    The first two copies of each vector have port words far from any rounding step. Their outputs
    must agree, or else the difference could come from state that one vector leaves to the next.
    """
    if item.burst.port is None or not item.burst.steady:
        return False
    outputs_by_input = defaultdict(list)
    for vector, output in zip(item.inputs, item.outputs, strict=False):
        outputs_by_input[vector.tobytes()].append(output)
    repeated = [outputs for outputs in outputs_by_input.values() if len(outputs) == REPEATS]
    if len(repeated) * REPEATS != len(item.inputs):
        return False
    if any(first != second for first, second, *_ in repeated):
        return False
    return any(other != first for first, _, *others in repeated for other in others)
