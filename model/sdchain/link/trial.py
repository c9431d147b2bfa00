"""One trial's draws, and the signal path from its symbols to its users."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from sdchain.filters.channels import feedback_path
from sdchain.filters.noise import noise_power
from sdchain.modulator.compiled.loops import FloatLoop, new_tile
from sdchain.modulator.compiled.simd import LANES, WIDTH
from sdchain.records.design import Design
from sdchain.records.radio import WATCHED_ANTENNAS
from sdchain.records.spec import NoiseModel
from sdchain.system.errors import InputError

from . import kernels
from .channel import Draw, Scenario
from .impairments import draw_gains, draw_level_errors
from .precoded import Precoded, Tile
from .propagation.channels import Channel, Delayed, Flat, IllConditioned, Reals, Sampled, Selective
from .propagation.multipath import complex_normal, draw_paths
from .qam import Qam
from .waveform import Complex, waveform_of

T = TypeVar("T")

_EXACT_LEVELS = np.zeros((0, 2, 1))


class Heard(NamedTuple):
    """A block without background noise, in arrays whose middle axis is the OFDM symbols.

    `bins` is the spectrum at each user, and `sent` that which leaves each watched antenna.
    """

    bins: Complex
    sent: NDArray[np.complex64]


class _Sink(NamedTuple):
    """What `kernels.receive` takes. Single precision is ample for the spectrum of `sent`."""

    level_errors: Reals
    basis: Complex
    phases: Complex
    streams: Reals
    watched: NDArray[np.int64]
    sent: NDArray[np.float32]


class Trial:
    """One channel, array, block of symbols and unit noise, fixed by the scenario and `index`.

    Every scheme and SNR sees these same draws. Signals pass through `channel`, which includes the
    antennas' `gains`, and are precoded for `estimate`. They travel in the kernels' tiles, so that
    they stay in cache from the precoder to the users. Trials that run in turn can share a `tile`.
    """

    def __init__(self, scenario: Scenario, index: int, tile: Tile | None = None) -> None:
        self.scenario, self.index, self.array = scenario, index, scenario.array
        self.waveform, self.qam = waveform_of(scenario.ofdm), Qam(scenario.qam)
        self._results: dict[Hashable, Any] = {}
        # A file's trials make the users' draws too, and so have the symbols of the built-in ones.
        rng = scenario.rng(index)
        self.azimuth, self.elevation, self.gain = scenario.draw_users(rng)
        self.frequencies = self.array.frequencies(self.azimuth, self.elevation)
        alpha = self.gain * np.exp(1j * rng.uniform(-np.pi, np.pi, scenario.users))
        self.propagation = self._draw_propagation(alpha)
        self.gains, self.channel, self.estimate = self._spoil(self.propagation)
        self.sent = rng.integers(self.qam.side, size=(scenario.users, scenario.symbols, 2))
        self.symbols = self.qam.points(self.sent)
        self.noise = complex_normal(rng, self.symbols.shape)
        self._tile = new_tile(self.array, np.float64) if tile is None else tile

    def _draw_propagation(self, alpha: Complex) -> Channel:
        scenario, waveform = self.scenario, self.waveform
        if scenario.table:
            vectors = scenario.table.take(scenario.rows(self.index))
            if (used := len(waveform.used)) % (groups := vectors.shape[1]):
                vectors = vectors[:, np.arange(used) * groups // used]
            return (Flat if groups == 1 else Sampled)(vectors, waveform)
        if scenario.multipath is None:
            return Flat((alpha[:, None] * self.array.response(self.frequencies))[:, None], waveform)
        rng = scenario.rng(self.index, Draw.PATHS)
        paths, delays = draw_paths(
            scenario.multipath, self.array, self.azimuth, self.elevation, rng
        )
        paths *= alpha[:, None, None]
        if spread := scenario.multipath.delay_samples(scenario.ofdm):
            return Delayed(paths, waveform, np.rint(delays * spread).astype(np.int64))
        return Flat(paths.sum(axis=1, keepdims=True), waveform)

    def _spoil(self, propagation: Channel) -> tuple[Complex | None, Channel, Channel]:
        """The antennas' gains unless they are all 1, the channel with them, and its estimate."""
        scenario, faults = self.scenario, self.scenario.impairments
        gains, channel = None, propagation
        if faults.changes_gains:
            gains = draw_gains(faults, self.array.antennas, scenario.rng(self.index, Draw.GAINS))
            channel = propagation.with_vectors(propagation.vectors * gains)
        estimate = channel if faults.calibrated else propagation
        if scenario.estimate_error_db is not None:
            vectors = estimate.vectors
            power = np.vecdot(vectors, vectors).real[..., None] / self.array.antennas
            error = complex_normal(scenario.rng(self.index, Draw.ESTIMATE), vectors.shape)
            error *= np.sqrt(power * 10 ** (scenario.estimate_error_db / 10))
            estimate = estimate.with_vectors(np.add(vectors, error, out=error))
        return gains, channel, estimate

    @property
    def knows_angles(self) -> bool:
        """Whether the estimate is a single path for each user, at `frequencies` and `gain`."""
        scenario = self.scenario
        return self.estimate is self.propagation and not (scenario.table or scenario.multipath)

    def flat_estimate(self, user: str) -> Flat:
        """The estimate, for a `user` of it that cannot take one that varies over the band."""
        if not isinstance(self.estimate, Flat):
            raise InputError(
                f"{user} works on each sample time by itself, so it needs a channel that is the "
                "same on all subcarriers"
            )
        return self.estimate

    @property
    def is_exact(self) -> bool:
        """Whether zero forcing gives each user its own symbols and nothing else."""
        late = isinstance(self.channel, Delayed) and self.channel.outlasts_prefix
        return self.estimate is self.channel and not late

    @cached_property
    def watched(self) -> NDArray[np.int64]:
        """The antennas whose samples are kept: with OFDM a random few, for the total spectrum."""
        if self.scenario.ofdm is None:
            return np.arange(0)
        rng = self.scenario.rng(self.index, Draw.WATCHED)
        alive = np.arange(self.array.antennas) if self.gains is None else np.flatnonzero(self.gains)
        return rng.permutation(alive)[:WATCHED_ANTENNAS]

    def heard_through(self, rows: Complex) -> Self:
        """This trial's array and precoder, with listeners that have these channels."""
        listening = copy(self)
        rows = rows if self.gains is None else rows * self.gains
        listening.channel = Flat(rows[:, None], self.waveform)
        return listening

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Share one result among the schemes and SNRs that run on this trial."""
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]

    def shaped_noise(self, design: Design, model: NoiseModel) -> Reals:
        """The quantization noise that each user expects, on each subcarrier or on all alike.

        The `model` matters only to single paths: H itself gives the `finite` one.
        """
        if self.knows_angles:
            shaped = noise_power(design, self.frequencies, model)
            return (self.gain**2 * (2 * self.array.antennas / 3) * shaped)[:, None]
        users = enumerate(self.estimate.vectors)
        powers = [self.estimate.power(h + feedback_path(design, h), user) for user, h in users]
        return 2 / 3 * np.array(powers)

    @cached_property
    def beam_power(self) -> Reals:
        """The power that zero forcing spends on a unit symbol, shaped like `shaped_noise`."""
        with self._separating():
            return self.estimate.beam_power()

    def precode(self, weights: Reals | None = None) -> Precoded:
        """H†Ds. D is the identity, or `weights` with a row for each user, as in `shaped_noise`."""
        estimate, weights = self.estimate, np.ones((1, 1)) if weights is None else weights
        with self._separating():
            if isinstance(estimate, Flat):
                return Precoded(estimate.precoder * weights.T, self.samples, self._tile)
            assert isinstance(estimate, Selective)
            wanted = weights[:, None] * self._by_subcarrier
            solved = estimate.solve(wanted)
        energy = float(np.vdot(wanted, solved).real)
        return Precoded(estimate.basis.conj().T, estimate.spread(solved), self._tile, energy)

    @property
    def _by_subcarrier(self) -> Complex:
        return self.symbols.reshape(len(self.symbols), -1, len(self.waveform.used))

    @cached_property
    def samples(self) -> Complex:
        """Each user's own symbols as time samples, without the prefixes."""
        return self.waveform.to_samples(self._by_subcarrier).reshape(len(self.symbols), -1)

    @contextmanager
    def _separating(self) -> Iterator[None]:
        try:
            yield
        except IllConditioned as error:
            users = f"users at azimuths {np.round(self.azimuth, 1).tolist()}"
            remedy = "a larger array.shape, array.spacing or design.azimuth"
            if table := self.scenario.table:
                users = f"channels {self.scenario.rows(self.index)} of {table.description}"
                remedy = "a file in which no channel repeats another"
            raise InputError(
                f"trial {self.index}: the channel is ill-conditioned (condition number above "
                f"{error.args[0]:g}): {self.array.antennas} antennas cannot separate {users}; use "
                f"fewer link.users, or {remedy}"
            ) from None

    def receive(self, tiles: Iterable[Tile], levels: int | None = None) -> Heard:
        """Hx for the tiles of a block. If it is on so many `levels`, they have the DACs' errors."""
        sink = self._sink(levels)
        for number, tile in enumerate(tiles):
            kernels.receive(sink, number * LANES, tile)
        return self._heard(sink)

    def through(self, design: Design, block: Precoded, scale: float) -> Heard:
        """Hx for x, the float modulator's output for `scale` times the block."""
        sink = self._sink(design.levels)
        kernels.float_link(block.source, scale, FloatLoop(design).arguments, sink, block.tile)
        return self._heard(sink)

    def _sink(self, levels: int | None) -> _Sink:
        scenario, antennas, errors = self.scenario, self.array.antennas, _EXACT_LEVELS
        if levels and scenario.impairments.level_error:
            rng = scenario.rng(self.index, Draw.LEVELS)
            errors = draw_level_errors(scenario.impairments, antennas, levels, rng)
        basis, room = np.ascontiguousarray(self.channel.basis), -(-self._times // LANES) * WIDTH
        streams = np.empty((len(basis) or antennas, room))
        sent = np.empty((len(self.watched), room), np.float32)
        halves, phases = kernels.fold(basis)
        return _Sink(errors, halves, phases, streams, self.watched, sent)

    @property
    def _times(self) -> int:
        return self._by_subcarrier.shape[1] * self.waveform.size

    def _heard(self, sink: _Sink) -> Heard:
        shape = self._by_subcarrier.shape[1], self.waveform.size
        streams = sink.streams.view(np.complex128)[:, : self._times].reshape(-1, *shape)
        sent = sink.sent.view(np.complex64)[:, : self._times].reshape(-1, *shape)
        if self.gains is not None:
            sent *= self.gains[self.watched, None, None].astype(np.complex64)
        return Heard(self.channel.hear(streams), self.waveform.to_bins(sent))
