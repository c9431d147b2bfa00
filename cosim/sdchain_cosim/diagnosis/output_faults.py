"""Suspects for a core whose loop is right, but whose flags or output words are not."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from sdchain import Design, trace
from sdchain_cosim.checking.compare import FLAGS

from .evidence import Evidence, common_stall

_MAX_SAMPLES = 1 << 14
# Fewer wrong vectors than this could fit one of these suspects by chance.
_MIN_WRONG_VECTORS = 4
_LIMITS: dict[tuple[int, ...], str] = {
    (1,): "upper overload limit is",
    (-1,): "lower overload limit is",
    (1, -1): "overload limits are",
}


def output_faults(design: Design, evidence: Sequence[Evidence]) -> Iterator[str]:
    """Yield a suspect if only one output field is ever wrong, and a known fault explains it."""
    failing = [item for item in evidence if item.wrong_vectors]
    fields = {field for item in failing for field in ("data", *FLAGS) if _differs(item, field)}
    if len(fields) != 1:
        return
    (field,) = fields
    count = sum(len(item.wrong_vectors) for item in failing)
    if field == "data":
        suspect = _wrong_word(evidence) if count >= _MIN_WRONG_VECTORS else None
    else:
        suspect = _wrong_limit(design, evidence) if field == "overload" else None
        if not suspect and count >= _MIN_WRONG_VECTORS:
            suspect = _wrong_flag(field, failing, evidence)
    if suspect:
        yield suspect


def _compared(item: Evidence, field: str) -> tuple[np.ndarray, np.ndarray]:
    """The expected and the actual values of a field, for the beats that came out."""
    beats = min(len(item.expected), len(item.actual))
    return getattr(item.expected, field)[:beats], getattr(item.actual, field)[:beats]


def _differs(item: Evidence, field: str) -> bool:
    return getattr(item.actual, field) is not None and not np.array_equal(*_compared(item, field))


def _wrong_word(evidence: Sequence[Evidence]) -> str | None:
    """A suspect if each rail always gives the same word for a code, and some word is wrong."""
    errors = []
    for rail in (0, 1):
        pairs: set[tuple[int, int]] = set()
        for item in evidence:
            expected, actual = (
                data[..., rail].ravel().tolist() for data in _compared(item, "data")
            )
            pairs.update(zip(expected, actual, strict=True))
        if len(dict(pairs)) < len(pairs):
            return None
        errors.append(", ".join(f"{got} for {word}" for word, got in sorted(pairs) if got != word))
    if errors[0] == errors[1]:
        return f"the output's coding is wrong: it gives the word {errors[0]}"
    rails = (
        f"{rail} gives the word {text}" for rail, text in zip("IQ", errors, strict=True) if text
    )
    return f"the output's coding is wrong: {'; '.join(rails)}"


def _wrong_limit(design: Design, evidence: Sequence[Evidence]) -> str | None:
    """A suspect if a moved overload limit, on one side or on both, explains the overload flag."""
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
    suspects = []
    for rails, signs in product([(0,), (1,), (0, 1)], _LIMITS):
        keys = set(product(rails, signs))
        chosen = [sides[key] for key in keys]
        # Samples that one of the other limits flags say nothing about the chosen ones.
        beyond_other_limit = np.zeros_like(flagged)
        for key in sides.keys() - keys:
            beyond_other_limit |= sides[key] > limit
        if not flagged[beyond_other_limit].all():
            continue
        peaks, is_set = np.max(chosen, axis=0)[~beyond_other_limit], flagged[~beyond_other_limit]
        # Some limit fits if every flagged sample lies beyond every sample that is not flagged.
        if not is_set.any() or is_set.all() or peaks[~is_set].max() < peaks[is_set].min():
            where = f" on {'IQ'[rails[0]]}" if len(rails) == 1 else ""
            fault = "too near zero" if flagged[wrong][0] else "too far from zero, or missing"
            suspects.append((len(chosen), f"the {_LIMITS[signs]} {fault}{where}"))
    return min(suspects)[1] if suspects else None


def _wrong_flag(
    field: str, failing: Sequence[Evidence], evidence: Sequence[Evidence]
) -> str | None:
    """A suspect for a flag that is stuck, inverted, or wrong only around stalls."""
    pairs = [_compared(item, field) for item in evidence]
    expected = np.concatenate([flags.ravel() for flags, _ in pairs])
    actual = np.concatenate([flags.ravel() for _, flags in pairs])
    if actual.all() or not actual.any():
        return f"the {field} flag is stuck at {int(actual[0])}"
    if (expected != actual).all():
        return f"the {field} flag is inverted"
    if len(failing) > 1 and (stall := common_stall(failing, evidence)):
        return f"the {field} flag does not stay with its beat during {stall}"
    return None
