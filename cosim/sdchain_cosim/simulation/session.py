"""Building the bench around a core, and playing scenarios on it under cocotb."""

import os
import pickle
import re
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from cocotb_tools import config
from find_libpython import find_libpython

from sdchain import ToolError
from sdchain.system.process import run, tail
from sdchain.system.progress import Progress, no_progress
from sdchain_cosim.dut.interface import Interface
from sdchain_cosim.dut.target import Target
from sdchain_cosim.stimulus.bursts import Burst, Scenario

from . import harness
from .simulators import Simulator

# With no timeout given, a simulator is ended when it has not clocked for this long.
STALL_SECONDS = 60
_START_SECONDS = 600
_MAX_LOG_BYTES = 1 << 30
_COMPLAINT = re.compile(rb"^(?:ERROR: |FATAL: |(?:\[\d+\] )?%(?:Error|Fatal)).*", re.MULTILINE)


@dataclass(frozen=True, kw_only=True)
class Record:
    """What the bench saw in one burst. Cycles count from the end of its reset.

    A payload is out_first, out_last, overload and data, as bits from the highest.
    """

    cycle: int
    accepted: list[int]
    emitted: list[int]
    payloads: list[str]
    idle_cycles: int
    held_cycles: int
    violation: tuple[str, str] | None
    responses: list[tuple[int, str]]


@dataclass(frozen=True)
class Playback:
    """The records of each scenario that ran to its end, and the core's own objection, if any."""

    records: list[list[Record]]
    complaint: str | None

    @property
    def first_latency(self) -> int | None:
        """The cycles that the very first beat took, if it came out."""
        first = self.records[0][0] if self.records else None
        return first.emitted[0] - first.accepted[0] if first and first.emitted else None


class Session:
    """One compiled bench. Each `play` is a new simulator process in a new folder."""

    def __init__(self, target: Target, simulator: Simulator) -> None:
        self.target, self.simulator = target, simulator
        self.log = simulator.log
        sources = target.sources
        path = simulator.folder / "harness" / f"{harness.TOP}.v"
        path.parent.mkdir()
        path.write_text(harness.harness(target.interface, sources.top, sources.parameters))
        simulator.build(
            replace(sources, files=(*sources.files, path), top=harness.TOP, parameters={})
        )

    def play(
        self,
        scenarios: Sequence[Scenario],
        *,
        seed: int,
        waves: Path | None = None,
        progress: Progress = no_progress,
    ) -> Playback:
        """Run the scenarios in order. A `ToolError` says that the simulator crashed or hung."""
        folder = Path(tempfile.mkdtemp(dir=self.simulator.folder))
        interface = self.target.interface
        plan = [[_plan(burst, interface) for burst in item.bursts] for item in scenarios]
        (folder / "plan").write_bytes(pickle.dumps(plan))
        total = sum(len(stream["beats"]) for bursts in plan for stream, _ in bursts)
        self.log = folder / "simulator.log"
        # The core runs in the caller's folder, where its own $readmemh files are.
        status = run(
            self.simulator.command(seed=seed, waves=waves),
            log=self.log,
            deadline=self.simulator.deadline,
            env=self._environment(folder, seed),
            watch=self._watcher(folder, lambda done: progress("Simulating", done, total)),
        )
        records: list[list[Record]] = []
        while (path := folder / f"records-{len(records)}").exists():
            try:
                records.append([Record(**fields) for fields in pickle.loads(path.read_bytes())])
            except (EOFError, pickle.UnpicklingError):
                break
        complaint = self._complaint(folder, status, records, len(scenarios))
        progress("Simulating", total, total)
        return Playback(records, complaint)

    def _environment(self, folder: Path, seed: int) -> dict[str, str]:
        libpython = os.environ.get("LIBPYTHON_LOC") or find_libpython()
        if not libpython:
            raise ToolError(
                f"cocotb needs a shared libpython, and {sys.executable} has none; install it "
                "(`apt-get install libpython3-dev`), or use a Python built with --enable-shared"
            )
        # The caller's own cocotb settings could filter tests out, or resolve X to a number.
        theirs = ("COCOTB_", "GPI_", "PYGPI_", "PYTEST_", "MODULE", "TESTCASE", "IVERILOG_DUMPER")
        return {
            **{
                key: value
                for key, value in self.simulator.env.items()
                if not key.startswith(theirs)
            },
            "SDCHAIN_RUN": str(folder),
            "PYTHONPATH": os.pathsep.join([str(Path(__file__).with_name("bench")), *sys.path]),
            "PYGPI_PYTHON_BIN": sys.executable,
            "GPI_USERS": f"{libpython};{config.pygpi_entry_point()}",
            "COCOTB_TOPLEVEL": harness.TOP,
            "COCOTB_TEST_MODULES": "sdchain_bench.scenarios",
            "COCOTB_RESULTS_FILE": str(folder / "results.xml"),
            "COCOTB_RANDOM_SEED": str(seed),
            "COCOTB_REWRITE_ASSERTION_FILES": "",
            "COCOTB_ANSI_OUTPUT": "0",
            # The harness registers every write, so none needs to wait for a later phase.
            "COCOTB_TRUST_INERTIAL_WRITES": "1",
        }

    def _watcher(self, folder: Path, report: Callable[[int], None]) -> Callable[[], None]:
        heartbeat, stamp = folder / "progress", 0
        moved, allowed = time.monotonic(), _START_SECONDS

        def watch() -> None:
            nonlocal stamp, moved, allowed
            with suppress(OSError, ValueError):
                if (written := heartbeat.stat().st_mtime_ns) != stamp:
                    stamp, moved, allowed = written, time.monotonic(), STALL_SECONDS
                    report(int(heartbeat.read_text()))
            if self.simulator.deadline.seconds is None and time.monotonic() - moved > allowed:
                raise ToolError(
                    f"{self.simulator.name} hangs: no clock cycle in {allowed} s, as with a "
                    "zero-delay loop in the core. If it is merely slow, give a --timeout"
                )
            if self.log.stat().st_size > _MAX_LOG_BYTES:
                raise ToolError(f"the core printed more than 1 GiB:{tail(self.log, 3)}")

        return watch

    def _complaint(
        self, folder: Path, status: int, records: list[list[Record]], planned: int
    ) -> str | None:
        """Neither the status nor cocotb's results say alone that a run was whole."""
        if found := _COMPLAINT.search(self.log.read_bytes()):
            return f"the core reported an error: {found[0].decode(errors='replace').strip()}"
        results = ""
        with suppress(OSError):
            results = (folder / "results.xml").read_text(errors="replace")
        if status == 0 and "SimFailure" in results:
            return "the core ended the simulation early, with $finish or $stop"
        violation = records[-1][-1].violation if records else None
        whole = len(records) == planned or (violation and violation[0] == "missing")
        passed = results.count("<testcase ") == planned and not re.search("<(fail|err)", results)
        if status == 0 and whole and passed:
            return None
        ending = signal.strsignal(-status) if status < 0 else f"status {status}"
        raise ToolError(
            f"{self.simulator.name} ended ({ending}) with {len(records)} of {planned} scenarios "
            f"run:{tail(self.log)}"
        )


