"""A core's actual and expected output for one burst, as the diagnosis uses them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdchain_cosim.dut.beats import Layout, Output
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.stimulus.bursts import Burst

FLAGS = "overload", "last", "first"


def pauses_of(burst: Burst, interface: Interface) -> frozenset[str]:
    traffic, letters = burst.traffic, set(burst.traffic.script)
    is_blocked = traffic.stalls or traffic.lazy or burst.jam or letters & set("v-")
    kinds = {
        "the input is idle": ("in_valid", traffic.gaps or letters & set("r-")),
        "the output is blocked": ("out_ready", is_blocked),
        "the clock enable is low": ("clock_enable", traffic.disables or "d" in letters),
    }
    used = (kind for kind, (_, share) in kinds.items() if share or traffic.long_stall)
    return frozenset(kind for kind in used if interface.has(kinds[kind][0]))


class WrongVector(NamedTuple):
    """The first wrong sample of one vector, and which of I, Q and the `FLAGS` are wrong there."""

    evidence: "Evidence"
    vector: int
    antenna: int
    parts: frozenset[str]


@dataclass(frozen=True, eq=False)
class Evidence:
    """One burst with its output. `pauses` names the kinds of stall that it had.

    It is `broken` if it ended in a protocol violation, and `first` if it began the simulation.
    """

    burst: Burst
    layout: Layout
    expected: Output
    actual: Output
    pauses: frozenset[str] = frozenset()
    broken: bool = False
    first: bool = False

    @cached_property
    def inputs(self) -> NDArray[np.int64]:
        """The words sent, shape (T, antennas, 2)."""
        words = self.burst.words.reshape(len(self.burst.words), -1, 2)
        return words[:, : self.layout.span].astype(np.int64)

    @cached_property
    def outputs(self) -> list[list[tuple[int, ...]]]:
        """The codes, and the flag if there is one, of each vector, as far as it came out."""
        data = self.layout.to_codes(self.actual.data.astype(np.int64))
        if self.actual.overload is not None:
            data = np.concatenate([data, self.actual.overload[..., None]], axis=-1)
        vectors = self.layout.to_vectors(data, -2).tolist()
        return [[tuple(sample) for sample in vector if sample[0] != -2] for vector in vectors]

    @cached_property
    def wrong_vectors(self) -> list[WrongVector]:
        beats, lanes = min(len(self.actual), len(self.expected)), self.layout.lanes
        differs = self.actual.data[:beats] != self.expected.data[:beats]
        parts = {"I": differs[..., 0], "Q": differs[..., 1]}
        for name in FLAGS:
            if (seen := getattr(self.actual, name)) is not None:
                wrong = seen[:beats] != getattr(self.expected, name)[:beats]
                parts[name] = np.broadcast_to(wrong.T, (lanes, beats)).T
        if not any(wrong.any() for wrong in parts.values()):
            return []
        vectors = self.layout.to_vectors(np.stack(list(parts.values()), axis=-1), False)
        found = []
        for vector in np.flatnonzero(vectors.any(axis=(1, 2))).tolist():
            antenna = int(vectors[vector].any(axis=1).argmax())
            names = (
                name for name, wrong in zip(parts, vectors[vector, antenna], strict=True) if wrong
            )
            found.append(WrongVector(self, vector, antenna, frozenset(names)))
        return found


def common_stall(failing: Sequence[Evidence], evidence: Sequence[Evidence]) -> str:
    """The stall that all the failing bursts have, if some burst without it has passed."""
    if not all(item.pauses for item in failing) or all(item.pauses for item in evidence):
        return ""
    kinds = frozenset.intersection(*(item.pauses for item in failing))
    long = "long " if all(item.burst.traffic.long_stall for item in failing) else ""
    return f"a {long}stall" + (f", while {min(kinds, default='')}" if len(kinds) == 1 else "")
