"""Named signals and submodules, from which the Verilog takes its names and comments."""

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

Make = Callable[[], wiring.Component]


def noted(signal: Signal, note: str) -> Signal:
    signal.attrs[NOTE] = note
    return signal


def wire(m: Module, name: str, value: Value, note: str = "") -> Signal:
    """`value` under a name."""
    signal = noted(Signal(value.shape(), name=name), note)
    m.d.comb += signal.eq(value)
    return signal


def data_register(shape: ShapeLike, name: str, note: str = "") -> Signal:
    """A register with no reset."""
    return noted(Signal(shape, name=name, reset_less=True), note)


@runtime_checkable
class Definer(Protocol):
    """A platform that defines each kind of submodule once."""

    def instance(self, kind: str, make: Make, ports: dict[str, Value]) -> Instance: ...


def place(m: Module, platform: object, name: str, kind: str, make: Make, **ports: Value) -> None:
    """Add the submodule `name`. Equal `kind` means that `make` gives equal components."""
    if isinstance(platform, Definer):
        m.submodules[name] = platform.instance(kind, make, ports)
        return
    m.submodules[name] = component = make()
    for port, value in ports.items():
        inner = getattr(component, port)
        driven = component.signature.members[port].flow == wiring.In
        m.d.comb += inner.eq(value) if driven else value.eq(inner)
