"""Functional coverage: the corner cases that a stimulus hits, and the mutants that it detects."""

from collections import Counter
from dataclasses import dataclass
from operator import ne
from typing import Self

from sdchain import Design, trace
from sdchain.modulator.reference import Pair
from sdchain_cosim.dut.domain import Domain

from .arithmetic import LoopArithmetic, Vector
from .corners import CornerCase, cell_corners, corners, is_steerable, residue_unit
from .mistakes import common_mistakes, tap_mistakes

TAPS_ALONE, TAP_ERRORS, MISTAKES = "each tap alone", "taps one LSB off", "common mistakes"
CELLS = "each cell"

Goal = tuple[int, CornerCase]
"""A rail (0 for I, 1 for Q), and a corner case to be hit on it."""


@dataclass(frozen=True)
class Bin:
    """One coverage bin. It is `reachable` if hit or proven reachable; otherwise that is unknown."""

    group: str
    name: str
    hit: bool
    reachable: bool

    @classmethod
    def of(cls, group: str, name: str, hit: bool, *, proven_reachable: bool) -> Self:
        return cls(group, name, hit, reachable=hit or proven_reachable)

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
        """For each group, the number of bins hit and the total number of bins."""
        hits = Counter(item.group for item in self.bins if item.hit)
        totals = Counter(item.group for item in self.bins)
        return {group: (hits[group], total) for group, total in totals.items()}


class Collector:
    """Measures the coverage of vectors on the reference model, independently of the steering code.

    A bin is open until it is hit. The bin of a mistake is hit when a modulator with that mistake
    gives different codes or flags.
    """

    def __init__(self, design: Design, domain: Domain | None = None) -> None:
        self._design = design
        self._loop = loop = LoopArithmetic.of(design, domain)
        common = common_mistakes(LoopArithmetic.of(design))
        self._corners = [(rail, corner) for corner in corners(loop) for rail in (0, 1)]
        taps = zip(design.require_fixed().taps, loop.terms, strict=True)
        active = set(loop.active)
        self._taps = {term: f"tap {list(tap.delay)}" for tap, term in taps if term in active}
        # For each mistake: the first antenna that it can affect, and the faulty arithmetic.
        self._mistakes = {(TAP_ERRORS, name): pair for name, pair in tap_mistakes(design).items()}
        self._mistakes |= {(MISTAKES, name): (0, mutant) for name, mutant in common.items()}
        self.open_corners = list(self._corners)
        self.open_taps = set(self._taps)
        self._open_mistakes = dict(self._mistakes)
        self._previous_residues: list[Pair] = []

    @property
    def open_bins(self) -> int:
        """The number of bins that have not been hit."""
        return len(self.open_corners) + len(self.open_taps) + len(self._open_mistakes)

    @property
    def open_except_input_ends(self) -> int:
        """The number of open bins, not counting the bins that `input_ends.py` aims at."""
        return self.open_bins - sum(corner.word is not None for _, corner in self.open_corners)

    @property
    def open_mistakes(self) -> list[LoopArithmetic]:
        return [mutant for _, mutant in self._open_mistakes.values()]

    def add(self, vector: Vector, *, only_if_new: bool = False) -> bool:
        """Sample the next vector of the stream, and return whether it hit a new bin.

        Set `only_if_new` if the caller drops a vector that hits no new bin. Such a vector then
        leaves no residues for the next one.
        """
        open_before = self.open_bins
        steps = list(trace(self._design, vector))
        residues = [step.residue for step in steps]
        rails = [{(step.input[r], step.accumulator[r]) for step in steps} for r in (0, 1)]
        self.open_corners = [
            (rail, corner)
            for rail, corner in self.open_corners
            if not _any_hit(corner, rails[rail])
        ]
        if self.open_taps:
            self._find_lone_taps(residues)
        expected = [(*step.code, step.overload) for step in steps]
        for key, (start, mutant) in list(self._open_mistakes.items()):
            state = list(self._previous_residues) if mutant.keeps_state else residues[:start]
            if any(map(ne, mutant.run(vector[start:], state), expected[start:])):
                del self._open_mistakes[key]
        is_new = self.open_bins < open_before
        if is_new or not only_if_new:
            self._previous_residues = residues
        return is_new

    def _find_lone_taps(self, residues: list[Pair]) -> None:
        """Mark each tap that gets a residue of -1 while all other taps get about 0."""
        loop = self._loop
        unit = residue_unit(loop) >> loop.dropped_bits
        for index in range(len(residues)):
            nonzero = [
                term
                for term in self._taps
                if loop.feeds(term, index) and max(map(abs, residues[index - term.offset])) >= unit
            ]
            if len(nonzero) == 1 and -loop.residue_one in residues[index - nonzero[0].offset]:
                self.open_taps.discard(nonzero[0])

    @property
    def coverage(self) -> Coverage:
        missed, bins = set(self.open_corners), []
        for rail, corner in self._corners:
            name, hit = f"{corner.name} on {'IQ'[rail]}", (rail, corner) not in missed
            bins.append(Bin.of(corner.group, name, hit, proven_reachable=corner.proven_reachable))
        taps_reachable = is_steerable(self._loop)
        for term, name in self._taps.items():
            hit = term not in self.open_taps
            bins.append(Bin.of(TAPS_ALONE, name, hit, proven_reachable=taps_reachable))
        for group, name in self._mistakes:
            hit = (group, name) not in self._open_mistakes
            bins.append(Bin.of(group, name, hit, proven_reachable=False))
        return Coverage(tuple(bins))


