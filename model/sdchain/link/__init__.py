"""The downlink simulation: channels, precoding, counted bit errors and the engine that runs it."""

from .signal import link_signal, precoded_signal

__all__ = ["link_signal", "precoded_signal"]
