"""Comparing a long output with the model's, a block at a time."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, modulate_fixed
from sdchain_cosim.checking.compare import Mismatch, first_mismatch
from sdchain_cosim.checking.verdict import Kind
from sdchain_cosim.dut.beats import Layout, Output

from .suspects import fitting_mistakes, model_lines

# The suspects are tried on the output from the block's start if the mismatch is this near it.
_NEAR_SAMPLES = 1 << 13


@dataclass(frozen=True, kw_only=True)
class Finding:
    """The first thing wrong in an output.

    At a `mismatch`, `model` holds lines on the model's input, accumulator and residues, and
    `suspects` the known mistakes that would give exactly the output seen.
    """

    kind: Kind
    message: str
    mismatch: Mismatch | None = None
    model: tuple[str, ...] = ()
    suspects: tuple[str, ...] = ()

    def __str__(self) -> str:
        suspects = (f"suspect: {suspect}" for suspect in self.suspects)
        return "\n".join([self.message, *(f"  {line}" for line in self.model), *suspects])


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """How the output of `subject` compared with the model's. It is true only if it `passed`.

    `samples` were equal in each of `fields`, and `design` is the design's fingerprint.
    """

    subject: str
    design: str
    samples: int
    fields: tuple[str, ...]
    failure: Finding | None
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return self.failure is None and self.samples > 0

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        if self.passed:
            compared = f"{self.samples:,} samples: {', '.join(self.fields)}"
            return f"PASS: {self.subject} equals the model ({compared})"
        return f"FAIL: {self.subject}, after {self.samples:,} equal samples\n{self.failure}"

    def as_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it."""
        return {"passed": self.passed, **asdict(self)}


class Tally:
    """Counts equal samples up to the first `failure`, and keeps the `culprit` group of vectors."""

    def __init__(self, design: Design, layout: Layout) -> None:
        self._design, self._layout = design, layout
        self._vectors, self._beats = 0, 0
        self._fields: tuple[str, ...] = ()
        self.samples = 0
        self.failure: Finding | None = None
        self.culprit: NDArray[np.integer] | None = None

    def expect(self, words: NDArray[np.integer]) -> Output:
        return self._layout.expected(modulate_fixed(self._design, words))

    def add(self, words: NDArray[np.integer], expected: Output, actual: Output) -> None:
        """Compare the next block. Whether `actual` has the right length is the caller's affair."""
        if self.failure:
            return
        flags = ("overload", "last", "first")
        self._fields = ("codes", *(name for name in flags if getattr(actual, name) is not None))
        mismatch = first_mismatch(self._design, self._layout, expected, actual)
        beats = mismatch.beat if mismatch else min(len(expected), len(actual))
        self.samples += beats * self._layout.lanes
        if mismatch:
            self._explain(words, actual, mismatch)
        self._vectors += len(words)
        self._beats += len(expected)

    def fail(self, kind: Kind, message: str) -> None:
        """Record a fault, unless an earlier one stands."""
        self.failure = self.failure or Finding(kind=kind, message=message)

    def facts(self) -> dict[str, Any]:
        """The fields of a `Comparison` that the tally knows."""
        counts = {"samples": self.samples, "fields": self._fields, "failure": self.failure}
        return {"design": self._design.fingerprint, **counts}

    def _explain(self, words: NDArray[np.integer], actual: Output, local: Mismatch) -> None:
        design, layout = self._design, self._layout
        turn, group = layout.interleave, local.vector // layout.interleave
        self.culprit = words[group * turn : (group + 1) * turn].copy()
        first = 0 if local.beat * layout.lanes < _NEAR_SAMPLES else group
        last = max(group + 1, first + _NEAR_SAMPLES // (layout.antennas * turn))
        seen = actual[first * layout.group_beats : last * layout.group_beats]
        mismatch = replace(
            local, beat=self._beats + local.beat, vector=self._vectors + local.vector
        )
        evidence = words[first * turn : last * turn].astype(np.int64), seen
        self.failure = Finding(
            kind="mismatch",
            message=str(mismatch),
            mismatch=mismatch,
            model=model_lines(design, words[local.vector].astype(np.int64), local),
            suspects=tuple(fitting_mistakes(design, layout, [evidence])),
        )
