"""Attributes by which a proof finds its way in the Verilog. Synthesis ignores them."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from amaranth.hdl import Signal

ATTRIBUTE = "sdchain_hint"


def hinted(signal: "Signal", *words: object) -> None:
    """Mark a signal with its role, and any numbers that go with it."""
    signal.attrs[ATTRIBUTE] = " ".join(map(str, words))
