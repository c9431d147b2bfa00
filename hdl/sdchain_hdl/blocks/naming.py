"""Helpers that give signals and submodules the names and comments that appear in the Verilog."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from amaranth.hdl import Instance, Module, ShapeLike, Signal, Value
from amaranth.lib import wiring

NOTE = "sdchain_note"
"""The attribute that holds a signal's comment."""
ADDER = "sdchain_adder"
"""The attribute that marks a signal of an adder tree."""
ALWAYS = "sdchain_always"
"""The attribute that marks a RAM's enable that is always high, and so is left out."""

ComponentFactory = Callable[[], wiring.Component]


def noted(signal: Signal, note: str) -> Signal:
    """Attach a comment for the signal's declaration in the Verilog, and return the signal."""
    signal.attrs[NOTE] = note
    return signal


def wire(m: Module, name: str, value: Value, note: str = "") -> Signal:
    """A named wire that is driven by `value`."""
    signal = noted(Signal(value.shape(), name=name), note)
    m.d.comb += signal.eq(value)
    return signal


def data_register(shape: ShapeLike, name: str, note: str = "") -> Signal:
    """A register with no reset."""
    return noted(Signal(shape, name=name, reset_less=True), note)


@runtime_checkable
class ModuleDefiner(Protocol):
    """An Amaranth platform that defines each kind of submodule once, and instantiates it."""

    def instance(self, kind: str, make: ComponentFactory, ports: dict[str, Value]) -> Instance: ...


def instantiate(
    m: Module, platform: object, name: str, kind: str, make: ComponentFactory, **ports: Value
) -> None:
    """Add the submodule `name`, which `make` builds, and connect its `ports`.

    Submodules of the same `kind` share one Verilog module, so their `make` must give equal
    components.
    """
    if isinstance(platform, ModuleDefiner):
        m.submodules[name] = platform.instance(kind, make, ports)
        return
    m.submodules[name] = component = make()
    for port, value in ports.items():
        inner = getattr(component, port)
        is_input = component.signature.members[port].flow == wiring.In
        m.d.comb += inner.eq(value) if is_input else value.eq(inner)
