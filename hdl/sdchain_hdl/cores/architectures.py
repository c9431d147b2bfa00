"""Selects the Amaranth component for a core's parameters."""

from functools import partial

from amaranth.lib import wiring

from sdchain_hdl.parameters.record import Parameters

from .chain import Chain
from .ports import StreamWrapper
from .stream import Stream


def flat_component(core: Parameters) -> wiring.Component:
    """The core with the ports of its Verilog module."""
    return Chain(core) if core.arch == "chain" else Stream(core)


def component(core: Parameters) -> wiring.Component:
    """The core with Amaranth stream interfaces."""
    return StreamWrapper(core, partial(flat_component, core))
