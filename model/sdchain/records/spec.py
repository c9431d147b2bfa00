"""The spec: the user's TOML description of the array, the modulator and the link."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from numpy.typing import ArrayLike
from pydantic import AfterValidator, model_serializer, model_validator

from sdchain.system import limits
from sdchain.system.errors import InputError
from sdchain.system.files import StrPath
from sdchain.system.text import read_toml

from .array import Array, Shape
from .envelope import EnvelopeSpec
from .formats import Frac, Levels, Rms, Rounding, check_rms, input_word
from .front import FrontSpec
from .radio import ChannelsSpec, ImpairmentsSpec, MultipathSpec, OfdmSpec, check_trial_size
from .schema import Distinct, Document, Int, Model, Real, Several, between, listed
from .schemes import SCHEMES, SECTOR_SCHEMES, Method, SchemeName
from .supplied import FromPython, PrecoderFunction, Supplied

NoiseModel = Literal["asymptotic", "finite"]
FixMethod = Literal["round", "search"]

USER_SEPARATION = 1.0  # degrees
DEFAULT_AT_BER = 1e-3
TUNABLE = ("rms", "tap_bound", "max_taps", "radiated_noise_db", "tilt", "expected_gain", "crest")

# The keys of `[design]` whose values are fixed by a tuned drive, and by a safe one.
_TUNED_KEYS = {"objective": "mean", "noise_model": "finite"}
_SAFE_KEYS = {"drive": "safe", "at_ber": DEFAULT_AT_BER, "weights": "noise", "peak_passes": 0}
_SAFE_KEYS |= dict.fromkeys(TUNABLE)


def _check_order(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"{list(pair)} is reversed; give the lower end first")
    return pair


def _check_range(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] == pair[1]:
        raise ValueError(f"{list(pair)} is empty; the lower end must be below the upper")
    return _check_order(pair)


Angle = Annotated[Real, between(-90, 90)]
Gain = Annotated[Real, between(1e-6, 1_000_000)]
Snr = Annotated[Real, between(-limits.MAX_SNR_DB, limits.MAX_SNR_DB)]
Tilt = Annotated[Real, between(0, 0.5)]
ExpectedGain = Annotated[Real, between(0.5, 1)]
Crest = Annotated[Real, between(0.5, 10)]
AngleRange = Annotated[tuple[Angle, Angle], AfterValidator(_check_range)]


class ModulatorSpec(Model):
    """`[modulator]`. The order is the longest delay along each axis.

    With a `subarray`, the loop restarts in each block of that many antennas.
    """

    levels: Levels
    order: Several[Annotated[Int, between(0, limits.MAX_ORDER)]] | None = None
    subarray: Shape | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        taps = math.prod(n + 1 for n in self.order or ()) - 1
        if taps > limits.MAX_TAPS:
            raise ValueError(f"order gives {taps:,} taps; at most {limits.MAX_TAPS:,}")
        return self


class User(Model):
    """A direction in degrees and a channel gain |α|. A bare number is an azimuth."""

    azimuth: Angle
    elevation: Angle = 0.0
    gain: Gain = 1.0

    @model_validator(mode="before")
    @classmethod
    def _from_angle(cls, data: Any) -> Any:
        return {"azimuth": data} if isinstance(data, int | float) else data


class DesignSpec(Model):
    """`[design]`: the method that chooses the taps, and the sector or users that they serve.

    With a tuned drive, the tuner searches for the `rms`, the `tap_bound` on ‖g‖₂ and the `max_taps`
    that need the least SNR to reach `at_ber`. With tuned `weights` it also searches for `tilt` and
    `expected_gain`, and with `peak_passes` for `crest`. A key that the spec sets keeps its value.
    `radiated_noise_db` limits the total radiated noise, relative to a quantizer without feedback.
    """

    method: Method = "sector"
    azimuth: AngleRange | None = None
    elevation: AngleRange | None = None
    gain: Annotated[tuple[Gain, Gain], AfterValidator(_check_order)] = (0.3, 1.5)
    users: tuple[User, ...] = ()
    snr_db: Snr | None = None
    objective: Literal["minmax", "mean"] = "minmax"
    noise_model: NoiseModel = "asymptotic"
    drive: Literal["safe", "tuned"] = "safe"
    at_ber: Annotated[Real, between(1e-9, 0.1)] = DEFAULT_AT_BER
    rms: Rms | None = None
    tap_bound: Annotated[Real, between(0, 1000)] | None = None
    max_taps: Annotated[Int, between(0, limits.MAX_TAPS)] | None = None
    radiated_noise_db: Annotated[Real, between(-100, 100)] | None = None
    weights: Literal["noise", "tuned"] = "noise"
    tilt: Tilt | None = None
    expected_gain: ExpectedGain | None = None
    peak_passes: Annotated[Int, between(0, limits.MAX_PEAK_PASSES)] = 0
    crest: Crest | None = None

    @model_validator(mode="before")
    @classmethod
    def _tuned_defaults(cls, data: Any) -> Any:
        tuned = isinstance(data, dict) and data.get("drive") == "tuned"
        return _TUNED_KEYS | data if tuned else data

    @model_serializer(mode="wrap")
    def _omit_tuning_keys(self, dump: Any) -> dict[str, Any]:
        """Omit the tuning keys from a safe design's file, so that version 1 readers accept it."""
        return {k: v for k, v in dump(self).items() if self.tuned or k not in _SAFE_KEYS}

    @model_validator(mode="after")
    def _check_drive(self) -> Self:
        if self.tuned and not self.optimized:
            raise ValueError(f"drive 'tuned' needs method 'sector' or 'users', not {self.method!r}")
        for key, value in (_TUNED_KEYS if self.tuned else _SAFE_KEYS).items():
            if getattr(self, key) != value:
                raise ValueError(
                    f"drive 'tuned' always has {key} {value!r}; remove {key}"
                    if self.tuned
                    else f'{key} needs drive = "tuned"'
                )
        if self.weights == "noise" and (self.tilt, self.expected_gain) != (None, None):
            raise ValueError('tilt and expected_gain need weights = "tuned"')
        if self.crest and not self.peak_passes:
            raise ValueError("crest needs peak_passes of 1 or more")
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method in ("sector", "bandstop") and self.azimuth is None:
            raise ValueError(f"method {self.method!r} needs azimuth = [low, high], in degrees")
        if self.method in ("users", "notches") and not self.users and self.azimuth is None:
            raise ValueError(
                f"method {self.method!r} needs users = [{{azimuth = -20, gain = 1}}, ...]"
            )
        if len(self.users) > limits.MAX_USERS:
            raise ValueError(f"lists {len(self.users)} users; at most {limits.MAX_USERS}")
        return self

    @property
    def tuned(self) -> bool:
        return self.drive == "tuned"

    @property
    def optimized(self) -> bool:
        """Whether the taps come from an optimization rather than from a closed form."""
        return self.method in ("sector", "users")

    @property
    def untuned(self) -> list[str]:
        """The keys that are unset and must be tuned by simulation. `max_taps` may stay unset."""
        keys = ["rms", "tap_bound"]
        if self.weights == "tuned":
            keys += ["tilt", "expected_gain"]
        if self.peak_passes:
            keys.append("crest")
        return [key for key in keys if self.tuned and getattr(self, key) is None]

    @property
    def serves_users(self) -> bool:
        """Whether the objective is evaluated at the listed users rather than over the sector."""
        return bool(self.users) and (self.method in ("users", "notches") or self.azimuth is None)

    @property
    def designs_each_trial(self) -> bool:
        """Whether each trial draws random users, and so needs taps designed for those users."""
        return self.method in ("users", "notches") and self.azimuth is not None


