"""Building the C++ bench around a core, and exchanging blocks of beats with it."""

import os
import selectors
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import resources
from io import FileIO
from subprocess import Popen, TimeoutExpired
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain import ToolError
from sdchain.system.process import started, tail
from sdchain_cosim.checking.verdict import Kind
from sdchain_cosim.dut.beats import Output
from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation import harness
from sdchain_cosim.simulation.session import STALL_SECONDS
from sdchain_cosim.simulation.simulators import Verilator
from sdchain_cosim.stimulus.bursts import FULL_RATE, Traffic

_POLL_SECONDS = 0.2
_MAX_LOG_BYTES = 1 << 30
# In the order of `Fault` in bench.cpp, after NONE.
_FAULTS: tuple[tuple[Kind, str], ...] = (
    ("missing", "nothing moves, after {sent:,} beats went in and {taken:,} came out"),
    ("surplus", "output beat {taken:,} has no input"),
    ("hold", "the output changed, or valid fell, while beat {taken:,} was waiting for ready"),
    ("latency", "beat {taken:,} did not come out after exactly {latency} cycles"),
    ("rate", "beat {sent:,} had to wait, although nothing stalled"),
    ("stopped", "the core ended the simulation, or reported an error:{complaint}"),
)


@dataclass(frozen=True)
class Reply:
    """The beats that came out for one block, and the broken rule that ended it, if any."""

    output: Output
    fault: tuple[Kind, str] | None


class Bench:
    """One compiled bench, which can be started any number of times.

    For a `long` run Verilator's own library is optimized too, which takes some seconds more.
    """

    def __init__(self, target: Target, verilator: Verilator, *, long: bool) -> None:
        self.target, self.verilator = target, verilator
        interface, sources = target.interface, target.sources
        self.word = _integer(target.core.design.formats.input.bits)
        self.code = _integer(interface.layout.output_bits + 1)
        folder = verilator.folder / "bulk"
        folder.mkdir()
        wrapper, main = folder / f"{harness.TOP}.v", folder / "bench.cpp"
        wrapper.write_text(harness.harness(interface, sources.top, sources.parameters))
        main.write_bytes(resources.files(__package__).joinpath(main.name).read_bytes())
        (folder / "config.h").write_text(self._config())
        wrapped = replace(sources, files=(*sources.files, wrapper), top=harness.TOP, parameters={})
        options = ["--exe", "-O3", "--assert", "--x-assign", "unique", "-o", "bench", str(main)]
        model = verilator.verilate(wrapped, "bulk/model", *options)
        verilator.make(model, "OPT_FAST=-O2", f"OPT_GLOBAL=-O{2 * long}")
        self._program = model / "bench"

    def _config(self) -> str:
        interface = self.target.interface
        layout, latency = interface.layout, interface.likely_latency
        constants = {
            "LANES": layout.lanes,
            "INPUT_BITS": layout.input_bits,
            "OUTPUT_BITS": layout.output_bits,
            "SIGNED_LEVELS": layout.signed_levels,
            "LATENCY": -1 if interface.latency is None else interface.latency,
            "RESET_CYCLES": interface.reset_cycles,
            "QUIET_CYCLES": 16 + min(latency, 16),
            "PATIENCE": 2000 + 2 * (latency + layout.group_beats),
            **{
                f"HAS_{role.upper()}": role in interface.ports
                for role in ("in_valid", "out_valid", "out_ready")
            },
        }
        lines = [f"using Word = {self.word}_t;", f"using Code = {self.code}_t;"]
        lines += [f"constexpr int {name} = {value:d};" for name, value in constants.items()]
        return "\n".join([*lines, ""])

    @contextmanager
    def start(self, seed: int) -> Iterator["Simulation"]:
        """A new process, which runs in the caller's folder, where the core's own files are."""
        with ExitStack() as stack:

            def pipe() -> tuple[FileIO, FileIO]:
                source, sink = os.pipe()
                return stack.enter_context(FileIO(source)), stack.enter_context(FileIO(sink, "w"))

            (their_source, requests), (replies, their_sink) = pipe(), pipe()
            theirs = their_source.fileno(), their_sink.fileno()
            stall = STALL_SECONDS if self.verilator.deadline.seconds is None else 0
            command = [str(argument) for argument in (self._program, *theirs, seed, stall)]
            process = stack.enter_context(started(command, log=self.verilator.log, pass_fds=theirs))
            their_source.close()
            their_sink.close()
            os.set_blocking(requests.fileno(), False)
            yield Simulation(self, process, requests, replies)


