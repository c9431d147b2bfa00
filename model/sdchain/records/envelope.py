"""The spec's `[envelope]`: the loads at which a design must keep its limits."""

from typing import Annotated

from pydantic import AfterValidator

from sdchain.system.limits import MAX_USERS

from .radio import OfdmSpec
from .schema import Int, Model, Real, Several, between, distinct

Allocation = Annotated[Real, between(0, 1)]


class EnvelopeSpec(Model):
    """`[envelope]`. Every combination of the three lists is a corner; each list has a default.

    An `allocation` is a share of the used subcarriers.
    """

    max_evm: Annotated[Real, between(0.001, 100)]
    users: (
        Annotated[Several[Annotated[Int, between(1, MAX_USERS)]], AfterValidator(distinct)] | None
    ) = None
    allocation: Annotated[Several[Allocation], AfterValidator(distinct)] | None = None
    backoff_db: (
        Annotated[Several[Annotated[Real, between(0, 100)]], AfterValidator(distinct)] | None
    ) = None

    def check_allocations(self, ofdm: OfdmSpec | None) -> None:
        """Refuse an allocation that the link's waveform cannot have."""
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