class FixedSpec(Model):
    """`[fixed]`: the fraction lengths, the residue's rounding and how the taps are quantized."""

    data_frac: Frac
    coef_frac: Frac
    error_frac: Frac
    rounding: Rounding = "half_even"
    method: FixMethod = "round"
    max_adders: Annotated[Int, between(0, 1_000_000)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max_adders is not None and self.method != "search":
            raise ValueError("max_adders needs method 'search'")
        return self


class LinkSpec(Model):
    """`[link]`: the Monte Carlo simulation.

    With `target_errors` or `precision`, a run may stop early, and `trials` is only an upper limit.
    """

    users: Annotated[Int, between(1, limits.MAX_USERS)] | None = None
    qam: Literal[4, 16, 64, 256, 1024] = 64
    block: Annotated[Int, between(1, limits.MAX_BLOCK)] = 500
    trials: Annotated[Int, between(1, limits.MAX_TRIALS)] = 1000
    snr_db: Distinct[Snr]
    seed: Annotated[Int, between(0, 2**63 - 1)] = 1
    schemes: Distinct[SchemeName] | None = None
    target_errors: Annotated[Int, between(1, 10**12)] | None = None
    precision: Annotated[Real, between(0.001, 1)] | None = None
    channels: ChannelsSpec | None = None
    multipath: MultipathSpec | None = None
    estimate_error_db: Annotated[Real, between(-200, 20)] | None = None
    ofdm: OfdmSpec | None = None
    regularization: Annotated[Real, between(1e-12, 1e6)] | None = None
    precoder: FromPython | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.regularization and self.precoder:
            raise ValueError("takes a regularization or a precoder of your own, not both")
        if self.channels and self.multipath:
            raise ValueError("takes its channels from a file or from multipath, not from both")
        if self.channels and self.users is None:
            raise ValueError("users is required, to take that many channels from the file")
        if self.multipath:
            self.multipath.check_delays(self.ofdm)
        return self


class Spec(Document):
    """A whole spec file."""

    version: Literal[1] = 1
    array: Array
    modulator: ModulatorSpec
    design: DesignSpec
    fixed: FixedSpec | None = None
    link: LinkSpec | None = None
    impairments: ImpairmentsSpec | None = None
    front: FrontSpec | None = None
    envelope: EnvelopeSpec | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_to_full_sector(cls, data: Any) -> Any:
        """Default the sector to ±90° for a `users` design whose channels come from a file."""
        match data:
            case {
                "array": {"shape": shape},
                "design": {"method": "users", **design},
                "link": {"channels": _, **link},
            } if not {"azimuth", "elevation", "users"} & design.keys():
                if not any(name in SECTOR_SCHEMES for name in listed(link.get("schemes"))):
                    axes = len(shape) if isinstance(shape, list) else 1
                    keys = ("azimuth", "elevation")[:axes]
                    return data | {"design": data["design"] | dict.fromkeys(keys, (-90, 90))}
        return data

    @model_validator(mode="after")
    def _check_axes(self) -> Self:
        order, design = self.modulator.order, self.design
        if order is not None and len(order) != self.array.axes:
            raise ValueError(
                f"modulator.order: needs one entry for each of the array's {self.array.axes} "
                f"axes, not {list(order)}"
            )
        self.array.check_subarray("modulator.subarray", self.modulator.subarray)
        if self.array.axes == 1:
            if design.elevation or any(user.elevation for user in design.users):
                raise ValueError("design.elevation: only a planar array has an elevation")
            if self.link and self.link.multipath and self.link.multipath.elevation_spread:
                raise ValueError("link.multipath.elevation_spread: needs a planar array")
        elif (design.azimuth is None) != (design.elevation is None):
            raise ValueError("design: a planar sector needs both azimuth and elevation")
        return self

    @model_validator(mode="after")
    def _check_dependencies(self) -> Self:
        schemes = self.link.schemes if self.link and self.link.schemes else ()
        for scheme in (self.design.method, *schemes):
            method = SCHEMES[scheme].method
            if method in ("sector", "users", "bandstop") and self.modulator.order is None:
                raise ValueError(f"modulator.order: is required for {method!r}")
            if scheme in SECTOR_SCHEMES and self.design.azimuth is None:
                raise ValueError(f"design.azimuth: is required for {method!r}")
        if self.fixed:
            input_word(self.modulator.levels, self.fixed.data_frac)
        if self.design.rms:
            check_rms("design.rms", self.design.rms, self.modulator.levels)
        return self

    @model_validator(mode="after")
    def _check_link(self) -> Self:
        if self.link is None:
            return self
        user_list, sector, users = self.design.users, self.design.azimuth, self.link.users
        if self.link.channels:
            if "notches" in (self.design.method, *(self.link.schemes or ())) and sector:
                raise ValueError("link.channels: has no angles to put 'notches' at; use 'users'")
        elif sector is None:
            if not user_list:
                raise ValueError("link: needs design.azimuth to draw users from, or design.users")
            if users not in (None, len(user_list)):
                raise ValueError(f"link.users: is {users}, but design.users lists {len(user_list)}")
        elif users is None:
            raise ValueError("link.users: is required, to draw that many from the sector")
        link, users = self.link, users or len(user_list)
        self._check_user_count("link.users", users)
        check_trial_size(self.array, users, link.block, link.ofdm, link.multipath)
        time_samples = link.ofdm.symbols(link.block) * link.ofdm.fft if link.ofdm else link.block
        if self.design.peak_passes and time_samples * self.array.antennas > limits.MAX_PEAK_SAMPLES:
            raise ValueError(
                f"link.block: with design.peak_passes, the block's time samples × antennas "
                f"is at most {limits.MAX_PEAK_SAMPLES:,}; use more trials of a shorter block"
            )
        return self

    def _check_user_count(self, key: str, users: int) -> None:
        """Refuse more users than there are antennas, or than fit in the sector."""
        if (sector := self.design.azimuth) and not (self.link and self.link.channels):
            width = sector[1] - sector[0]
            if users > (capacity := math.floor(width / USER_SEPARATION) + 1):
                raise ValueError(
                    f"{key}: {users} users do not fit {USER_SEPARATION:g}° apart in a sector "
                    f"{width:g}° wide; at most {capacity}"
                )
        if users > self.array.antennas:
            raise ValueError(
                f"{key}: zero forcing serves at most one user for each of the "
                f"{self.array.antennas} antennas, not {users}"
            )

    @model_validator(mode="after")
    def _check_envelope(self) -> Self:
        if self.envelope is None or self.link is None:
            return self
        self.envelope.check_waveform(self.link.ofdm)
        max_users, available = max(self.envelope.users or [1]), len(self.design.users)
        if max_users > self.array.antennas:
            raise ValueError(
                f"envelope.users: {max_users} users are more than the "
                f"{self.array.antennas} antennas"
            )
        self._check_user_count("envelope.users", max_users)
        if not (self.design.azimuth or self.link.channels) and max_users > available:
            raise ValueError(f"envelope.users: has {max_users}, but design.users lists {available}")
        return self

    @model_validator(mode="after")
    def _check_impairments(self) -> Self:
        users = 1
        if self.link:
            users = self.link.users or len(self.design.users) or 1
        if self.impairments and self.impairments.dead_antennas > self.array.antennas - users:
            raise ValueError(
                f"impairments.dead_antennas: must leave an antenna for each user, so at most "
                f"{self.array.antennas - users}, not {self.impairments.dead_antennas}"
            )
        return self

    @property
    def loop_shape(self) -> tuple[int, ...]:
        """The block of antennas that one loop runs across: the subarray, or else the array."""
        return self.modulator.subarray or self.array.shape

    def with_safe_drive(self, **changes: Any) -> Self:
        """Like `with_design`, and also select the paper's safe drive."""
        return self.with_design(**_SAFE_KEYS, **changes)

    def with_tuned_drive(self, **changes: Any) -> Self:
        """Like `with_design`, and also select a tuned drive."""
        return self.with_design(drive="tuned", **_TUNED_KEYS, **changes)

    def for_listed_users(self) -> Self:
        """If the taps are designed for `design.users`, a copy that simulates only those users."""
        if not (self.link and self.design.serves_users):
            return self
        target = self.design.replace(azimuth=None, elevation=None)
        users = self.link.users if self.link.channels else None
        return self.replace(design=target, link=self.link.replace(users=users, schemes=None))

    def with_design(self, **changes: Any) -> Self:
        """A copy with some keys of `[design]` changed."""
        return self.replace(design=self.design.replace(**changes))

    def with_link(
        self, *, channels: ArrayLike | None = None, precoder: PrecoderFunction | None = None
    ) -> Self:
        """A copy whose link has your own `channels`, your own `precoder`, or both.

        `channels` is a complex array with the axes of a channel file. `precoder` takes H, of shape
        (users, antennas), and returns the matrix (antennas, users) to use in place of H†.
        """
        link = self.require_link()
        if channels is not None:
            options = link.channels or ChannelsSpec(file="channels")
            array = Supplied.array(channels)
            link = link.replace(
                channels=options.replace(file="channels", variable=None, sha256=None, array=array)
            )
        if precoder is not None:
            link = link.replace(precoder=Supplied.function(precoder))
        return self.replace(link=link)

    def in_folder(self, folder: Path) -> Self:
        """A copy in which a relative channel file path is resolved against `folder`."""
        if not (self.link and (channels := self.link.channels)):
            return self
        channels = channels.replace(file=str(folder / channels.file))
        return self.replace(link=self.link.replace(channels=channels))

    def require_link(self) -> LinkSpec:
        """The `[link]` table, or an `InputError` if there is none."""
        if self.link is None:
            raise InputError("the spec has no [link] table; `sdchain init` writes an example")
        return self.link


def load_spec(path: StrPath) -> Spec:
    """Read and check a spec file. The name of a channel file is made absolute."""
    data = read_toml(Path(path))
    if not data:
        raise InputError(f"{path}: is empty; `sdchain init` writes a spec to start from")
    spec = Spec.parse(data, str(path))
    if spec.envelope and spec.link is None:
        raise InputError(f"{path}: envelope: needs a [link] table to simulate its corners; add one")
    return spec.in_folder(Path(path).absolute().parent)