def _plan(burst: Burst, interface: Interface) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The arguments of the bench's driver and of its register master."""
    layout, ports, latency = interface.layout, interface.ports, interface.likely_latency
    count, group = burst.beats(layout), layout.group_beats
    first, last = burst.framing(layout, count)
    flags = (2 * first + last).tolist()
    beats = [
        data << 2 | flag for data, flag in zip(layout.pack_input(burst.words), flags, strict=False)
    ]
    # The sink must pause early enough for its back-pressure to reach the input's last beat.
    near = range(-min(latency, 32) - 4, 3) if burst.traffic.linger else ()
    ends = range(0, min(count, 4 * group) + 1, group)
    stream = {
        "beats": beats,
        "beat_bits": 2 * layout.lanes * layout.input_bits + 2,
        "seed": burst.seed,
        "gaps": burst.traffic.gaps,
        "stalls": burst.traffic.stalls,
        "lazy": burst.traffic.lazy,
        "linger": frozenset(end + offset for end in ends for offset in near),
        "cut": burst.cut,
        "jam": burst.jam,
        "cut_at_output": burst.cut_at_output,
        "blackout": burst.traffic.blackout,
        "reset_cycles": interface.reset_cycles if burst.reset else 0,
        "reset_inputs": None if isinstance(burst.reset, bool) else astuple(burst.reset),
        "patience": 2 * latency + (200 if interface.latency is not None else 2000 + 2 * group),
        "quiet_cycles": 16 + min(latency, 16),
        "has_in_valid": "in_valid" in ports,
        "has_out_ready": "out_ready" in ports,
        "implied_latency": None if "out_valid" in ports else interface.latency,
    }
    return stream, [{**vars(item), "commits": bool(item.commits)} for item in burst.accesses]
