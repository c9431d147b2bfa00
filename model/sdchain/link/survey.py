"""What a spec's own channels are like, for a link that is not the paper's."""

import math
from dataclasses import dataclass
from functools import lru_cache

from sdchain.records.spec import Spec

from .propagation.sector_share import SectorShare, grid_shape, measure_sector_share
from .scenario import LinkScenario
from .trial import Trial

_MOST_BINS = 1 << 20
_MOST_USERS = 2000
_WORRYING_SHARE = 0.1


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
    if target.azimuth and target.azimuth != (-90, 90):
        found = _sector_share(scenario)
        outside = found.outside
        if table and outside > 0.5 > 2 * found.mirrored:
            warnings.append(
                f"the conjugates of the channels would fit the sector, with {found.mirrored:.0%} "
                "of their power outside it; the file must hold H of y = Hx, in which a user at a "
                "positive azimuth has a phase that falls from each antenna to the next"
            )
        elif outside > _WORRYING_SHARE and target.method != "users":
            warnings.append(
                f"{outside:.0%} of the channels' power is outside the sector, where shaping adds "
                "noise; compare the schemes 'users' and 'direct_weighted'"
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
def _sector_share(scenario: LinkScenario) -> SectorShare:
    count = min(max(_MOST_BINS // math.prod(grid_shape(scenario.array)), 32), _MOST_USERS)
    if table := scenario.table:
        users = (table.values[row] for row in table.spread_over(count))
    else:
        short, trials = scenario.shortened(1), range(-(-count // scenario.users))
        users = (rows for n in trials for rows in Trial(short, n).channel.propagation.rows)
    return measure_sector_share(scenario.array, scenario.azimuth, scenario.elevation, users)
