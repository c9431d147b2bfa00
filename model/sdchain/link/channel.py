"""The paper's scenario: angular channels to users drawn from a sector."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from sdchain.records.array import Array
from sdchain.records.schema import Model
from sdchain.records.spec import USER_SEPARATION, Spec, User

from .qam import Qam


class Scenario(Model):
    """Everything that a trial's draws depend on. Users are drawn unless `listed` has some."""

    array: Array
    azimuth: tuple[float, float]
    elevation: tuple[float, float]
    gain: tuple[float, float]
    listed: tuple[User, ...] = ()
    users: int
    qam: int
    block: int
    seed: int

    @classmethod
    def of(cls, spec: Spec) -> Self:
        link, target = spec.require_link(), spec.design
        listed = target.users if target.azimuth is None else ()
        return cls(
            array=spec.array,
            azimuth=target.azimuth or (0, 0),
            elevation=target.elevation or (0, 0),
            gain=target.gain,
            listed=listed,
            users=link.users or len(listed),
            qam=link.qam,
            block=link.block,
            seed=link.seed,
        )

    @property
    def trial_bits(self) -> int:
        return self.users * self.block * Qam(self.qam).bits

    def draw_users(self, rng: np.random.Generator) -> NDArray[np.float64]:
        """Rows of azimuth, elevation and |α|, with a column for each user.

        Azimuths are drawn from a sector shortened by the gaps, sorted, and the gaps put back, which
        is uniform over the arrangements that keep users apart. 1/|α|, a distance, is uniform.
        """
        if self.listed:
            return np.array([(user.azimuth, user.elevation, user.gain) for user in self.listed]).T
        gaps = USER_SEPARATION * np.arange(self.users)
        low, high = self.azimuth
        azimuth = np.sort(rng.uniform(low, max(low, high - gaps[-1]), self.users)) + gaps
        elevation = rng.uniform(*self.elevation, self.users)
        gain = 1 / rng.uniform(1 / self.gain[1], 1 / self.gain[0], self.users)
        return np.array([np.minimum(azimuth, high), elevation, np.clip(gain, *self.gain)])
