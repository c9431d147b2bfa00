"""The simulated performance of a tuned design at its drive level."""

from typing import Annotated

from .schema import Int, Model, Real, between

Share = Annotated[Real, between(0, 1)]


class LinkFigures(Model):
    """Performance on a spec's `[link]`, from `trials` trials that were not used for tuning.

    `snr_db` is the SNR needed for a BER of `at_ber`, or None if no SNR reaches it. `floor` is the
    BER counted without background noise, and `floor_high` the upper end of its 95% interval.
    """

    trials: Int
    at_ber: Share
    snr_db: Real | None = None
    floor: Share
    floor_high: Share


class EnvelopeFigures(Model):
    """The result of a design's sign-off, on trials that were not used to choose the design.

    `worst` describes the corner with the worst EVM, and `worst_aclr` the one with the worst ACLR.
    `held` says whether the limits were met. If they were not, no candidate met them, and this
    design came closest.
    """

    max_evm: Real
    held: bool
    worst: str
    min_aclr: Real | None = None
    worst_aclr: str | None = None


class Figures(Model):
    """Performance of the design with this `fingerprint`, in fixed point if it has that form.

    `overload` is the share of samples that overload, and `power` the ratio of mean to peak
    transmitted power. A design that records no link has no `link` figures.
    """

    fingerprint: str
    overload: Share
    power: Share
    link: LinkFigures | None = None
    envelope: EnvelopeFigures | None = None
