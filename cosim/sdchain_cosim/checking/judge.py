"""Checks what the bench recorded: data, framing, timing and register responses."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import cast

import numpy as np

from sdchain import Design, Modulated, modulate_fixed
from sdchain_cosim.blocks.front import loop_words
from sdchain_cosim.dut.beats import Output
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.dut.pins import pin_names
from sdchain_cosim.dut.sources import Pin, Port
from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.harness.wiring import seen_pins
from sdchain_cosim.simulation.session import Playback, Record
from sdchain_cosim.stimulus.bursts import Burst, Scenario

from .compare import first_mismatch
from .verdict import Failure, Kind, ScenarioResult


def observed(record: Record, interface: Interface) -> Output:
    """The output beats up to the first one with an X or a Z in it."""
    layout = interface.layout
    first_unknown = next((n for n, bits in enumerate(record.payloads) if bits.strip("01")), None)
    # A payload is `first`, `last`, the overload flags from the highest lane down, and the data.
    payloads, flag_bits = record.payloads[:first_unknown], 2 + layout.lanes
    flags = np.frombuffer("".join(bits[:flag_bits] for bits in payloads).encode(), np.uint8)
    high = flags.reshape(-1, flag_bits) == ord("1")
    return Output(
        layout.unpack_output([int(bits[flag_bits:], 2) for bits in payloads]),
        overload=high[:, :1:-1] if interface.has("overload") else None,
        last=high[:, 1] if interface.has("out_last") else None,
        first=high[:, 0] if interface.has("out_first") else None,
    )


def designs_in_force(target: Target, burst: Burst, record: Record) -> list[Design]:
    """The design whose taps apply to each vector.

    It is the design of the last commit that the core had answered when the vector's group began.
    """
    layout = burst.laid_out(target.interface.layout)
    answered = zip(burst.accesses, record.responses, strict=False)
    commits = [(cycle, access.commits) for access, (cycle, _) in answered if access.commits]
    designs = [target.core.design, *(design for _, design in commits)]
    cycles, starts = [cycle for cycle, _ in commits], record.accepted[:: layout.group_beats]
    groups = [designs[bisect_right(cycles, start)] for start in starts]
    return [design for design in groups for _ in range(layout.interleave)]


def expected_output(target: Target, burst: Burst, record: Record) -> Output:
    """The model's output beats for every group of which the core accepted at least one beat."""
    parts, start = [modulate_fixed(target.core.design, burst.words[:0])], 0
    for _, run in groupby(designs_in_force(target, burst, record), key=id):
        designs = list(run)
        part = burst.vectors(start, start + len(designs))
        parts.append(modulate_fixed(designs[0], loop_words(target.core.design, designs[0], part)))
        start += len(designs)
    codes = np.concatenate([part.codes for part in parts])
    overload = np.concatenate([part.overload for part in parts])
    return burst.expected(target.interface.layout, Modulated(codes, overload, parts[0].levels))


def _fault(kind: Kind, cycle: int, message: str) -> Failure:
    return Failure(kind=kind, message=message, scenario="", cycle=cycle)


def _unknown_ports(interface: Interface, bits: str) -> str:
    """The ports that hold an X or a Z in the lowest `bits` of the harness's `seen` word."""
    ports: dict[Port, list[Pin]] = {}
    for pin, bit in zip(seen_pins(interface), reversed(bits), strict=False):
        if isinstance(pin, Pin) and bit not in "01":
            ports.setdefault(pin.port, []).append(pin)
    return " and ".join(pin_names(tuple(pins)) for pins in ports.values())


def _violation(interface: Interface, burst: Burst, record: Record, kind: str, text: str) -> Failure:
    if kind == "unknown" and (handshake := record.last_seen[:2]).strip("01"):
        text += f" ({_unknown_ports(interface, handshake.ljust(len(record.last_seen), '0'))})"
    if kind in ("unknown", "surplus") and burst.reset and interface.can_reset and not record.cycle:
        text += (
            ", in the first clock after a reset; if the core needs a longer reset than "
            f"{interface.reset_cycles}, give reset_cycles in a port map"
        )
    return _fault(cast(Kind, kind), record.cycle, text)


