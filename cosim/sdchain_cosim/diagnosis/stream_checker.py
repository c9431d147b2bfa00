"""Comparing a long output with the model's, a block at a time."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, modulate_fixed
from sdchain_cosim.blocks.front import loop_words
from sdchain_cosim.checking.compare import Mismatch, first_mismatch
from sdchain_cosim.checking.verdict import Diagnosis, Kind, RtlCheckResult
from sdchain_cosim.dut.beats import Layout, Output
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.stimulus.bursts import Burst

from .evidence import FLAGS, Evidence
from .stages import find_block_clues
from .suspects import find_clues, lines_at

# The suspects are tried on the output from the block's start if the mismatch is this near it.
_NEAR_SAMPLES = 1 << 13


@dataclass(frozen=True, kw_only=True)
class Finding(Diagnosis):
    """The first error in an output stream, with its diagnosis if it is a `mismatch`."""

    kind: Kind
    message: str
    mismatch: Mismatch | None = None

    def __str__(self) -> str:
        return "\n".join([self.message, *self.lines()])


@dataclass(frozen=True, kw_only=True)
class Comparison(RtlCheckResult):
    """The result of comparing one output stream with the model's. It is true only if it `passed`.

    Attributes:
        subject: What gave the output: a top module or a dump file.
        design: The design's fingerprint.
        samples: The number of samples that were equal, up to the first failure.
        fields: What was compared in each sample: the codes, and any flags.
        unchecked: What a pass does not cover.
    """

    subject: str
    design: str
    samples: int
    fields: tuple[str, ...]
    failure: Finding | None
    notes: tuple[str, ...] = ()
    unchecked: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return self.failure is None and self.samples > 0

    def headline(self) -> str:
        if self.passed:
            compared = f"{self.samples:,} samples: {', '.join(self.fields)}"
            return f"PASS: {self.subject} equals the model ({compared})"
        return f"FAIL: {self.subject}, after {self.samples:,} equal samples"

    def findings(self) -> list[str]:
        return str(self.failure or "nothing was compared").splitlines()

    def as_dict(self) -> dict[str, Any]:
        """Plain data, as `--json` prints it."""
        return {"passed": self.passed, **asdict(self)}


class StreamChecker:
    """Counts equal samples up to the first `failure`, and keeps that group's `failing_input`.

    `design` has the taps that are in force, and `stage` names the part of a run that has parts.
    """

    def __init__(self, design: Design, layout: Layout, interface: Interface | None = None) -> None:
        self.design, self._layout, self._interface = design, layout, interface
        self._built = design
        self._vectors, self._beats = 0, 0
        self._fields: tuple[str, ...] = ()
        self.stage, self.samples = "", 0
        self.failure: Finding | None = None
        self.failing_input: NDArray[np.integer] | None = None

    def expect(self, burst: Burst) -> Output:
        words = loop_words(self._built, self.design, burst)
        return burst.expected(self._layout, modulate_fixed(self.design, words))

    def add(self, burst: Burst, expected: Output, actual: Output) -> None:
        """Compare the next block. The caller must check that `actual` has the right length."""
        if self.failure:
            return
        layout = burst.laid_out(self._layout)
        self._fields = ("codes", *(name for name in FLAGS if getattr(actual, name) is not None))
        mismatch = first_mismatch(self.design, layout, expected, actual)
        beats = mismatch.beat if mismatch else min(len(expected), len(actual))
        self.samples += beats * layout.lanes
        if mismatch:
            self._explain(Evidence(burst, layout, expected, actual), mismatch)
        self._vectors += -(-beats // layout.group_beats) * layout.interleave
        self._beats += beats

    def fail(self, kind: Kind, message: str) -> None:
        """Record a fault, unless one has been recorded already."""
        self.failure = self.failure or Finding(kind=kind, message=self._staged(message))

    def facts(self) -> dict[str, Any]:
        """The fields of a `Comparison` that the checker knows."""
        counts = {"samples": self.samples, "fields": self._fields, "failure": self.failure}
        return {"design": self._built.fingerprint, **counts}

    def _staged(self, message: str) -> str:
        return f"{self.stage}: {message}" if self.stage else message

    def _explain(self, whole: Evidence, local: Mismatch) -> None:
        layout = whole.layout
        turn, group = layout.interleave, local.vector // layout.interleave
        self.failing_input = whole.burst.inputs[group * turn : (group + 1) * turn].copy()
        first = 0 if local.beat * layout.lanes < _NEAR_SAMPLES else group
        last = max(group + 1, first + _NEAR_SAMPLES // (layout.antennas * turn))
        beats = slice(first * layout.group_beats, last * layout.group_beats)
        part = whole.burst.vectors(first * turn, last * turn)
        # Only the start of a block can follow a reset.
        burst = replace(
            part, words=part.words.astype(np.int64), reset=whole.burst.reset and not first
        )
        near = Evidence(
            burst, layout, whole.expected[beats], whole.actual[beats], first=not self._beats + first
        )
        mismatch = replace(
            local, beat=self._beats + local.beat, vector=self._vectors + local.vector
        )
        if burst.port is None:
            clues = find_clues(self.design, [near], self._interface)
        else:
            clues = find_block_clues(self.design, [near])
        self.failure = Finding(
            kind="mismatch",
            message=self._staged(str(mismatch)),
            mismatch=mismatch,
            model=lines_at(self._built, self.design, whole.burst, local),
            **vars(clues),
        )