def _integer(bits: int) -> np.dtype[Any]:
    return np.dtype(next(f"int{size}" for size in (16, 32, 64) if bits <= size))


class Simulation:
    """A running core. `send` and `receive` take turns, and the core runs between the two.

    A simulator that crashes, hangs or outlasts the deadline raises `ToolError`.
    """

    def __init__(
        self, bench: Bench, process: Popen[bytes], requests: FileIO, replies: FileIO
    ) -> None:
        self.target, self.cycles = bench.target, 0
        self._bench, self._process = bench, process
        self._requests, self._replies = requests, replies
        self._log, self._beats = bench.verilator.log, 0

    def send(self, words: NDArray[np.integer], traffic: Traffic = FULL_RATE) -> None:
        """Start on whole groups of vectors, of shape (T, *array shape, 2)."""
        layout = self.target.interface.layout
        beats = np.ascontiguousarray(layout.to_beats(words), self._bench.word)
        first, last = layout.framing(len(beats))
        request = [len(beats), round(traffic.gaps * 2**16), round(traffic.stalls * 2**16)]
        for part in (np.array(request, np.uint64), beats, first * np.uint8(2) + last):
            self._transfer(part, self._requests)

    def receive(self) -> Reply:
        """Wait for the end of the block that was sent."""
        interface = self.target.interface
        lanes, ports = interface.layout.lanes, interface.ports
        fault, sent, taken, cycles = self._read(np.uint64, 4).tolist()
        data = self._read(self._bench.code, taken, lanes, 2)
        overload, framing = self._read(np.bool_, taken, lanes), self._read(np.uint8, taken)
        output = Output(
            data,
            overload=overload if "overload" in ports else None,
            last=framing & 1 > 0 if "out_last" in ports else None,
            first=framing > 1 if "out_first" in ports else None,
        )
        self.cycles = max(self.cycles, cycles)
        sent, self._beats = self._beats + sent, self._beats + taken
        if not fault:
            return Reply(output, None)
        kind, text = _FAULTS[fault - 1]
        facts = {"sent": sent, "taken": self._beats, "latency": interface.latency}
        return Reply(output, (kind, text.format(complaint=tail(self._log, 4), **facts)))

    def finish(self) -> tuple[Kind, str] | None:
        """Run the core's `final` blocks, and return their objection, if any."""
        self._transfer(np.zeros(3, np.uint64), self._requests)
        return self.receive().fault

    def _read(self, dtype: Any, *shape: int) -> NDArray[Any]:
        array = np.empty(shape, dtype)
        self._transfer(array, self._replies)
        return array

    def _transfer(self, array: NDArray[Any], pipe: FileIO) -> None:
        rest, writing = array.reshape(-1).view(np.uint8).data, pipe.writable()
        self._watch()
        with selectors.DefaultSelector() as selector:
            selector.register(pipe, selectors.EVENT_WRITE if writing else selectors.EVENT_READ)
            while rest:
                if not selector.select(_POLL_SECONDS):
                    self._watch()
                    continue
                try:
                    moved = pipe.write(rest) if writing else pipe.readinto(rest)
                except BrokenPipeError:
                    moved = 0
                if moved == 0:
                    raise self._ended()
                rest = rest[moved or 0 :]

    def _watch(self) -> None:
        if (deadline := self._bench.verilator.deadline).passed:
            raise ToolError(f"Verilator was stopped at the timeout of {deadline.seconds:g} s")
        if self._log.stat().st_size > _MAX_LOG_BYTES:
            raise ToolError(f"the core printed more than 1 GiB:{tail(self._log, 3)}")

    def _ended(self) -> ToolError:
        status = 0
        with suppress(TimeoutExpired):
            status = self._process.wait(5)
        if status == -signal.SIGALRM:
            return ToolError(
                f"Verilator hangs: the clock has stood for {STALL_SECONDS} s, as with a "
                "zero-delay loop in the core. If it is merely slow, give a --timeout"
            )
        ending = signal.strsignal(-status) if status < 0 else f"status {status}"
        return ToolError(f"the Verilator bench ended early ({ending}):{tail(self._log)}")
