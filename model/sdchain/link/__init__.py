"""The downlink simulation: channels, precoding, counted bit errors and the engine that runs it."""

from .signal import precoded_signal

__all__ = ["precoded_signal"]
