"""Checks how well the channels of a file or a multipath model fit the spec, with warnings."""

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

_MAX_VALUES = 1 << 18  # users times antennas
_MAX_USERS, _MAX_PATHS_OR_SUBCARRIERS = 2000, 32
_WARNING_SHARE = 0.1
_MIN_IMPROVEMENT = 3  # another layout is suggested if it cuts the outside share by this factor
_ORDER_DESCRIPTIONS = {
    "vertical_fastest": "the vertical index ran fastest",
    "horizontal_fastest": "the horizontal index ran fastest",
    "polarization_fastest": "two polarizations alternated",
}


@dataclass(frozen=True, kw_only=True)
class ChannelSurvey:
    """`file` describes how a channel file was read. `outside_sector` is a share of the power."""

    file: str | None
    outside_sector: float | None
    warnings: tuple[str, ...]


def survey_channels(spec: Spec) -> ChannelSurvey | None:
    """Survey the spec's channels. None for single paths, which all lie in the sector."""
    link, target, scenario = spec.require_link(), spec.design, LinkScenario.of(spec)
    if not (scenario.table or scenario.multipath):
        return None
    warnings, outside, table = [], None, scenario.table
    if target.azimuth:
        order = link.channels.antenna_order if link.channels else None
        share = _outside_share(scenario, _sample_channels(scenario), order)
        outside = None if target.azimuth == (-90, 90) else share
        if share > _WARNING_SHARE:
            if hint := link.channels and _suggest_layout(scenario, link.channels, share):
                warnings.append(hint)
            elif target.method != "users" and outside:
                warnings.append(
                    f"{outside:.0%} of the channels' power is outside the sector, where shaping "
                    "adds noise; compare the schemes 'users' and 'direct_weighted'"
                )
    if table and table.per_trial and link.trials != (held := table.count // table.per_trial):
        if link.trials > held:
            taken = "them again with other symbols and noise"
        else:
            taken = "only that many, and says nothing of the rest"
        warnings.append(
            f"the file holds {held:,} trials, so link.trials = {link.trials:,} takes {taken}"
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
def _sample_channels(scenario: LinkScenario) -> Complex:
    """Some users' channels, in the shape (users, paths or subcarriers, antennas)."""
    count = min(max(_MAX_VALUES // scenario.array.antennas, 32), _MAX_USERS)
    if table := scenario.table:
        users = (table.values[row] for row in table.sample_rows(count))
    else:
        short, trials = scenario.shortened(1), range(-(-count // scenario.users))
        users = (rows for n in trials for rows in Trial(short, n).channel.propagation.rows)
    return np.array([rows[:: -(-len(rows) // _MAX_PATHS_OR_SUBCARRIERS)] for rows in users])


def _outside_share(scenario: LinkScenario, users: Complex, order: AntennaOrder | None) -> float:
    """The share outside the sector. Each of two polarizations is an array of its own."""
    array, halves = scenario.array, 2 if order == "polarization_fastest" else 1
    across, up = (*array.shape, 1)[:2]
    users = users.reshape(len(users), -1, across // halves, up)
    return share_outside(users, array.spacing, scenario.azimuth, scenario.elevation)


def _suggest_layout(scenario: LinkScenario, settings: ChannelsSpec, share: float) -> str | None:
    """A warning if another order of the antennas, or the conjugates, would fit the sector."""
    array, users = scenario.array, _sample_channels(scenario)
    stated = settings.antenna_order or "vertical_fastest"
    stored = users[..., np.argsort(in_array_order(array, stated))]
    # Two polarizations halve the aperture and its resolution, so that order is tried last.
    for order, conjugate in product(antenna_orders(array), (False, True)):
        other = stored[..., in_array_order(array, order)]
        found = _outside_share(scenario, other.conj() if conjugate else other, order)
        if found > min(share / _MIN_IMPROVEMENT, 2 * _WARNING_SHARE):
            continue
        causes, changes = [], []
        if order != stated:
            causes.append(_ORDER_DESCRIPTIONS[order])
            changes.append(f'antenna_order = "{order}"')
        if conjugate:
            causes.append("they were conjugates of H in y = Hx")
            changes.append(f"conjugate = {'false' if settings.conjugate else 'true'}")
        return (
            f"{share:.0%} of the channels' power is outside the sector, but only {found:.0%} would "
            f"be if {' and '.join(causes)}; if so, write channels = {{file = ..., "
            f"{', '.join(changes)}}}"
        )
    return None
