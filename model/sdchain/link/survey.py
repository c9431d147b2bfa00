"""What a spec's own channels are like, for a link that is not the paper's."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from sdchain.io.channels import antenna_orders, in_array_order
from sdchain.records.radio import AntennaOrder, ChannelsSpec
from sdchain.records.spec import Spec

from .propagation.sector_share import share_outside
from .scenario import LinkScenario
from .trial import Trial
from .waveform import Complex

_MOST_VALUES = 1 << 18  # users times antennas
_MOST_USERS, _MOST_PARTS = 2000, 32
_WORRYING_SHARE = 0.1
_MUCH_BETTER = 3  # times less power outside the sector
_FITS = {
    "vertical_fastest": "the vertical index ran fastest",
    "horizontal_fastest": "the horizontal index ran fastest",
    "polarization_fastest": "two polarizations alternated",
}


@dataclass(frozen=True, kw_only=True)
class ChannelSurvey:
    """How the file was read, if there is one, and the share of the power outside the sector."""

    file: str | None
    outside_sector: float | None
    warnings: tuple[str, ...]


def survey_channels(spec: Spec) -> ChannelSurvey | None:
    """None for the paper's channels, whose single paths all lie in the sector."""
    link, target, scenario = spec.require_link(), spec.design, LinkScenario.of(spec)
    if not (scenario.table or scenario.multipath):
        return None
    warnings, outside, table = [], None, scenario.table
    if target.azimuth:
        order = link.channels.antenna_order if link.channels else None
        share = _share(scenario, _sample(scenario), order)
        outside = None if target.azimuth == (-90, 90) else share
        if share > _WORRYING_SHARE:
            if hint := link.channels and _better_reading(scenario, link.channels, share):
                warnings.append(hint)
            elif target.method != "users" and outside:
                warnings.append(
                    f"{outside:.0%} of the channels' power is outside the sector, where shaping "
                    "adds noise; compare the schemes 'users' and 'direct_weighted'"
                )
    if table and table.per_trial and link.trials != (held := table.count // table.per_trial):
        taken = "them again with other symbols and noise"
        warnings.append(
            f"the file holds {held:,} trials, so link.trials = {link.trials:,} takes "
            f"{taken if link.trials > held else 'only the first, and says nothing of the rest'}"
        )
    if table and target.method == "sector" and not target.tuned:
        least, median, largest = table.gains
        if not target.gain[0] / 2 <= median <= target.gain[1] * 2:
            warnings.append(
                f"the file's gains run from {least:.2g} to {largest:.2g}, but the sector is "
                f"designed for design.gain = {list(target.gain)}"
            )
    file = table.description if table else None
    return ChannelSurvey(file=file, outside_sector=outside, warnings=tuple(warnings))


@lru_cache(maxsize=1)
def _sample(scenario: LinkScenario) -> Complex:
    """Some users' channels, in the shape (users, paths or subcarriers, antennas)."""
    count = min(max(_MOST_VALUES // scenario.array.antennas, 32), _MOST_USERS)
    if table := scenario.table:
        users = (table.values[row] for row in table.spread_over(count))
    else:
        short, trials = scenario.shortened(1), range(-(-count // scenario.users))
        users = (rows for n in trials for rows in Trial(short, n).channel.propagation.rows)
    return np.array([rows[:: -(-len(rows) // _MOST_PARTS)] for rows in users])


def _share(scenario: LinkScenario, users: Complex, order: AntennaOrder | None) -> float:
    """The share outside the sector. Each of two polarizations is an array of its own."""
    array, halves = scenario.array, 2 if order == "polarization_fastest" else 1
    across, up = (*array.shape, 1)[:2]
    users = users.reshape(len(users), -1, across // halves, up)
    return share_outside(users, array.spacing, scenario.azimuth, scenario.elevation)


def _better_reading(scenario: LinkScenario, keys: ChannelsSpec, share: float) -> str | None:
    """A warning if another order of the antennas, or the conjugates, would fit the sector."""
    array, users = scenario.array, _sample(scenario)
    own = keys.antenna_order or "vertical_fastest"
    stored = users[..., np.argsort(in_array_order(array, own))]
    # Half an aperture resolves less, so the order with two polarizations is tried last.
    for order, conjugate in product(antenna_orders(array), (False, True)):
        other = stored[..., in_array_order(array, order)]
        found = _share(scenario, other.conj() if conjugate else other, order)
        if found > min(share / _MUCH_BETTER, 2 * _WORRYING_SHARE):
            continue
        causes, changes = [], []
        if order != own:
            causes.append(_FITS[order])
            changes.append(f'antenna_order = "{order}"')
        if conjugate:
            causes.append("they were conjugates of H in y = Hx")
            changes.append(f"conjugate = {'false' if keys.conjugate else 'true'}")
        return (
            f"{share:.0%} of the channels' power is outside the sector, but only {found:.0%} would "
            f"be if {' and '.join(causes)}; if so, write channels = {{file = ..., "
            f"{', '.join(changes)}}}"
        )
    return None
