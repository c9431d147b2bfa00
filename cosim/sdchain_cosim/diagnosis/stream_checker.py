"""Compares a long output stream with the model's, one block at a time."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain import Design, modulate_fixed
from sdchain_cosim.blocks.front import loop_words
from sdchain_cosim.checking.compare import FLAGS, Mismatch, first_mismatch
from sdchain_cosim.checking.verdict import Diagnosis, Kind, RtlCheckResult
from sdchain_cosim.dut.beats import Layout, Output
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.stimulus.bursts import Burst

from .evidence import Evidence
from .stages import diagnose_block
from .suspects import diagnose, model_values

# The diagnosis sees about this many samples: from the block's start if they include the mismatch,
# and otherwise from the start of the failing group.
_DIAGNOSED_SAMPLES = 1 << 13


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
    """The result of comparing one output stream with the model's. Its `bool` is `passed`.

    Attributes:
        subject: The name of the top module or the dump file that gave the output.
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

    The caller keeps two attributes up to date: `design` has the active taps, and `stage` names the
    current part of the run, if any, for failure messages.
    """

    def __init__(self, design: Design, layout: Layout, interface: Interface | None = None) -> None:
        self.design, self._layout, self._interface = design, layout, interface
        self._core_design = design
        self._vectors, self._beats = 0, 0
        self._fields: tuple[str, ...] = ()
        self.stage, self.samples = "", 0
        self.failure: Finding | None = None
        self.failing_input: NDArray[np.integer] | None = None

    def expect(self, burst: Burst) -> Output:
        words = loop_words(self._core_design, self.design, burst)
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
        self.failure = self.failure or Finding(kind=kind, message=self._with_stage(message))

    def facts(self) -> dict[str, Any]:
        """The fields of a `Comparison` that the checker knows."""
        counts = {"samples": self.samples, "fields": self._fields, "failure": self.failure}
        return {"design": self._core_design.fingerprint, **counts}

    def _with_stage(self, message: str) -> str:
        return f"{self.stage}: {message}" if self.stage else message

    def _explain(self, block: Evidence, in_block: Mismatch) -> None:
        """Set `failure` and `failing_input` for a mismatch, which counts from the block's start."""
        layout, interleave = block.layout, block.layout.interleave
        group = in_block.vector // interleave
        self.failing_input = block.burst.inputs[group * interleave :][:interleave].copy()
        first = 0 if in_block.beat * layout.lanes < _DIAGNOSED_SAMPLES else group
        end = max(group + 1, first + _DIAGNOSED_SAMPLES // (layout.antennas * interleave))
        beats = slice(first * layout.group_beats, end * layout.group_beats)
        burst = block.burst.vectors(first * interleave, end * interleave)
        # Only the start of a block can follow a reset.
        burst = replace(burst, words=burst.words.astype(np.int64), reset=burst.reset and first == 0)
        excerpt = Evidence(
            burst,
            layout,
            block.expected[beats],
            block.actual[beats],
            starts_simulation=self._beats == 0 and first == 0,
        )
        if burst.port is None:
            diagnosis = diagnose(self.design, [excerpt], self._interface)
        else:
            diagnosis = diagnose_block(self.design, [excerpt])
        model = model_values(self._core_design, self.design, block.burst, in_block)
        mismatch = replace(
            in_block, beat=self._beats + in_block.beat, vector=self._vectors + in_block.vector
        )
        self.failure = Finding(
            kind="mismatch",
            message=self._with_stage(str(mismatch)),
            mismatch=mismatch,
            **vars(replace(diagnosis, model=model)),
        )
