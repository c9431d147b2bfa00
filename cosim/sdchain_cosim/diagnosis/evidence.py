"""A core's actual and expected output for one burst, as the diagnosis uses them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdchain_cosim.checking.compare import FLAGS
from sdchain_cosim.dut.beats import Layout, Output
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.stimulus.bursts import Burst

_NOT_RECEIVED = -2  # -1 already stands for a word that is not a code


def pauses_of(burst: Burst, interface: Interface) -> frozenset[str]:
    """The kinds of pause that this core sees during the burst, in words."""
    traffic, letters = burst.traffic, set(burst.traffic.script)
    is_blocked = traffic.stalls or traffic.lazy or burst.stall_after_cut or letters & set("v-")
    kinds = (
        ("the input is idle", "in_valid", traffic.gaps or letters & set("r-")),
        ("the output is blocked", "out_ready", is_blocked),
        ("the clock enable is low", "clock_enable", traffic.disables or "d" in letters),
    )
    return frozenset(
        text
        for text, role, occurs in kinds
        if (occurs or traffic.long_stall) and interface.has(role)
    )


class WrongVector(NamedTuple):
    """The first wrong sample of one vector, and which of I, Q and the `FLAGS` are wrong there."""

    evidence: "Evidence"
    vector: int
    antenna: int
    parts: frozenset[str]


@dataclass(frozen=True, eq=False)
class Evidence:
    """One burst with its expected and actual output.

    `pauses` names the kinds of stall that the burst had, as `pauses_of` gives them.
    """

    burst: Burst
    layout: Layout
    expected: Output
    actual: Output
    pauses: frozenset[str] = frozenset()
    violated_protocol: bool = False
    starts_simulation: bool = False

    @cached_property
    def inputs(self) -> NDArray[np.int64]:
        """The words sent, shape (T, antennas, 2)."""
        words = self.burst.words.reshape(len(self.burst.words), -1, 2)
        return words[:, : self.layout.span].astype(np.int64)

    @cached_property
    def outputs(self) -> list[list[tuple[int, ...]]]:
        """For each vector, the samples that came out, as (I code, Q code[, overload flag])."""
        data = self.layout.to_codes(self.actual.data.astype(np.int64))
        if self.actual.overload is not None:
            data = np.concatenate([data, self.actual.overload[..., None]], axis=-1)
        return [
            [tuple(sample) for sample in vector if sample[0] != _NOT_RECEIVED]
            for vector in self.layout.to_vectors(data, _NOT_RECEIVED).tolist()
        ]

    @cached_property
    def wrong_vectors(self) -> list[WrongVector]:
        beats, lanes = min(len(self.actual), len(self.expected)), self.layout.lanes
        differs = self.actual.data[:beats] != self.expected.data[:beats]
        parts = {"I": differs[..., 0], "Q": differs[..., 1]}
        for name in FLAGS:
            if (actual := getattr(self.actual, name)) is not None:
                wrong = actual[:beats] != getattr(self.expected, name)[:beats]
                parts[name] = np.broadcast_to(wrong.T, (lanes, beats)).T
        if not any(wrong.any() for wrong in parts.values()):
            return []
        vectors = self.layout.to_vectors(np.stack(list(parts.values()), axis=-1), filler=False)
        wrong_vectors = []
        for vector in np.flatnonzero(vectors.any(axis=(1, 2))).tolist():
            antenna = int(vectors[vector].any(axis=1).argmax())
            names = frozenset(compress(parts, vectors[vector, antenna]))
            wrong_vectors.append(WrongVector(self, vector, antenna, names))
        return wrong_vectors


def common_stall(failing: Sequence[Evidence], evidence: Sequence[Evidence]) -> str:
    """Describe the stall that all failing bursts share, if a burst without stalls passed."""
    if not all(item.pauses for item in failing) or all(item.pauses for item in evidence):
        return ""
    stall = "a long stall" if all(item.burst.traffic.long_stall for item in failing) else "a stall"
    kinds = frozenset.intersection(*(item.pauses for item in failing))
    return f"{stall}, while {min(kinds)}" if len(kinds) == 1 else stall
