"""Functional coverage: which corners a stimulus reaches, and which mistakes it would expose."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from operator import ne

from sdchain import Design, trace
from sdchain.modulator.reference import Pair
from sdchain_cosim.dut.domain import Domain

from .arithmetic import LoopArithmetic, Vector
from .corners import Corner, cell_corners, corners, is_steerable, residue_unit
from .mistakes import common_mistakes, tap_mistakes

TAPS_ALONE, TAP_ERRORS, MISTAKES = "each tap alone", "taps one LSB off", "common mistakes"
CELLS = "each cell"

Goal = tuple[int, Corner]
"""A rail, and a corner to be reached on it."""


@dataclass(frozen=True)
class Bin:
    """One thing that a run should exercise. It is `reachable` by proof, or because it was hit."""

    group: str
    name: str
    hit: bool
    reachable: bool

    def __str__(self) -> str:
        return f"{self.group}: {self.name}"


@dataclass(frozen=True)
class Coverage:
    """The bins of one design. Those that provably cannot be hit are not listed."""

    bins: tuple[Bin, ...] = ()

    @property
    def hit(self) -> int:
        return sum(item.hit for item in self.bins)

    @property
    def empty(self) -> list[Bin]:
        """Bins that are known to be reachable and were not hit. Any one fails the run."""
        return [item for item in self.bins if item.reachable and not item.hit]

    @property
    def undecided(self) -> list[Bin]:
        """Bins for which the search found no input, and which may have none."""
        return [item for item in self.bins if not item.reachable]

    @property
    def groups(self) -> dict[str, tuple[int, int]]:
        """For each group, the bins hit and the bins in all."""
        hits = Counter(item.group for item in self.bins if item.hit)
        totals = Counter(item.group for item in self.bins)
        return {group: (hits[group], total) for group, total in totals.items()}


class Collector:
    """Measures the coverage of vectors on the reference model, not on the code that made them.

    A mistake counts as hit when a modulator with that mistake gives other codes or flags.
    """

    def __init__(self, design: Design, domain: Domain | None = None) -> None:
        self._design = design
        self._loop = loop = LoopArithmetic.of(design, domain)
        common = common_mistakes(LoopArithmetic.of(design))
        self._corners = [(rail, corner) for corner in corners(loop) for rail in (0, 1)]
        taps = zip(design.require_fixed().taps, loop.terms, strict=True)
        active = set(loop.active)
        self._taps = {term: f"tap {list(tap.delay)}" for tap, term in taps if term in active}
        self._mistakes = {
            **{(TAP_ERRORS, name): mistake for name, mistake in tap_mistakes(design).items()},
            **{(MISTAKES, name): (0, wrong) for name, wrong in common.items()},
        }
        self.open_corners = list(self._corners)
        self.open_taps = set(self._taps)
        self._open_mistakes = dict(self._mistakes)
        self._previous: list[Pair] = []

    @property
    def open(self) -> int:
        """How many bins are yet to be hit."""
        return len(self.open_corners) + len(self.open_taps) + len(self._open_mistakes)

    @property
    def steerable(self) -> int:
        """How many of those are not at an end of the input word."""
        return self.open - sum(corner.word is not None for _, corner in self.open_corners)

    @property
    def open_mistakes(self) -> list[LoopArithmetic]:
        return [wrong for _, wrong in self._open_mistakes.values()]

    def add(self, vector: Vector, *, only_if_new: bool = False) -> bool:
        """Count the vector that follows the last one counted; say whether it hit a new bin."""
        before = self.open
        steps = list(trace(self._design, vector))
        residues = [step.residue for step in steps]
        rails = [{(step.input[r], step.accumulator[r]) for step in steps} for r in (0, 1)]
        self.open_corners = [(r, c) for r, c in self.open_corners if not _holds(c, rails[r])]
        if self.open_taps:
            self._find_lone_taps(residues)
        right = [(*step.code, step.overload) for step in steps]
        for key, (start, wrong) in list(self._open_mistakes.items()):
            state = list(self._previous) if wrong.keeps_state else residues[:start]
            if any(map(ne, wrong.run(vector[start:], state), right[start:])):
                del self._open_mistakes[key]
        if self.open < before or not only_if_new:
            self._previous = residues
        return self.open < before

    def _find_lone_taps(self, residues: list[Pair]) -> None:
        """A tap is alone when it sees a residue of -1 while all the others see next to nothing."""
        loop = self._loop
        quiet, full = residue_unit(loop) >> loop.drop, -loop.one >> loop.drop
        for index in range(len(residues)):
            loud = [
                term
                for term in self._taps
                if loop.reaches(term, index)
                and max(map(abs, residues[index - term.offset])) >= quiet
            ]
            if len(loud) == 1 and full in residues[index - loud[0].offset]:
                self.open_taps.discard(loud[0])

    @property
    def coverage(self) -> Coverage:
        missed, sure = set(self.open_corners), is_steerable(self._loop)
        return coverage_of(
            [
                *(
                    (c.group, f"{c.name} on {'IQ'[rail]}", (rail, c) not in missed, c.certain)
                    for rail, c in self._corners
                ),
                *((TAPS_ALONE, n, t not in self.open_taps, sure) for t, n in self._taps.items()),
                *((*key, key not in self._open_mistakes, False) for key in self._mistakes),
            ]
        )


class CellCollector:
    """The coverage of each quantizer of a core that has one for each of several `lanes`.

    `sites` gives, for each cell, those of its antennas that have the most feedback.
    """

    def __init__(self, design: Design, domain: Domain | None, lanes: int) -> None:
        self._design = design
        loop = LoopArithmetic.of(design, domain)
        feeding = [loop.feeding(index) for index in range(loop.antennas)]
        found = {terms: cell_corners(loop, terms) for terms in set(feeding)}
        self.sites: list[list[int]] = []
        self._goals: list[list[Goal]] = []
        for cell in range(lanes):
            terms = max(feeding[cell::lanes], key=len)
            self.sites.append([n for n in range(cell, loop.antennas, lanes) if feeding[n] == terms])
            self._goals.append([(rail, corner) for corner in found[terms] for rail in (0, 1)])
        self.open = list(self._goals)

    def add(self, vector: Vector) -> bool:
        """Count a vector, and say whether it hit a new bin."""
        before = sum(map(len, self.open))
        for index, step in enumerate(trace(self._design, vector)):
            cell, words, accs = index % len(self.open), step.input, step.accumulator
            self.open[cell] = [(r, c) for r, c in self.open[cell] if not c.holds(words[r], accs[r])]
        return sum(map(len, self.open)) < before

    @property
    def coverage(self) -> Coverage:
        return coverage_of(
            (CELLS, f"cell {cell}: {c.name} on {'IQ'[rail]}", (rail, c) not in missed, c.certain)
            for cell, missed in enumerate(map(set, self.open))
            for rail, c in self._goals[cell]
        )


def coverage_of(bins: Iterable[tuple[str, str, bool, bool]]) -> Coverage:
    """Coverage from rows of group, name, whether hit, and whether provably reachable."""
    return Coverage(tuple(Bin(group, name, hit, hit or sure) for group, name, hit, sure in bins))


def _holds(corner: Corner, samples: set[Pair]) -> bool:
    values = corner.values
    return any(corner.holds(word, acc) for word, acc in samples if acc in values)
