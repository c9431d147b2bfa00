"""Compiles the harness around a core, and runs scenarios on it under cocotb."""

import os
import pickle
import re
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

from cocotb_tools import config
from find_libpython import find_libpython

from sdchain import InputError, ToolError
from sdchain.system.process import run, tail
from sdchain.system.progress import Progress, no_progress
from sdchain_cosim.dut.state import StateAnalysis
from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.bursts import Burst, Scenario
from sdchain_cosim.stimulus.own_registers import tap_writes

from .bench.sdchain_bench.driver import BEAT_SHIFT
from .bench.sdchain_bench.words import DRIVE_DATA
from .harness.wiring import TOP
from .simulators import Simulator, harnessed

# With no timeout given, a simulator is killed if it simulates no clock cycle for this long.
STALL_SECONDS = 60
_START_SECONDS = 600
MAX_LOG_BYTES = 1 << 30
# A log line from the core's own $error, $fatal or assertion, or from a VHDL run-time check.
_CORE_ERROR = re.compile(
    rb"^(?:ERROR: |FATAL: |(?:\[\d+\] )?%(?:Error|Fatal)"
    rb"|.*:\((?:psl )?(?:assertion|report) (?:error|failure)\)"
    rb"|.*:error: (?:bound check|index|overflow|NULL access)).*",
    re.MULTILINE,
)


@dataclass(frozen=True, kw_only=True)
class Record:
    """The driver's record of one burst.

    Cycles count from the end of the burst's reset, and only while the clock enable is high.
    `accepted` and `emitted` have the cycle of each input and output handshake. A payload is a
    string of bits: out_first, out_last, overload and data, the highest first. `disabled` lists the
    cycles before which the clock enable was low. `last_seen` is the last value of the harness's
    `seen` word.
    """

    cycle: int
    accepted: list[int]
    emitted: list[int]
    payloads: list[str]
    idle_cycles: int
    held_cycles: int
    disabled: list[int]
    last_seen: str
    violation: tuple[str, str] | None
    responses: list[tuple[int, str]]


@dataclass(frozen=True)
class Playback:
    """The records of each scenario that ran to its end.

    `core_error` is set if the core reported an error or ended the simulation itself.
    """

    records: list[list[Record]]
    core_error: str | None

    @property
    def first_latency(self) -> int | None:
        """The latency of the very first beat in cycles, if that beat came out."""
        first = self.records[0][0] if self.records else None
        return first.emitted[0] - first.accepted[0] if first and first.emitted else None


@dataclass
class _Process:
    """One run of a simulator. `bursts` maps a scenario's index to its bursts in this run."""

    simulator: Simulator
    first: Burst
    bursts: dict[int, list[Burst]] = field(default_factory=dict)


