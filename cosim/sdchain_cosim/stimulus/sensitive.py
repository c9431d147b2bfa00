"""Vectors whose codes change if, at any antenna, a core loses its state or misses a tap."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sdchain import Design
from sdchain_cosim.dut.domain import Domain

from .arithmetic import LoopArithmetic
from .batch import Batch, Rails, weights

Words = NDArray[np.int64]

_CANDIDATES = 96
# An opener shows its taps within this many antennas after the farthest has come into play.
OPENING_ANTENNAS = 12


class SensitiveVectors:
    """Makes such vectors for one design, with shape (T, *array shape, 2)."""

    def __init__(self, design: Design, domain: Domain | None, seed: int) -> None:
        self.loop, self._shape = LoopArithmetic.of(design, domain), design.array.shape
        self.random = np.random.default_rng([seed, 2])

    def batch(self, vectors: int) -> Batch:
        return Batch(self.loop, vectors, self.random)

    def shaped(self, batch: Batch) -> Words:
        return batch.words().reshape(-1, *self._shape, 2)

    def vectors(self, count: int, span: int | None = None) -> Words:
        """With a `span`, the antennas after it are left at zero."""
        return self.shaped(self._filled(self.batch(count), span or self.loop.antennas))

    def _filled(self, batch: Batch, antennas: int) -> Batch:
        while batch.index < antennas:
            batch.put(batch.sensitive_inputs())
        return batch

    def openers(self, count: int) -> Words:
        """Vectors for the start, in each of which as many taps as can be decide a code early."""
        loop, batch = self.loop, self.batch(max(_CANDIDATES, count))
        self._filled(batch, min(loop.reach + OPENING_ANTENNAS, loop.antennas))
        accs, residues = np.array(batch.accumulators), np.array(batch.residues)
        shown = np.zeros(batch.shape[1], int)
        for term in loop.active:
            fed = np.array([n for n in range(batch.index) if loop.reaches(term, n)], int)
            source, acc = residues[fed - term.offset], accs[fed]
            for part in (term.re * source, term.im * np.stack([-source[:, 1], source[:, 0]], 1)):
                shown += (batch.codes(acc + part) != batch.codes(acc)).any(axis=(0, 1))
        best = np.argsort(-shown, kind="stable")[:count]
        return self.shaped(self._filled(batch, loop.antennas))[best]

    def overloads(self, count: int, rails: tuple[int, ...], sign: int, antennas: range) -> Words:
        """Vectors that overload on `rails`, toward `sign` where they can, while any other rail is
        exposed. Outside `antennas` they are sensitive instead."""
        loop, batch = self.loop, self.batch(count)
        ends = (loop.inputs[-1], loop.inputs[0])[::sign]
        chosen = np.isin([[0], [1]], rails)
        while batch.index < loop.antennas:
            first, second = (abs(end * loop.step - batch.feedback) for end in ends)
            stays = (first > loop.levels * loop.one) | (first >= second)
            inputs = np.where(chosen, np.where(stays, *ends), batch.exposed_inputs())
            batch.put(inputs if batch.index in antennas else batch.sensitive_inputs())
        return self.shaped(batch)

    def aimed(self, aims: Mapping[int, tuple[NDArray[np.integer], Rails, Rails]]) -> Batch:
        """Vectors in which, at each antenna of `aims`, a rail has an input and about a feedback.

        An aim is three arrays, with one entry for each vector: the rail, input and feedback.
        """
        loop, batch = self.loop, self.batch(len(next(iter(aims.values()))[0]))
        sources = {at - term.offset: (at, term) for at in aims for term in loop.feeding(at)}
        needs = {at: np.array(aim[2], batch.dtype) for at, aim in aims.items()}
        room = {at: loop.swing(loop.feeding(at)) for at in aims}
        while (index := batch.index) < loop.antennas:
            if index in aims:
                rails, inputs, _ = aims[index]
                batch.put(
                    np.where(rails == [[0], [1]], inputs, batch.hugging_inputs(batch.coins()))
                )
            elif index in sources:
                at, term = sources[index]
                table = np.array([weights(term, 0), weights(term, 1)], batch.dtype)
                parts = table[aims[at][0]].T
                residues = self._shares(batch, parts, needs[at], room[at])
                batch.put(batch.residue_inputs(residues))
                needs[at] = needs[at] - (parts * batch.residues[-1]).sum(axis=0)
                room[at] -= loop.swing([term])
            else:
                batch.put(batch.hugging_inputs(batch.coins()))
        return batch

    def _shares(self, batch: Batch, parts: Rails, need: Rails, room: int) -> Rails:
        """Residues that, with these weights, give a random share of the feedback `need`, and leave
        no more than the rest of the `room` can give. The smaller weight settles the remainder."""
        full, columns = self.loop.full, np.arange(batch.shape[1])
        residues, left = np.zeros(batch.shape, batch.dtype), np.full(len(need), float(room))
        larger = (abs(parts[1]) > abs(parts[0])).astype(int)
        for part in (larger, 1 - larger):
            weight = parts[part, columns]
            size, wanted = abs(weight).astype(float) * full, need.astype(float)
            fair = wanted / np.maximum(left, 1)
            left = np.maximum(left - size, 0)
            freedom = np.maximum(1 - abs(fair), 0) * np.minimum(left / np.maximum(size, 1), 1)
            share = (fair + freedom * self.random.uniform(-0.8, 0.8, len(need))).clip(-1, 1)
            residues[part, columns] = batch.whole(share * np.sign(weight.astype(float)) * full)
            need = need - weight * residues[part, columns]
        return residues
