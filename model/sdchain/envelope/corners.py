"""Lists the corners of an envelope, and builds the link scenario for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np

from sdchain.link.scenario import LinkScenario
from sdchain.records.array import Array
from sdchain.records.spec import Spec, User
from sdchain.system.text import counted

RESOURCE_BLOCK = 12  # subcarriers

_MIN_SYMBOLS, _SINGLE_CARRIER_SYMBOLS = 48, 256
# OFDM clips rarely, so a trial has this many samples, or more if _MIN_SYMBOLS needs them.
_SAMPLES = 2048
_ENOUGH_SUBCARRIERS = 96  # to make the signal practically Gaussian
_GRID_POINTS = {1: 13, 2: 5}  # along the azimuth, by the array's number of axes
_PERIODIC_POINTS = {1: 5, 2: 3}  # the directions added for their short periods, likewise
_LONGEST_PERIOD = 16  # antennas


@dataclass(frozen=True, kw_only=True)
class Corner:
    """A load: `users` who share an `allocation` of the subcarriers, at `backoff_db` of back-off.

    `subcarriers` is the allocation as a count, and None for a single carrier.
    """

    users: int
    allocation: float
    backoff_db: float
    subcarriers: int | None

    @property
    def amplitude(self) -> float:
        """The signal's rms relative to the rms at full load."""
        return math.sqrt(self.allocation) * 10 ** (-self.backoff_db / 20)

    def __str__(self) -> str:
        text = counted(self.users, "user")
        if self.subcarriers:
            text += f" on {counted(self.subcarriers, 'subcarrier')}"
        if self.backoff_db:
            return f"{text} at {self.backoff_db:g} dB of back-off"
        return text if self.subcarriers else f"{text} at full power"


def list_corners(spec: Spec) -> list[Corner]:
    """The corners of the spec's `[envelope]`, with the defaults for whatever it does not list."""
    link = spec.require_link()
    ofdm = link.ofdm
    users: Sequence[int] = sorted({1, link.users or len(spec.design.users)})
    shares: Sequence[float] = [1.0]
    backoffs: Sequence[float] = [0.0, 6.0, 12.0]
    if ofdm:
        least = min(RESOURCE_BLOCK / ofdm.subcarriers, 1)
        shares, backoffs = sorted({least, max(least, 0.25), 1.0}), [0.0]
    if envelope := spec.envelope:
        users = envelope.users or users
        shares = envelope.allocation or shares
        backoffs = envelope.backoff_db or backoffs
    return [
        Corner(
            users=count,
            allocation=share,
            backoff_db=backoff,
            subcarriers=round(share * ofdm.subcarriers) if ofdm else None,
        )
        for count, share, backoff in product(users, shares, backoffs)
    ]


def corner_scenario(full_load: LinkScenario, corner: Corner) -> LinkScenario:
    """The link at this corner. With one user, the trials cycle through `sweep_directions`.

    A wide allocation runs on a shorter FFT with the same share of its bins, which is much quicker.
    """
    scenario = full_load.replace(users=corner.users, listed=full_load.listed[: corner.users])
    if corner.users == 1:
        scenario = scenario.replace(sweep=sweep_directions(full_load))
    if not (scenario.ofdm and corner.subcarriers):
        return scenario.replace(block=_SINGLE_CARRIER_SYMBOLS)
    scenario = scenario.shortened(scenario.ofdm.fft * _ENOUGH_SUBCARRIERS // corner.subcarriers)
    assert scenario.ofdm
    allocated = max(round(corner.allocation * scenario.ofdm.subcarriers), 1)
    symbols = max(_SAMPLES * allocated // scenario.ofdm.fft, _MIN_SYMBOLS)
    return scenario.replace(allocated=allocated, block=symbols)


def sweep_directions(scenario: LinkScenario) -> tuple[User, ...]:
    """The directions for a one-user corner: the listed users, or a sweep of the sector.

    A channel file has no directions.
    """
    if scenario.table or scenario.listed:
        return scenario.listed
    array, (bottom, top) = scenario.array, scenario.elevation
    grid = np.linspace(*scenario.azimuth, _GRID_POINTS[array.axes]).tolist()
    middle = 0.0 if bottom <= 0 <= top else (bottom + top) / 2
    directions = (
        User(azimuth=round(azimuth, 9), elevation=elevation)
        for elevation in sorted({bottom, middle, top})
        for azimuth in sorted(grid + _periodic_azimuths(array, scenario.azimuth, elevation))
    )
    return tuple(dict.fromkeys(directions))


def _periodic_azimuths(array: Array, sector: tuple[float, float], elevation: float) -> list[float]:
    """The azimuths at which a beam's phases repeat after the fewest antennas, such as broadside.

    The quantizer's errors then repeat too, and add up in the beam's own direction.
    """
    projected_spacing = array.spacing[0] * math.cos(math.radians(elevation))
    low, high = (projected_spacing * math.sin(math.radians(edge)) for edge in sector)
    steps = {
        Fraction(turns, period)
        for period in range(1, _LONGEST_PERIOD + 1)
        for turns in range(math.ceil(low * period), math.floor(high * period) + 1)
    }
    shortest = sorted(steps, key=lambda step: (step.denominator, abs(step), step))
    sines = np.clip(
        [float(step) / projected_spacing for step in shortest[: _PERIODIC_POINTS[array.axes]]],
        -1,
        1,
    )
    return np.degrees(np.arcsin(sines)).tolist()
