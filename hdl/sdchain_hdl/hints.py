"""Attributes by which a proof finds its way in the Verilog. Synthesis ignores them."""

from amaranth.hdl import Signal

ATTRIBUTE = "sdchain_hint"


def hinted(signal: Signal, *words: object) -> Signal:
    """Mark a signal with its role, and any numbers that go with it."""
    signal.attrs[ATTRIBUTE] = " ".join(map(str, words))
    return signal
