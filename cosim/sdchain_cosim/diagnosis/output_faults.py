"""Suspects for a core whose loop is right, but whose flags or output words are not."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from sdchain import Design, trace

from .evidence import FLAGS, Evidence, common_stall

_MAX_SAMPLES = 1 << 14
# Fewer wrong vectors than this could fit one of these suspects by chance.
_CONVINCING = 4
_LIMITS: dict[tuple[int, ...], str] = {
    (1,): "upper overload limit is",
    (-1,): "lower overload limit is",
    (1, -1): "overload limits are",
}


def output_faults(design: Design, evidence: Sequence[Evidence]) -> Iterator[str]:
    """At most one suspect."""
    failing = [item for item in evidence if item.wrong_vectors]
    fields = {field for item in failing for field in ("data", *FLAGS) if _differs(item, field)}
    if len(fields) != 1:
        return
    (field,), count = fields, sum(len(item.wrong_vectors) for item in failing)
    if field == "data":
        suspect = _wrong_word(evidence) if count >= _CONVINCING else None
    else:
        suspect = _wrong_limit(design, evidence) if field == "overload" else None
        if not suspect and count >= _CONVINCING:
            suspect = _wrong_flag(field, failing, evidence)
    if suspect:
        yield suspect


def _both(item: Evidence, field: str) -> tuple[np.ndarray, np.ndarray]:
    """The expected and the actual values of a field, for the beats that came out."""
    beats = min(len(item.expected), len(item.actual))
    return getattr(item.expected, field)[:beats], getattr(item.actual, field)[:beats]


def _differs(item: Evidence, field: str) -> bool:
    return getattr(item.actual, field) is not None and not np.array_equal(*_both(item, field))


def _wrong_word(evidence: Sequence[Evidence]) -> str | None:
    """A suspect if each rail always gives the same word for a code, and some word is wrong."""
    tables = []
    for rail in (0, 1):
        pairs = {
            pair
            for item in evidence
            for pair in zip(
                *(it[..., rail].ravel().tolist() for it in _both(item, "data")), strict=True
            )
        }
        if len(table := dict(pairs)) < len(pairs):
            return None
        wrong = (f"{actual} for {due}" for due, actual in sorted(table.items()) if actual != due)
        tables.append(", ".join(wrong))
    if tables[0] == tables[1]:
        return f"the output's coding is wrong: it gives the word {tables[0]}"
    rails = (f"{rail} gives the word {it}" for rail, it in zip("IQ", tables, strict=True) if it)
    return f"the output's coding is wrong: {'; '.join(rails)}"


def _wrong_limit(design: Design, evidence: Sequence[Evidence]) -> str | None:
    """A suspect if the overload flag is what another limit on one or both sides would give."""
    samples: list[tuple[int, ...]] = []
    for item in evidence:
        for words, outputs in zip(item.burst.words, item.outputs, strict=False):
            if len(samples) < _MAX_SAMPLES:
                steps = zip(trace(design, words.reshape(-1, 2).tolist()), outputs, strict=False)
                samples += [(*step.accumulator, output[2]) for step, output in steps]
    table, limit = np.array(samples, object), design.levels << design.formats.accumulator.frac
    flagged = table[:, 2].astype(bool)
    sides = {(rail, sign): sign * table[:, rail] for rail in (0, 1) for sign in (1, -1)}
    wrong = flagged != np.any([side > limit for side in sides.values()], axis=0)
    if not wrong.any() or len(set(flagged[wrong])) > 1:
        return None
    found = []
    for rails, signs in product([(0,), (1,), (0, 1)], _LIMITS):
        keys = set(product(rails, signs))
        chosen = [sides[key] for key in keys]
        # Samples that one of the other limits flags say nothing about the chosen ones.
        is_settled = np.zeros_like(flagged)
        for key in sides.keys() - keys:
            is_settled |= sides[key] > limit
        if not flagged[is_settled].all():
            continue
        reach, high = np.max(chosen, axis=0)[~is_settled], flagged[~is_settled]
        if not high.any() or high.all() or reach[~high].max() < reach[high].min():
            where = f" on {'IQ'[rails[0]]}" if len(rails) == 1 else ""
            fault = "too near zero" if flagged[wrong][0] else "too far from zero, or missing"
            found.append((len(chosen), f"the {_LIMITS[signs]} {fault}{where}"))
    return min(found)[1] if found else None


def _wrong_flag(
    field: str, failing: Sequence[Evidence], evidence: Sequence[Evidence]
) -> str | None:
    """A suspect for a flag that is stuck, inverted, or wrong only around stalls."""
    pairs = [_both(item, field) for item in evidence]
    expected, actual = (
        np.concatenate([it.ravel() for it in side]) for side in zip(*pairs, strict=True)
    )
    if actual.all() or not actual.any():
        return f"the {field} flag is stuck at {int(actual[0])}"
    if (expected != actual).all():
        return f"the {field} flag is inverted"
    if len(failing) > 1 and (stall := common_stall(failing, evidence)):
        return f"the {field} flag does not stay with its beat during {stall}"
    return None
