"""The settings from which a link's trials are drawn.

The paper's scenario has a single path to each user, with the users drawn from a sector.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import InstanceOf, PlainSerializer, SerializeAsAny

from sdchain.records.array import Array
from sdchain.records.radio import ImpairmentsSpec, MultipathSpec, OfdmSpec, check_trial_size
from sdchain.records.schema import Model
from sdchain.records.spec import USER_SEPARATION, LinkSpec, Spec, User

from .propagation.table import ChannelTable, load_table
from .stages.dac import Dac, MismatchedDac
from .stages.precoder import FunctionPrecoder, Precoder, RegularizedZeroForcing, ZeroForcing
from .stages.symbols import Qam
from .waveform import Waveform, waveform_of

_Table = Annotated[InstanceOf[ChannelTable], PlainSerializer(lambda table: table.digest)]

_MIN_FFT = 64
_LONGEST_DELAY = 10  # delay spreads


class Draw(IntEnum):
    """Separate streams of random numbers, so that adding one effect changes no other draw."""

    PATHS = 1
    ESTIMATE = 2
    GAINS = 3
    LEVELS = 4
    RECORDED_ANTENNAS = 5


class LinkScenario(Model):
    """All settings that a trial's random draws depend on.

    Users are drawn at random unless `listed` has some. With a `sweep`, each trial has one user,
    taken from the sweep in turn; `row_sweep` does the same with rows of the channel file. With
    `picks`, the engine runs those trial numbers in place of 0, 1, 2, ... `allocated` is the number
    of subcarriers that carry data, if not all do. With `record_all_antennas`, every antenna's
    samples are kept. A `dac` of None is ideal.
    """

    array: Array
    azimuth: tuple[float, float]
    elevation: tuple[float, float]
    gain: tuple[float, float]
    listed: tuple[User, ...] = ()
    sweep: tuple[User, ...] = ()
    row_sweep: tuple[int, ...] = ()
    allocated: int | None = None
    record_all_antennas: bool = False
    users: int
    qam: int
    block: int
    seed: int
    picks: tuple[int, ...] = ()
    table: _Table | None = None
    multipath: MultipathSpec | None = None
    estimate_error_db: float | None = None
    ofdm: OfdmSpec | None = None
    impairments: ImpairmentsSpec = ImpairmentsSpec()
    precoder: SerializeAsAny[Precoder] = ZeroForcing()
    dac: SerializeAsAny[Dac] | None = None

    @classmethod
    def of(cls, spec: Spec) -> Self:
        link, target, table = spec.require_link(), spec.design, load_table(spec)
        listed = target.users if target.azimuth is None and not table else ()
        users = link.users or len(listed)
        if table:
            check_trial_size(spec.array, users, link.block, link.ofdm, groups=table.groups)
        impairments = spec.impairments or ImpairmentsSpec()
        level_error = impairments.level_error
        return cls(
            array=spec.array,
            azimuth=target.azimuth or (0, 0),
            elevation=target.elevation or (0, 0),
            gain=table.gains[::2] if table else target.gain,
            listed=listed,
            users=users,
            qam=link.qam,
            block=link.block,
            seed=link.seed,
            table=table,
            multipath=link.multipath,
            estimate_error_db=link.estimate_error_db,
            ofdm=link.ofdm,
            impairments=impairments,
            precoder=_precoder(link),
            dac=MismatchedDac(level_error=level_error) if level_error else None,
        )

    @property
    def waveform(self) -> Waveform:
        return waveform_of(self.ofdm, self.allocated)

    @property
    def symbols(self) -> int:
        """The QAM symbols per user in a trial: `block`, rounded up to whole OFDM symbols."""
        used = len(self.waveform.used)
        return math.ceil(self.block / used) * used

    @property
    def vectors(self) -> int:
        """The sample times of a trial, cyclic prefixes included."""
        waveform = self.waveform
        return self.symbols // len(waveform.used) * (waveform.size + waveform.prefix)

    @property
    def trial_bits(self) -> int:
        return self.users * self.symbols * Qam(self.qam).bits

    def rng(self, trial: int, *draw: Draw) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(trial, *draw)))

    def rows(self, trial: int) -> list[int]:
        """The rows of the channel file that this trial uses."""
        assert self.table
        if self.row_sweep:
            return [self.row_sweep[trial % len(self.row_sweep)]]
        return self.table.choose(self.users, trial, self.rng(trial, Draw.PATHS))

    def for_trials(self, trials: Sequence[int]) -> Self:
        """A copy that holds only the rows of the channel file that these trials use."""
        if self.table is None:
            return self
        return self.replace(table=self.table.subset(r for n in trials for r in self.rows(n)))

    def shortened(self, samples: int) -> Self:
        """A similar scenario whose trials are cut down to about `samples` time samples.

        OFDM gets a shorter FFT, with the same sample rate and share of used subcarriers. The FFT is
        kept if delays may exceed the prefix, because the resulting interference depends on its
        size.
        """
        if (ofdm := self.ofdm) is None:
            return self.replace(block=min(self.block, samples))
        longest = _LONGEST_DELAY * self.multipath.delay_samples(ofdm) if self.multipath else 0
        fft = 2 ** math.ceil(math.log2(max(samples, 2 * longest, _MIN_FFT)))
        used = round(ofdm.subcarriers * fft / ofdm.fft)
        if fft < ofdm.fft and longest <= ofdm.cyclic_prefix and used >= _MIN_FFT / 4:
            prefix = min(ofdm.cyclic_prefix, fft)
            ofdm = ofdm.replace(fft=fft, subcarriers=used, cyclic_prefix=prefix, bandwidth_mhz=None)
        block = max(samples // ofdm.fft, 1) * ofdm.subcarriers
        return self.replace(ofdm=ofdm, block=min(self.block, block))

    def draw_users(self, rng: np.random.Generator, trial: int = 0) -> NDArray[np.float64]:
        """Rows of azimuth, elevation and |α|, with a column for each user.

        Azimuths are drawn from a sector shortened by the gaps, sorted, and the gaps put back, which
        is uniform over the arrangements that keep users apart. 1/|α|, a distance, is uniform.
        """
        if listed := [self.sweep[trial % len(self.sweep)]] if self.sweep else self.listed:
            return np.array([(user.azimuth, user.elevation, user.gain) for user in listed]).T
        gaps = USER_SEPARATION * np.arange(self.users)
        low, high = self.azimuth
        azimuth = np.sort(rng.uniform(low, max(low, high - gaps[-1]), self.users)) + gaps
        elevation = rng.uniform(*self.elevation, self.users)
        gain = 1 / rng.uniform(1 / self.gain[1], 1 / self.gain[0], self.users)
        return np.array([np.minimum(azimuth, high), elevation, np.clip(gain, *self.gain)])


def _precoder(link: LinkSpec) -> Precoder:
    if link.precoder:
        link.precoder.require("precoder")
        return FunctionPrecoder(function=link.precoder)
    if link.regularization:
        return RegularizedZeroForcing(regularization=link.regularization)
    return ZeroForcing()
