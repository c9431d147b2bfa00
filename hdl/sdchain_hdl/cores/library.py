"""Modules that a core uses many times and that its Verilog defines once."""

from collections.abc import Callable

from amaranth.hdl import ClockSignal, Instance, Module, ResetSignal, Value
from amaranth.lib import wiring

Make = Callable[[], wiring.Component]


class Inline:
    """Places a component of its own each time, so that the design needs no outside module."""

    def place(self, m: Module, name: str, kind: str, make: Make, **ports: Value | int) -> None:
        """Add a submodule `name`. Equal `kind` means that `make` gives equal components."""
        m.submodules[name] = component = make()
        for port, value in ports.items():
            inner = getattr(component, port)
            if component.signature.members[port].flow == wiring.In:
                m.d.comb += inner.eq(value)
            else:
                m.d.comb += Value.cast(value).eq(inner)


class Library(Inline):
    """Places instances, and collects one component of each kind under its module name."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self.modules: dict[str, wiring.Component] = {}

    def place(self, m: Module, name: str, kind: str, make: Make, **ports: Value | int) -> None:
        module = f"{self._prefix}__{kind}"
        if module not in self.modules:
            self.modules[module] = make()
        members = self.modules[module].signature.members
        connections = [
            ("i" if members[port].flow == wiring.In else "o", port, value)
            for port, value in ports.items()
        ]
        m.submodules[name] = Instance(
            module, ("i", "clk", ClockSignal()), ("i", "rst", ResetSignal()), *connections
        )
