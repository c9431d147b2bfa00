"""Sensitive vectors: a code changes if the core loses its state, or omits a tap, at any antenna.

A control fault, such as a counter that wraps or a register without a reset, may corrupt the state
only once. Random data would often hide that. In these vectors, every antenna has an accumulator
next to a threshold, on the side from which it crosses if the feedback is lost.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sdchain import Design
from sdchain_cosim.dut.domain import Domain

from .arithmetic import LoopArithmetic
from .batch import BatchSteering, Rails, weights

Words = NDArray[np.int64]

# The opening vectors are the best of this many.
_CANDIDATES = 96
# An opening vector must expose the taps within this many antennas after the longest tap's delay.
OPENING_ANTENNAS = 12


class SensitiveVectors:
    """Makes sensitive vectors for one design, with shape (T, *array shape, 2)."""

    def __init__(self, design: Design, domain: Domain | None, seed: int) -> None:
        self.loop, self._shape = LoopArithmetic.of(design, domain), design.array.shape
        self.random = np.random.default_rng([seed, 2])

    def batch(self, vectors: int) -> BatchSteering:
        return BatchSteering(self.loop, vectors, self.random)

    def words_of(self, batch: BatchSteering) -> Words:
        return batch.words().reshape(-1, *self._shape, 2)

    def vectors(self, count: int, span: int | None = None) -> Words:
        """`count` sensitive vectors. With a `span`, the antennas from that one on are zero."""
        return self.words_of(self._filled(self.batch(count), span or self.loop.antennas))

    def _filled(self, batch: BatchSteering, antennas: int) -> BatchSteering:
        while batch.index < antennas:
            batch.put(batch.sensitive_inputs())
        return batch

    def opening_vectors(self, count: int) -> Words:
        """Vectors to send first after a reset, which expose taps that are missing or load late.

        Out of many candidates, those are chosen in which the most real and imaginary parts of the
        taps each decide one of the first codes.
        """
        loop, batch = self.loop, self.batch(max(_CANDIDATES, count))
        self._filled(batch, min(loop.reach + OPENING_ANTENNAS, loop.antennas))
        accs, residues = np.array(batch.accumulators), np.array(batch.residues)
        exposed_parts = np.zeros(batch.shape[1], int)
        for term in loop.active:
            fed = np.array([n for n in range(batch.index) if loop.feeds(term, n)], int)
            source, acc = residues[fed - term.offset], accs[fed]
            for part in (term.re * source, term.im * np.stack([-source[:, 1], source[:, 0]], 1)):
                exposed_parts += (batch.codes(acc + part) != batch.codes(acc)).any(axis=(0, 1))
        best = np.argsort(-exposed_parts, kind="stable")[:count]
        return self.words_of(self._filled(batch, loop.antennas))[best]

    def overloads(self, count: int, rails: tuple[int, ...], sign: int, antennas: range) -> Words:
        """Vectors that overload on `rails` at the given `antennas`, and are sensitive elsewhere.

        The overload has the given `sign` wherever the feedback allows it. A rail that does not
        overload stays sensitive to a loss of feedback.
        """
        loop, batch = self.loop, self.batch(count)
        lowest, highest = loop.inputs[0], loop.inputs[-1]
        ends = (highest, lowest) if sign > 0 else (lowest, highest)
        is_overloaded_rail = np.isin([[0], [1]], rails)
        while batch.index < loop.antennas:
            first, second = (abs(end * loop.step - batch.feedback) for end in ends)
            keeps_sign = (first > loop.levels * loop.one) | (first >= second)
            sensitive = batch.feedback_sensitive_inputs()
            inputs = np.where(is_overloaded_rail, np.where(keeps_sign, *ends), sensitive)
            batch.put(inputs if batch.index in antennas else batch.sensitive_inputs())
        return self.words_of(batch)

    def steered_batch(
        self, aims: Mapping[int, tuple[NDArray[np.integer], Rails, Rails]]
    ) -> BatchSteering:
        """Vectors with a given input, and approximately a given feedback, at chosen antennas.

        `aims` maps each such antenna to three arrays with one entry per vector: the rail, its input
        and its feedback. The feedback is built from the residues of the antennas that feed it.
        """
        loop, batch = self.loop, self.batch(len(next(iter(aims.values()))[0]))
        sources = {at - term.offset: (at, term) for at in aims for term in loop.feeding(at)}
        missing = {at: np.array(aim[2], batch.dtype) for at, aim in aims.items()}
        available = {at: loop.max_feedback(loop.feeding(at)) for at in aims}
        while (index := batch.index) < loop.antennas:
            if index in aims:
                rails, inputs, _ = aims[index]
                other_rail = batch.near_threshold_inputs(batch.random_bits())
                batch.put(np.where(rails == [[0], [1]], inputs, other_rail))
            elif index in sources:
                at, term = sources[index]
                table = np.array([weights(term, 0), weights(term, 1)], batch.dtype)
                rail_weights = table[aims[at][0]].T
                residues = self._residues_toward(batch, rail_weights, missing[at], available[at])
                batch.put(batch.residue_inputs(residues))
                missing[at] = missing[at] - (rail_weights * batch.residues[-1]).sum(axis=0)
                available[at] -= loop.max_feedback([term])
            else:
                batch.put(batch.near_threshold_inputs(batch.random_bits()))
        return batch

    def _residues_toward(
        self, batch: BatchSteering, rail_weights: Rails, missing: Rails, available: int
    ) -> Rails:
        """One antenna's residues, which supply a random share of the `missing` feedback.

        `rail_weights` apply to its I and Q residues. `available` is the most feedback that this
        antenna and the later ones can supply. The share is chosen so that the later ones can supply
        the rest. The residue with the smaller weight is set last, as the fine correction.
        """
        full, columns = self.loop.residue_one, np.arange(batch.shape[1])
        residues, remaining = (
            np.zeros(batch.shape, batch.dtype),
            np.full(len(missing), float(available)),
        )
        larger = (abs(rail_weights[1]) > abs(rail_weights[0])).astype(int)
        for part in (larger, 1 - larger):
            weight = rail_weights[part, columns]
            size, needed = abs(weight).astype(float) * full, missing.astype(float)
            even_share = needed / np.maximum(remaining, 1)
            remaining = np.maximum(remaining - size, 0)
            freedom = np.maximum(1 - abs(even_share), 0) * np.minimum(
                remaining / np.maximum(size, 1), 1
            )
            jitter = self.random.uniform(-0.8, 0.8, len(missing))
            share = (even_share + freedom * jitter).clip(-1, 1)
            residue = share * np.sign(weight.astype(float)) * full
            residues[part, columns] = batch.to_integers(residue)
            missing = missing - weight * residues[part, columns]
        return residues