class Session:
    """One compiled bench. Each `play` starts the simulator anew, in a new folder."""

    def __init__(self, target: Target, simulator: Simulator) -> None:
        self.target, self.simulator = target, simulator
        self.log = simulator.folder / "simulator.log"
        self.sources = harnessed(target, simulator.folder)
        simulator.build(self.sources, target.sources.top)
        self.state = StateAnalysis(target.elaboration) if target.elaboration else None

    def play(
        self,
        scenarios: Sequence[Scenario],
        *,
        seed: int,
        waves: Path | None = None,
        progress: Progress = no_progress,
    ) -> Playback:
        """Run the scenarios in order. Raises `ToolError` if the simulator crashes or hangs."""
        layout = self.target.interface.layout
        total = sum(burst.beats(layout) for item in scenarios for burst in item.bursts)
        records: list[list[Record]] = []
        done, core_error = 0, None
        self.log.write_bytes(b"")
        for process in self._processes(scenarios):
            finished, core_error = self._run(
                process,
                seed,
                waves,
                lambda beats, done=done: progress("Simulating", done + beats, total),
            )
            # A scenario with several power-ups may have begun in an earlier process.
            for index, new_records in zip(process.bursts, finished, strict=False):
                earlier = records[index] if index < len(records) else []
                records[index:] = [[*earlier, *new_records]]
            if unfinished := list(process.bursts)[len(finished) :]:
                del records[unfinished[0] :]
            if core_error or unfinished:
                break
            done += sum(burst.beats(layout) for part in process.bursts.values() for burst in part)
        progress("Simulating", total, total)
        return Playback(records, core_error)

    def _processes(self, scenarios: Sequence[Scenario]) -> list[_Process]:
        """Split the bursts among processes. Only Icarus can repeat a power-up within one."""
        processes: list[_Process] = []
        for index, scenario in enumerate(scenarios):
            for burst in scenario.bursts:
                if burst.power or not processes:
                    tool = self.simulator.for_power(burst.power or "unknown")
                    if tool is None:
                        raise InputError(f"power: {self.simulator.name} cannot set the registers")
                    same_tool = processes and tool is processes[-1].simulator
                    if not (same_tool and tool.restores_power_up):
                        processes.append(_Process(tool, burst))
                processes[-1].bursts.setdefault(index, []).append(burst)
        return processes

    def _run(
        self, process: _Process, seed: int, waves: Path | None, report: Callable[..., None]
    ) -> tuple[list[list[Record]], str | None]:
        """Return the records of each scenario that ran to its end, and any error of the core."""
        folder = Path(tempfile.mkdtemp(dir=self.simulator.folder))
        tool, first, log = process.simulator, process.first, folder / "log"
        registers = self.state.registers() if self.state else ()
        plan = {
            "two_state": {(item.module, item.name) for item in registers if item.two_state},
            "scenarios": [
                [_burst_plan(burst, self.target, tool) for burst in bursts]
                for bursts in process.bursts.values()
            ],
        }
        (folder / "plan").write_bytes(pickle.dumps(plan))
        power_seed = first.seed if first.power else seed
        try:
            # The core runs in the caller's folder, where its own $readmemh files are.
            status = run(
                tool.command(seed=power_seed, power=first.power or "unknown", waves=waves),
                log=log,
                deadline=tool.deadline,
                env=self._environment(folder, seed),
                watch=self._watchdog(folder, report),
            )
        finally:
            with suppress(OSError), log.open("rb") as part, self.log.open("ab") as whole:
                shutil.copyfileobj(part, whole)
        records: list[list[Record]] = []
        while (path := folder / f"records-{len(records)}").exists():
            try:
                records.append([Record(**fields) for fields in pickle.loads(path.read_bytes())])
            except (EOFError, pickle.UnpicklingError):
                break
        return records, self._core_error(folder, status, records, len(process.bursts))

    def _environment(self, folder: Path, seed: int) -> dict[str, str]:
        libpython = os.environ.get("LIBPYTHON_LOC") or find_libpython()
        if not libpython:
            raise ToolError(
                f"cocotb needs a shared libpython, and {sys.executable} has none; install it "
                "(`apt-get install libpython3-dev`), or use a Python built with --enable-shared"
            )
        # The caller's own cocotb settings could filter tests out, or resolve X to a number.
        removed = ("COCOTB_", "GPI_", "PYGPI_", "PYTEST_", "MODULE", "TESTCASE", "IVERILOG_DUMPER")
        env = self.simulator.env
        return {
            **{key: value for key, value in env.items() if not key.startswith(removed)},
            "SDCHAIN_RUN": str(folder),
            "PYTHONPATH": os.pathsep.join([str(Path(__file__).with_name("bench")), *sys.path]),
            "PYGPI_PYTHON_BIN": sys.executable,
            "GPI_USERS": f"{libpython};{config.pygpi_entry_point()}",
            "COCOTB_TOPLEVEL": TOP,
            "COCOTB_TEST_MODULES": "sdchain_bench.scenarios",
            "COCOTB_RESULTS_FILE": str(folder / "results.xml"),
            "COCOTB_RANDOM_SEED": str(seed),
            "COCOTB_REWRITE_ASSERTION_FILES": "",
            "COCOTB_ANSI_OUTPUT": "0",
            # The harness registers every write, so none needs to wait for a later phase.
            "COCOTB_TRUST_INERTIAL_WRITES": "1",
        }

    def _watchdog(self, folder: Path, report: Callable[[int], None]) -> Callable[[], None]:
        """Make the callback that reports progress, and stops a hung or endlessly printing run."""
        heartbeat, log, stamp = folder / "progress", folder / "log", 0
        last_progress, allowed = time.monotonic(), _START_SECONDS

        def watch() -> None:
            nonlocal stamp, last_progress, allowed
            with suppress(OSError, ValueError):
                if (written := heartbeat.stat().st_mtime_ns) != stamp:
                    stamp, last_progress, allowed = written, time.monotonic(), STALL_SECONDS
                    report(int(heartbeat.read_text()))
            stalled = time.monotonic() - last_progress > allowed
            if stalled and self.simulator.deadline.seconds is None:
                raise ToolError(
                    f"{self.simulator.name} hangs: no clock cycle in {allowed} s, as with a "
                    "zero-delay loop in the core. If it is merely slow, give a --timeout"
                )
            if log.stat().st_size > MAX_LOG_BYTES:
                raise ToolError(f"the core printed more than 1 GiB:{tail(log, 3)}")

        return watch

    def _core_error(
        self, folder: Path, status: int, records: list[list[Record]], planned: int
    ) -> str | None:
        """The error that the core reported, if any. Raises `ToolError` for an incomplete run.

        Neither the exit status nor cocotb's results alone prove that a run was complete, so both
        are checked, and so is the number of records.
        """
        if found := _CORE_ERROR.search((folder / "log").read_bytes()):
            return f"the core reported an error: {found[0].decode(errors='replace').strip()}"
        results = ""
        with suppress(OSError):
            results = (folder / "results.xml").read_text(errors="replace")
        if status == 0 and "SimFailure" in results:
            return "the core ended the simulation early, with $finish or $stop"
        violation = records[-1][-1].violation if records else None
        complete = len(records) == planned or (violation and violation[0] == "missing")
        passed = results.count("<testcase ") == planned and not re.search("<(fail|err)", results)
        if status == 0 and complete and passed:
            return None
        ending = signal.strsignal(-status) if status < 0 else f"status {status}"
        raise ToolError(
            f"{self.simulator.name} ended ({ending}) with {len(records)} of {planned} scenarios "
            f"run:{tail(self.log)}"
        )


