"""The "not checked" lines of a verdict, which list the limits of a pass."""

from collections.abc import Iterator

from sdchain_cosim.dut.interface import BUS_INPUTS
from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.coverage import Coverage
from sdchain_cosim.stimulus.histories import History

# What cannot be checked if the core has none of these ports.
_NEEDS_PORTS = {
    ("overload",): "the overload flag",
    ("out_last", "out_first"): "the output's framing",
    ("in_valid",): "pauses of the input",
    ("out_ready",): "back-pressure",
    ("reset", "reset_n"): "resets",
}
_MAX_LISTED = 8


def of_ports(target: Target, *, timed: bool = True) -> Iterator[str]:
    """The behaviour that cannot be checked with this core's ports and port map.

    `timed` is false for a bench that does not check the latency and the rate.
    """
    interface, layout = target.interface, target.interface.layout
    for roles, subject in _NEEDS_PORTS.items():
        if not interface.has(*roles):
            yield f"{subject}: the core has no {roles[0]}"
    if layout.lanes < layout.antennas and not interface.can_end_early:
        needed = "in_valid" if interface.has("in_last") else "in_last"
        reason = f"the core has no {needed}" if interface.short_vectors else "short_vectors = false"
        yield f"vectors that end early: {reason}"
    bus = {pin for name in BUS_INPUTS for pin in interface.pins.get(name, ())}
    if registers := interface.registers:
        yield "reads of the registers, and writes that the port map does not list"
        if registers.settings and not target.settings:
            yield "the settings: they need a --model whose Block has `write(self, address, value)`"
        if registers.taps and registers.max_tap_sum is None:
            yield "taps larger in sum than the design's: the port map gives no max_tap_sum"
    held = [f"{port.name} = {port.value}" for port in interface.held if not set(port.pins) <= bus]
    if held:
        outside = " outside the set-up" if interface.setup_cycles else ""
        yield f"other values of inputs that are held constant{outside}: {_listed(held)}"
    if interface.unread:
        yield f"outputs without a role: {_listed(list(interface.unread))}"
    if target.core.design.front and not interface.has("dither_enable"):
        yield "vectors without dither: the core has no dither_enable"
    if target.has_stages and not target.domain.is_whole:
        yield f"input words that no port word gives the loop: it gets {target.domain}"
    elif not target.domain.is_whole:
        yield f"input words that the port cannot carry: it takes {target.domain}"
    if interface.input_shift > 0:
        yield f"the input's lowest {interface.input_shift} bits, beyond data_frac, which stay 0"
    if interface.has("out_valid") and (interface.latency is None or not timed):
        yield "latency and full rate: no latency is stated" if timed else "latency and full rate"


def of_coverage(coverage: Coverage) -> Iterator[str]:
    if undecided := coverage.undecided:
        first = undecided[0]
        yield f"{len(undecided):,} coverage bins for which no input was found, such as {first}"


def of_history(history: History) -> str:
    return f"histories longer than {history}"


def _listed(items: list[str]) -> str:
    more = f", and {len(items) - _MAX_LISTED} more" if len(items) > _MAX_LISTED else ""
    return ", ".join(items[:_MAX_LISTED]) + more
