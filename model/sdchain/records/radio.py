"""The spec's tables for a realistic link: channels, multipath, OFDM and imperfect DACs."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import StrictBool, model_validator

from sdchain.system import limits
from sdchain.system.errors import InputError

from .array import Array
from .schema import Int, Model, Real, Several, between
from .supplied import FromPython

Axis = Literal["channels", "trials", "users", "subcarriers", "antennas", "horizontal", "vertical"]
AntennaOrder = Literal["vertical_fastest", "horizontal_fastest", "polarization_fastest"]
Profile = Literal["cdl-a", "cdl-b", "cdl-c"]

NEPERS_PER_DB = math.log(10) / 20
LEVEL_STEP = 2  # the distance between adjacent DAC levels
DEFAULT_PATHS = 8
PROFILE_PATHS = 24
SPECTRUM_ANTENNAS = 16  # antennas sampled in each trial to estimate the total spectrum

_MIN_DELAY_SPREAD = 0.1  # samples; delays are rounded to whole ones
_Megahertz = Annotated[Real, between(1e-6, 1_000_000)]


class ChannelsSpec(Model):
    """`link.channels`: a file of complex channels with y = Hx. A bare string is the file.

    An `array` takes the place of the file. `normalize` scales the median channel's gain to 1. A
    design file records the `sha256` of the file that it was made from.
    """

    file: str
    variable: str | None = None
    axes: Several[Axis] | None = None
    normalize: StrictBool | None = None
    antenna_order: AntennaOrder | None = None
    conjugate: StrictBool | None = None
    sha256: str | None = None
    array: FromPython | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"file": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.file.strip() or "\0" in self.file:
            raise ValueError(f"{self.file!r} is not the name of a file")
        return self


class MultipathSpec(Model):
    """`[link.multipath]`: paths scattered about each user's direction, or a 3GPP profile.

    The spreads are root mean squares, in degrees and nanoseconds. `k_factor_db` adds a line of
    sight, that much stronger than the scattered paths together. The `element`'s pattern weights
    the paths by their directions.
    """

    profile: Profile | None = None
    paths: Annotated[Int, between(1, limits.MAX_PATHS)] | None = None
    angular_spread: Annotated[Real, between(0, 180)] | None = None
    elevation_spread: Annotated[Real, between(0, 90)] | None = None
    k_factor_db: Annotated[Real, between(-60, 60)] | None = None
    delay_spread_ns: Annotated[Real, between(0, 1_000_000_000)] = 0.0
    element: Literal["isotropic", "tr38901"] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.profile is None and self.angular_spread is None:
            raise ValueError('needs angular_spread, in degrees, or a profile such as "cdl-c"')
        for key in ("paths", "angular_spread", "elevation_spread", "k_factor_db"):
            if self.profile and getattr(self, key) is not None:
                raise ValueError(f"profile {self.profile!r} has its own {key}; remove one of them")
        return self

    @property
    def count(self) -> int:
        """The largest number of paths that a user has."""
        if self.profile:
            return PROFILE_PATHS
        scattered = self.paths or DEFAULT_PATHS
        return scattered if self.k_factor_db is None else scattered + 1

    def delay_samples(self, ofdm: "OfdmSpec | None") -> float:
        """The delay spread in samples."""
        if not (ofdm and ofdm.sample_rate_mhz):
            return 0.0
        return self.delay_spread_ns * ofdm.sample_rate_mhz / 1000

    def check_delays(self, ofdm: "OfdmSpec | None") -> None:
        if not self.delay_spread_ns:
            return
        if not (ofdm and ofdm.sample_rate_mhz):
            raise ValueError("multipath.delay_spread_ns needs [link.ofdm] with its sample_rate_mhz")
        if not _MIN_DELAY_SPREAD <= (samples := self.delay_samples(ofdm)) <= ofdm.fft / 4:
            raise ValueError(
                f"multipath.delay_spread_ns is {samples:.3g} samples; it must be 0, or from "
                f"{_MIN_DELAY_SPREAD:g} samples to a quarter of ofdm.fft"
            )


class OfdmSpec(Model):
    """`[link.ofdm]`. The used subcarriers are centred, and the prefix is in samples.

    `bandwidth_mhz` is the distance to the adjacent channel, by default the used bandwidth.
    """

    fft: Annotated[Int, between(2, limits.MAX_FFT)]
    subcarriers: Annotated[Int, between(1, limits.MAX_FFT)]
    cyclic_prefix: Annotated[Int, between(0, limits.MAX_FFT)]
    sample_rate_mhz: _Megahertz | None = None
    bandwidth_mhz: _Megahertz | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("subcarriers", "cyclic_prefix"):
            if (value := getattr(self, key)) > self.fft:
                raise ValueError(f"{key} must be at most fft, {self.fft}, not {value}")
        if self.bandwidth_mhz and not self.sample_rate_mhz:
            raise ValueError("bandwidth_mhz needs sample_rate_mhz")
        if self.spacing < self.subcarriers * (1 - 1e-9):
            used = (self.bandwidth_mhz or 0) * self.subcarriers / self.spacing
            raise ValueError(
                f"bandwidth_mhz must be at least the {used:g} MHz that the subcarriers take, "
                f"not {self.bandwidth_mhz:g}"
            )
        return self

    @property
    def spacing(self) -> float:
        """The distance to the adjacent channel, in subcarriers."""
        if self.bandwidth_mhz and self.sample_rate_mhz:
            return self.fft * self.bandwidth_mhz / self.sample_rate_mhz
        return self.subcarriers

    def symbols(self, block: int) -> int:
        """The number of OFDM symbols needed to carry `block` QAM symbols for each user."""
        return math.ceil(block / self.subcarriers)


class ImpairmentsSpec(Model):
    """`[impairments]`: standard deviations of the errors, and the number of dead antennas.

    `level_error` is in DAC steps. If `calibrated`, the precoder's channel estimate includes the
    gain errors, phase errors and dead antennas. The modulator never compensates for them.
    """

    gain_db: Annotated[Real, between(0, 6)] = 0.0
    phase_deg: Annotated[Real, between(0, 180)] = 0.0
    level_error: Annotated[Real, between(0, 0.5)] = 0.0
    dead_antennas: Annotated[Int, between(0, limits.MAX_ANTENNAS)] = 0
    calibrated: StrictBool = False

    @property
    def changes_gains(self) -> bool:
        return bool(self.gain_db or self.phase_deg or self.dead_antennas)


def check_trial_size(
    array: Array,
    users: int,
    block: int,
    ofdm: OfdmSpec | None,
    multipath: MultipathSpec | None = None,
    groups: int = 1,
) -> None:
    """Refuse a link whose trials would not fit in memory.

    `groups` is the length of a channel file's subcarrier axis.
    """
    sizes, streams, streams_label = {}, users, "users"
    if multipath:
        sizes["users × paths × antennas"] = users * multipath.count * array.antennas
    if multipath and multipath.delay_spread_ns:
        streams, streams_label = users * multipath.count, "users × paths"
        if streams > limits.MAX_STREAMS:
            raise InputError(
                f"link: {streams_label} is {streams:,}; at most {limits.MAX_STREAMS:,}"
            )
        sizes["users² × fft"] = users**2 * (ofdm.fft if ofdm else 1)
    if groups > 1:
        streams, streams_label = array.antennas, "antennas"
        sizes["users × the file's subcarriers × antennas"] = users * groups * array.antennas
    if ofdm:
        samples = ofdm.symbols(block) * (ofdm.fft + ofdm.cyclic_prefix)
        if streams < SPECTRUM_ANTENNAS:
            streams, streams_label = SPECTRUM_ANTENNAS, str(SPECTRUM_ANTENNAS)
        sizes[f"{streams_label} × the block's time samples"] = streams * samples
    for name, size in sizes.items():
        if size > limits.MAX_TRIAL_VALUES:
            raise InputError(f"link: {name} is {size:,}; at most {limits.MAX_TRIAL_VALUES:,}")
