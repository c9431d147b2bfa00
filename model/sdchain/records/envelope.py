"""The spec's `[envelope]`: the loads at which a design must meet its EVM and ACLR limits."""

import math
from typing import Annotated

from sdchain.system.limits import MAX_USERS

from .radio import OfdmSpec
from .schema import Distinct, Int, Model, Real, between

Allocation = Annotated[Real, between(0, 1)]
Aclr = Annotated[Real, between(0, 200)]

NO_EVM_LIMIT = 100.0
"""The `max_evm`, in percent, of an envelope that limits only the ACLR."""


class EnvelopeSpec(Model):
    """`[envelope]`. Every combination of the three lists is a corner; each list has a default.

    An `allocation` is a share of the used subcarriers. `min_aclr` is radiated, in dB.
    """

    max_evm: Annotated[Real, between(0.001, 100)]
    min_aclr: Aclr | None = None
    users: Distinct[Annotated[Int, between(1, MAX_USERS)]] | None = None
    allocation: Distinct[Allocation] | None = None
    backoff_db: Distinct[Annotated[Real, between(0, 100)]] | None = None

    def tightened(self, ratio: float) -> "EnvelopeSpec":
        """A copy with the EVM limit, and the allowed leakage amplitude, multiplied by `ratio`."""
        aclr = None if self.min_aclr is None else self.min_aclr - 20 * math.log10(ratio)
        return self.model_copy(update={"max_evm": self.max_evm * ratio, "min_aclr": aclr})

    def check_waveform(self, ofdm: OfdmSpec | None) -> None:
        """Refuse an allocation or an ACLR that the link's waveform cannot have."""
        if ofdm is None and self.min_aclr is not None:
            raise ValueError(
                "envelope.min_aclr: a single carrier has no adjacent channel in this model; add "
                "[link.ofdm]"
            )
        for share in self.allocation or ():
            if ofdm is None and share != 1:
                raise ValueError(
                    f"envelope.allocation: {share:g} is a share of the subcarriers, and a single "
                    "carrier has none; add [link.ofdm], or lower the power with backoff_db"
                )
            if ofdm and share * ofdm.subcarriers < 1 - 1e-9:
                raise ValueError(
                    f"envelope.allocation: {share:g} of {ofdm.subcarriers} subcarriers is less "
                    f"than one subcarrier; the least is {1 / ofdm.subcarriers:.3g}"
                )
