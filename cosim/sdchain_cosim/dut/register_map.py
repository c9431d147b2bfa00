"""The `[registers]` table of a port map: the user's own bus, and the taps' addresses on it."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from sdchain.records.design import CausalDelay
from sdchain.records.schema import Int, Model, Real, Several, between

BusKind = Literal["strobes", "apb", "axi4-lite"]
Address = Annotated[Int, between(0, 0xFFFF)]
Word32 = Annotated[Int, between(-(2**31), 2**32 - 1)]


class TapAddress(Model):
    """The addresses of one tap's real and imaginary parts. If equal, the parts share a word."""

    delay: CausalDelay
    re: Address = 0
    im: Address = 0


class Commit(Model):
    """The register write that makes the written taps take effect."""

    address: Address
    value: Word32 = 1


class Setting(Model):
    """A register of the user's own stages, such as a gain, and the values to try in it."""

    address: Address
    values: Annotated[Several[Word32], Field(min_length=1)]


class RegisterMap(Model):
    """Describes how taps and settings are written while the core runs.

    `ports` names the port of each bus signal. A signal that it leaves out is looked for as `prefix`
    plus the signal's standard name. `taps` are written in the order listed. With `load`, the
    design's taps are written after every reset. A `gated` bus is ignored while the core's clock
    enable is low.
    """

    bus: BusKind
    prefix: str = ""
    ports: dict[str, str] = Field(default_factory=dict)
    taps: tuple[TapAddress, ...] = ()
    tap_bits: Annotated[Int, between(2, 32)] | None = None
    re_bit: Annotated[Int, between(0, 30)] = 0
    im_bit: Annotated[Int, between(0, 30)] = 0
    max_tap_sum: Annotated[Real, between(0, 1000)] | None = None
    commit: Commit | None = None
    takes_effect: Literal["at_once", "next_vector"] = "at_once"
    settle_cycles: Annotated[Int, between(0, 1000)] = 2
    load: StrictBool = False
    gated: StrictBool | None = None
    settings: tuple[Setting, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.taps or self.settings):
            raise ValueError("lists neither taps nor settings, so there is nothing to write")
        if self.commit and "commit" in self.ports:
            raise ValueError("takes a commit port or a commit register, not both")
        if len({tap.delay for tap in self.taps}) < len(self.taps):
            raise ValueError("taps: lists a delay twice")
        if self.taps and self.tap_bits is None:
            raise ValueError("tap_bits is required: the width of one part of a tap")
        addressed = self.bus != "strobes" or "address" in self.ports
        if addressed and not self.shares_words and any(tap.re == tap.im for tap in self.taps):
            raise ValueError(
                "two parts share an address, so re_bit and im_bit must be tap_bits apart"
            )
        addresses = self.addresses
        if addressed and (twice := [item for item in addresses if addresses.count(item) > 1]):
            raise ValueError(f"the address {twice[0]:#x} is given to two registers")
        return self

    @property
    def addresses(self) -> list[int]:
        """The address of each register. Two parts of a tap that share a word count once."""
        of_taps = [address for tap in self.taps for address in {tap.re, tap.im}]
        of_commit = [self.commit.address] if self.commit else []
        return of_taps + of_commit + [setting.address for setting in self.settings]

    @property
    def has_commit(self) -> bool:
        return bool(self.commit) or "commit" in self.ports

    @property
    def shares_words(self) -> bool:
        """Whether a tap's real and imaginary parts fit in one word without overlapping."""
        return abs(self.re_bit - self.im_bit) >= (self.tap_bits or 0)

    @property
    def obeys_enable(self) -> bool:
        """Whether the bus is ignored while the clock enable is low. By default, strobes are."""
        return self.bus == "strobes" if self.gated is None else self.gated
