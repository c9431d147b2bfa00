"""One Monte Carlo trial: the random draws that every scheme and SNR shares."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sdchain.modulator.compiled.loops import new_tile
from sdchain.records.radio import SPECTRUM_ANTENNAS
from sdchain.system.errors import InputError

from .propagation.channels import IllConditioned, Reals
from .propagation.multipath import complex_normal
from .scenario import Draw, LinkScenario
from .stages.channel import TrialChannel
from .stages.precoder import Beams, PrecodedBlock, Tile, ZeroForcing
from .stages.symbols import Qam, Symbols

T = TypeVar("T")


class Trial:
    """A `channel`, `symbols` and unit `noise`, fixed by the scenario and `index`.

    Trials that run one after another can share a `tile`, the buffer that signals are formed in.
    """

    def __init__(self, scenario: LinkScenario, index: int, tile: Tile | None = None) -> None:
        self.scenario, self.index, self.array = scenario, index, scenario.array
        self.waveform, rng = scenario.waveform, scenario.rng(index)
        self.channel = TrialChannel(scenario, index, self.waveform, rng)
        qam = Qam(scenario.qam)
        self.symbols = Symbols(qam, self.waveform, scenario.users, scenario.symbols, rng)
        self.noise = complex_normal(rng, self.symbols.points.shape)
        self._tile = new_tile(self.array, np.float64) if tile is None else tile
        self._cache: dict[Hashable, Any] = {}

    @cached_property
    def beams(self) -> Beams:
        return self.scenario.precoder.beams(self.channel.estimate)

    @property
    def beam_power(self) -> Reals:
        """Each beam's transmit power for a symbol of unit power."""
        with self._explain_ill_conditioning():
            return self.beams.power

    def precode(self, weights: Reals | None = None) -> PrecodedBlock:
        """The precoded symbols, each user's scaled by its row of `weights` if they are given."""
        weights = np.ones((1, 1)) if weights is None else weights
        with self._explain_ill_conditioning():
            return self.beams.precode(self.symbols, weights, self._tile)

    @property
    def is_exact(self) -> bool:
        """Whether ideal DACs would give each user its own symbols and nothing else."""
        return self.channel.is_known and isinstance(self.scenario.precoder, ZeroForcing)

    @cached_property
    def recorded_antennas(self) -> NDArray[np.int64]:
        """The antennas whose output is recorded for OFDM spectra: all, or a random few."""
        if self.scenario.ofdm is None:
            return np.arange(0)
        if self.scenario.record_all_antennas:
            return np.arange(self.array.antennas)
        rng, gains = (
            self.scenario.rng(self.index, Draw.RECORDED_ANTENNAS),
            self.channel.antenna_gains,
        )
        alive = np.arange(self.array.antennas) if gains is None else np.flatnonzero(gains)
        return rng.permutation(alive)[:SPECTRUM_ANTENNAS]

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute a result once for all the schemes and SNRs that run on this trial."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]

    @contextmanager
    def _explain_ill_conditioning(self) -> Iterator[None]:
        try:
            yield
        except IllConditioned as error:
            users = f"users at azimuths {np.round(self.channel.azimuth, 1).tolist()}"
            remedy = "a larger array.shape, array.spacing or design.azimuth"
            if table := self.scenario.table:
                users = f"channels {self.scenario.rows(self.index)} of {table.description}"
                remedy = "a file in which no channel repeats another"
            raise InputError(
                f"trial {self.index}: the channel is ill-conditioned (condition number above "
                f"{error.args[0]:g}): {self.array.antennas} antennas cannot separate {users}; use "
                f"fewer users, or {remedy}"
            ) from None
