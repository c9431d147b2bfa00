"""Functional coverage: the corner cases that a stimulus hits, and the mutants that it detects."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from operator import ne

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
    """One coverage bin. `reachable` means proven to be so, or hit; false means unknown."""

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
        """The number of bins that have not been hit."""
        return len(self.open_corners) + len(self.open_taps) + len(self._open_mistakes)

    @property
    def open_except_input_ends(self) -> int:
        """The number of open bins, without those that `input_ends.py` is responsible for."""
        return self.open - sum(corner.word is not None for _, corner in self.open_corners)

    @property
    def open_mistakes(self) -> list[LoopArithmetic]:
        return [wrong for _, wrong in self._open_mistakes.values()]

    def add(self, vector: Vector, *, only_if_new: bool = False) -> bool:
        """Sample the next vector of the stream, and return whether it hit a new bin.

        With `only_if_new`, a vector that hits nothing new is taken to be left out of the stream.
        """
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
        """Mark each tap that gets a residue of -1 while all other taps get about 0."""
        loop = self._loop
        unit, minus_one = residue_unit(loop) >> loop.drop, -loop.one >> loop.drop
        for index in range(len(residues)):
            nonzero = [
                term
                for term in self._taps
                if loop.reaches(term, index)
                and max(map(abs, residues[index - term.offset])) >= unit
            ]
            if len(nonzero) == 1 and minus_one in residues[index - nonzero[0].offset]:
                self.open_taps.discard(nonzero[0])

    @property
    def coverage(self) -> Coverage:
        missed, rows = set(self.open_corners), []
        for rail, corner in self._corners:
            name, hit = f"{corner.name} on {'IQ'[rail]}", (rail, corner) not in missed
            rows.append((corner.group, name, hit, corner.proven_reachable))
        taps_reachable = is_steerable(self._loop)
        for term, name in self._taps.items():
            rows.append((TAPS_ALONE, name, term not in self.open_taps, taps_reachable))
        for group, name in self._mistakes:
            rows.append((group, name, (group, name) not in self._open_mistakes, False))
        return coverage_of(rows)


class CellCollector:
    """Measures the coverage of each quantizer, or cell, of a core with several `lanes`.

    `cell_antennas` lists, for each cell, those of its antennas that are fed by the most taps.
    `open` lists each cell's goals that have not been hit.
    """

    def __init__(self, design: Design, domain: Domain | None, lanes: int) -> None:
        self._design = design
        loop = LoopArithmetic.of(design, domain)
        feeding = [loop.feeding(index) for index in range(loop.antennas)]
        found = {terms: cell_corners(loop, terms) for terms in set(feeding)}
        self.cell_antennas: list[list[int]] = []
        self._goals: list[list[Goal]] = []
        for cell in range(lanes):
            terms = max(feeding[cell::lanes], key=len)
            self.cell_antennas.append(
                [n for n in range(cell, loop.antennas, lanes) if feeding[n] == terms]
            )
            self._goals.append([(rail, corner) for corner in found[terms] for rail in (0, 1)])
        self.open = list(self._goals)

    def add(self, vector: Vector) -> bool:
        """Sample a vector, and return whether it hit a new bin."""
        before = sum(map(len, self.open))
        for index, step in enumerate(trace(self._design, vector)):
            cell, words, accs = index % len(self.open), step.input, step.accumulator
            self.open[cell] = [(r, c) for r, c in self.open[cell] if not c.holds(words[r], accs[r])]
        return sum(map(len, self.open)) < before

    @property
    def coverage(self) -> Coverage:
        rows = []
        for cell, missed in enumerate(map(set, self.open)):
            for rail, corner in self._goals[cell]:
                name = f"cell {cell}: {corner.name} on {'IQ'[rail]}"
                rows.append((CELLS, name, (rail, corner) not in missed, corner.proven_reachable))
        return coverage_of(rows)


def coverage_of(bins: Iterable[tuple[str, str, bool, bool]]) -> Coverage:
    """Build a `Coverage` from (group, name, hit, proven reachable) rows."""
    return Coverage(
        tuple(Bin(group, name, hit, hit or proven) for group, name, hit, proven in bins)
    )


def _holds(corner: CornerCase, samples: set[Pair]) -> bool:
    values = corner.values
    return any(corner.holds(word, acc) for word, acc in samples if acc in values)