def _burst_plan(burst: Burst, target: Target, simulator: Simulator) -> dict[str, Any]:
    """One burst as plain data for the bench: its power-up, stream and bus accesses."""
    interface = target.interface
    layout, latency = burst.laid_out(interface.layout), interface.likely_latency
    count, group = burst.beats(layout), layout.group_beats
    flags, shift = burst.beat_flags(layout).tolist(), DRIVE_DATA - BEAT_SHIFT
    beats = [
        data << shift | flag
        for data, flag in zip(layout.pack_input(burst.inputs), flags, strict=False)
    ]
    # The sink must pause early enough for its back-pressure to reach the input's last beat.
    pause_offsets = range(-min(latency, 32) - 4, 3) if burst.traffic.linger else ()
    group_ends = range(0, min(count, 4 * group) + 1, group)
    stream = {
        **vars(burst.traffic),
        **interface.bench_constants,
        "beats": beats,
        "beat_bits": 2 * layout.lanes * layout.input_bits + shift,
        "seed": burst.seed,
        "linger": frozenset(end + offset for end in group_ends for offset in pause_offsets),
        "cut": burst.cut,
        "jam": burst.stall_after_cut,
        "cut_at_output": burst.cut_at_output,
        "reset": bool(burst.reset),
        "reset_inputs": None if isinstance(burst.reset, bool) else astuple(burst.reset),
    }
    power = burst.power if simulator.restores_power_up else None
    return {"power": power, "stream": stream, **_bus_plan(burst, target)}


def _bus_plan(burst: Burst, target: Target) -> dict[str, Any]:
    """The kind of bus and its accesses. The `load` writes set the design's taps after a reset."""
    interface, registers = target.interface, target.interface.registers
    load = []
    if registers and registers.load and burst.reset:
        load = tap_writes(registers, target.core.design, hold=0)
    listed = {
        key: [{**vars(item), "commits": bool(item.commits)} for item in accesses]
        for key, accesses in (("load", load), ("accesses", burst.accesses))
    }
    if registers is None:
        return {"bus": "axi4-lite", "master": {}, "gated": False, **listed}
    has_ready = interface.has("s_axil_awready")
    master = {"settle_cycles": registers.settle_cycles, "has_ready": has_ready}
    gated = registers.obeys_enable and interface.has("clock_enable")
    return {"bus": registers.bus, "master": master, "gated": gated, **listed}