def _timing_faults(record: Record, latency: int) -> Iterator[Failure]:
    for beat, (entered, left) in enumerate(zip(record.accepted, record.emitted, strict=False)):
        if beat and entered != (due := record.accepted[beat - 1] + 1):
            yield _fault("rate", due, f"beat {beat} had to wait, although nothing stalled")
        if left - entered != latency:
            text = f"beat {beat} came out after {left - entered} cycles; the latency is {latency}"
            yield _fault("latency", min(left, entered + latency), text)


def _register_faults(burst: Burst, record: Record, overloads: int) -> Iterator[Failure]:
    for access, (cycle, bits) in zip(burst.accesses, record.responses, strict=False):
        action = f"{'writing' if access.write else 'reading'} register {access.address:#06x}"
        status, data = bits[:2], "" if access.refused else bits[2:]
        expected_status = "10" if access.refused else "00"  # AXI's SLVERR and OKAY
        expected = (overloads if access.value is None else access.value) % 2**32
        if (status + data).strip("01"):
            yield _fault("unknown", cycle, f"{action} gave X or Z")
        elif status != expected_status:
            text = f"{action} gave response 0b{status}, not 0b{expected_status}"
            yield _fault("register", cycle, text)
        elif data and int(data, 2) != expected:
            text = f"{action} gave {int(data, 2):#010x}, not {expected:#010x}"
            yield _fault("register", cycle, text)


def _judge_burst(target: Target, burst: Burst, record: Record) -> tuple[int, Failure | None]:
    """The number of samples that matched the model, and the earliest failure, if any."""
    interface, layout = target.interface, burst.laid_out(target.interface.layout)
    expected, actual = expected_output(target, burst, record), observed(record, interface)
    matched, faults = min(len(actual), len(expected)), []
    if mismatch := first_mismatch(target.core.design, layout, expected, actual):
        matched = mismatch.beat
        fault = _fault("mismatch", record.emitted[matched], str(mismatch))
        faults.append(replace(fault, mismatch=mismatch))
    elif matched < len(record.payloads):
        vector, antenna = layout.locate(matched)
        ports = _unknown_ports(interface, record.payloads[matched])
        text = f"vector {vector}, antenna {antenna}: X or Z on {ports} in a valid output beat"
        faults.append(_fault("unknown", record.emitted[matched], text))
    if record.violation:
        faults.append(_violation(interface, burst, record, *record.violation))
    elif burst.cut is None and len(record.payloads) != burst.beats(layout):
        text = f"{len(record.payloads)} beats came out for {burst.beats(layout)}"
        faults.append(_fault("missing", record.cycle, text))
    if interface.latency is not None and burst.steady:
        faults += _timing_faults(record, interface.latency)
    overloads = 0 if expected.overload is None else int(expected.overload.sum())
    faults += _register_faults(burst, record, overloads)
    return matched * layout.lanes, min(faults, key=lambda fault: fault.cycle or 0, default=None)


def judge(
    target: Target, scenarios: Sequence[Scenario], playback: Playback
) -> list[ScenarioResult]:
    """A result for every scenario, including those that the simulation did not reach."""
    results = []
    for scenario, records in zip(scenarios, playback.records, strict=False):
        samples, failure = 0, None
        for index, (burst, record) in enumerate(zip(scenario.bursts, records, strict=False)):
            matched, fault = _judge_burst(target, burst, record)
            samples += matched
            if fault:
                failure = replace(fault, scenario=scenario.name, burst=index)
                break
        results.append(
            ScenarioResult(
                name=scenario.name,
                ran=failure is not None or len(records) == len(scenario.bursts),
                samples=samples,
                cycles=sum(record.cycle for record in records),
                failure=failure,
            )
        )
    results += [ScenarioResult(name=item.name, ran=False) for item in scenarios[len(results) :]]
    if playback.core_error:
        # The core stopped the simulation, either in a scenario or after the last one.
        index = len(playback.records)
        name = results[index].name if index < len(results) else "assertions"
        failure = Failure(kind="stopped", message=playback.core_error, scenario=name)
        results[index : index + 1] = [ScenarioResult(name=name, ran=True, failure=failure)]
    return results
