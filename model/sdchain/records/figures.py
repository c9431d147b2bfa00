"""What a tuned design does at its drive level, as a simulation found it."""

from typing import Annotated

from .schema import Int, Model, Real, between

Share = Annotated[Real, between(0, 1)]


class LinkFigures(Model):
    """Figures on a spec's `[link]`, from `trials` that took no part in the tuning.

    `snr_db` is the SNR needed for a BER of `at_ber`, or None if none is enough. `floor` is the BER
    counted without background noise, and `floor_high` the upper end of its 95% interval.
    """

    trials: Int
    at_ber: Share
    snr_db: Real | None = None
    floor: Share
    floor_high: Share


class EnvelopeFigures(Model):
    """The sign-off that confirmed a design, on trials that took no part in choosing it.

    `worst` describes the worst corner and its EVM, and `worst_aclr` that for the ACLR. Unless the
    limits were `held`, the design is the one that came nearest.
    """

    max_evm: Real
    held: bool
    worst: str
    min_aclr: Real | None = None
    worst_aclr: str | None = None


class Figures(Model):
    """Figures of the design with this `fingerprint`, in fixed point if it has that form.

    `overload` is the share of samples that overload, and `power` the mean power sent over the peak
    power. A design that records no link has no `link` figures.
    """

    fingerprint: str
    overload: Share
    power: Share
    link: LinkFigures | None = None
    envelope: EnvelopeFigures | None = None