class CellCollector:
    """Measures the coverage of each quantizer, or cell, of a core with several `lanes`.

    `cell_antennas` lists, for each cell, the antennas at which the most taps feed it. `open_goals`
    lists each cell's goals that have not been hit.
    """

    def __init__(self, design: Design, domain: Domain | None, lanes: int) -> None:
        self._design = design
        loop = LoopArithmetic.of(design, domain)
        feeding = [loop.feeding(index) for index in range(loop.antennas)]
        corners_by_terms = {terms: cell_corners(loop, terms) for terms in set(feeding)}
        self.cell_antennas: list[list[int]] = []
        self._goals: list[list[Goal]] = []
        for cell in range(lanes):
            terms = max(feeding[cell::lanes], key=len)
            self.cell_antennas.append(
                [n for n in range(cell, loop.antennas, lanes) if feeding[n] == terms]
            )
            self._goals.append(
                [(rail, case) for case in corners_by_terms[terms] for rail in (0, 1)]
            )
        self.open_goals = list(self._goals)

    def add(self, vector: Vector) -> bool:
        """Sample a vector, and return whether it hit a new bin."""
        open_before = sum(map(len, self.open_goals))
        for index, step in enumerate(trace(self._design, vector)):
            cell, words, accs = index % len(self.open_goals), step.input, step.accumulator
            self.open_goals[cell] = [
                (r, case) for r, case in self.open_goals[cell] if not case.is_hit(words[r], accs[r])
            ]
        return sum(map(len, self.open_goals)) < open_before

    @property
    def coverage(self) -> Coverage:
        bins = []
        for cell, missed in enumerate(map(set, self.open_goals)):
            for rail, corner in self._goals[cell]:
                name = f"cell {cell}: {corner.name} on {'IQ'[rail]}"
                hit = (rail, corner) not in missed
                bins.append(Bin.of(CELLS, name, hit, proven_reachable=corner.proven_reachable))
        return Coverage(tuple(bins))


def _any_hit(corner: CornerCase, samples: set[Pair]) -> bool:
    """Whether one of the (input word, accumulator) `samples` hits the corner case."""
    values = corner.values  # Testing the range first saves most of the calls.
    return any(corner.is_hit(word, acc) for word, acc in samples if acc in values)
