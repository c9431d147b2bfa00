"""Which component a core's parameters ask for."""

from amaranth.lib import wiring

from sdchain_hdl.parameters.record import Parameters

from .chain import Chain
from .library import Library
from .stream import Stream


def component(core: Parameters, library: Library | None = None) -> wiring.Component:
    """With a `library`, modules that are used many times are defined there, once."""
    return Chain(core, library) if core.arch == "chain" else Stream(core)
