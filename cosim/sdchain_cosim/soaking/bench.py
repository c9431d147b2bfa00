"""Builds the C++ bench around a core, and exchanges blocks of beats with it over pipes."""

import os
import selectors
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import astuple, dataclass
from importlib import resources
from io import FileIO
from random import Random
from subprocess import Popen, TimeoutExpired
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdchain import InputError, ToolError
from sdchain.system.process import started, tail
from sdchain_cosim.checking.verdict import Kind
from sdchain_cosim.dut.beats import Output
from sdchain_cosim.dut.interface import bus_positions
from sdchain_cosim.dut.target import Target
from sdchain_cosim.simulation.bench.sdchain_bench.words import bit_positions, reset_word
from sdchain_cosim.simulation.session import MAX_LOG_BYTES, STALL_SECONDS
from sdchain_cosim.simulation.simulators import Verilator, as_verilog, harnessed
from sdchain_cosim.stimulus.bursts import Burst, Power

from .lines import LineCoverage

_POLL_SECONDS = 0.2
_REQUEST_FIELDS = 13
# In the order of `Fault` in bench.cpp, after NONE.
_FAULTS: tuple[tuple[Kind, str], ...] = (
    ("missing", "the core stopped responding, after {sent:,} beats went in and {taken:,} came out"),
    ("surplus", "output beat {taken:,} has no input"),
    ("hold", "the output changed, or valid fell, while beat {taken:,} was waiting for ready"),
    ("latency", "beat {taken:,} did not come out after exactly {latency} cycles"),
    ("rate", "beat {sent:,} had to wait, although nothing stalled"),
    ("stopped", "the core ended the simulation, or reported an error:{core_error}"),
    ("register", "a write of a tap was refused, or not answered as it should be"),
)


@dataclass(frozen=True)
class Reply:
    """The output beats of one block, and the protocol violation that ended the block, if any.

    `committed` is the number of beats that had gone in when the block's last register write was
    answered.
    """

    output: Output
    fault: tuple[Kind, str] | None
    committed: int


class CompiledBench:
    """One compiled bench, which can be started any number of times.

    For a `long` run Verilator's own library is optimized too, which takes some seconds more. The
    user's own core is compiled with line and branch coverage.
    """

    def __init__(self, target: Target, verilator: Verilator, *, long: bool) -> None:
        self.target, self.verilator = target, verilator
        interface, sources = target.interface, target.sources
        self.input_type = _integer_type(interface.layout.input_bits)
        self.output_type = _integer_type(interface.layout.output_bits + 1)
        folder = verilator.folder / "bulk"
        folder.mkdir()
        main, self.coverage = folder / "bench.cpp", folder / "coverage.dat"
        main.write_bytes(resources.files(__package__).joinpath(main.name).read_bytes())
        (folder / "config.h").write_text(self._config())
        options = ["--exe", "-O3", "--assert", "--x-assign", "unique", "-o", "bench", str(main)]
        if target.elaboration is not None:
            options.append("--coverage-line")
        verilog = as_verilog(harnessed(target, folder), sources.top, folder, verilator.deadline)
        if verilog is None:
            raise InputError(
                f"{sources.top} is VHDL, and `ghdl --synth` cannot make a netlist of it for "
                "Verilator; use `sdchain cosim`, or `sdchain vectors` with a long --signal"
            )
        model = verilator.verilate(verilog, sources.top, "bulk/model", *options)
        verilator.make(model, "OPT_FAST=-O2", "OPT_GLOBAL=-O2" if long else "OPT_GLOBAL=-O0")
        self._program = model / "bench"

    def _config(self) -> str:
        interface = self.target.interface
        layout = interface.layout
        constants = {
            "LANES": layout.lanes,
            "INPUT_BITS": layout.input_bits,
            "OUTPUT_BITS": layout.output_bits,
            "SIGNED": layout.signed,
            **bit_positions(layout.lanes, layout.input_bits, layout.output_bits),
            **bus_positions(),
            **{name.upper(): value for name, value in interface.bench_constants.items()},
        }
        lines = [f"using Word = {self.input_type}_t;", f"using Code = {self.output_type}_t;"]
        lines += [f"constexpr int {name} = {value:d};" for name, value in constants.items()]
        return "\n".join([*lines, ""])

    @contextmanager
    def start(self, seed: int, power: Power = "unknown") -> Iterator["Simulation"]:
        """Start a new process, in the working folder so that the core finds its data files."""
        with ExitStack() as stack:

            def pipe() -> tuple[FileIO, FileIO]:
                source, sink = os.pipe()
                return stack.enter_context(FileIO(source)), stack.enter_context(FileIO(sink, "w"))

            (child_source, requests), (replies, child_sink) = pipe(), pipe()
            child_fds = child_source.fileno(), child_sink.fileno()
            stall_seconds = STALL_SECONDS if self.verilator.deadline.seconds is None else 0
            arguments = self._program, *child_fds, seed, stall_seconds, self.coverage
            command = [*map(str, arguments), *self.verilator.power_up(power, seed)]
            process = stack.enter_context(
                started(command, log=self.verilator.log, pass_fds=child_fds)
            )
            child_source.close()
            child_sink.close()
            os.set_blocking(requests.fileno(), False)
            yield Simulation(self, process, requests, replies)


def _integer_type(bits: int) -> np.dtype[Any]:
    return np.dtype(next(f"int{size}" for size in (16, 32, 64) if bits <= size))


class Simulation:
    """A running bench process. Call `send` and `receive` alternately; the core runs in between.

    A simulator that crashes, hangs or passes the deadline raises `ToolError`.
    """

    def __init__(
        self, bench: CompiledBench, process: Popen[bytes], requests: FileIO, replies: FileIO
    ) -> None:
        self.target, self.cycles = bench.target, 0
        self._bench, self._process = bench, process
        self._requests, self._replies = requests, replies
        self._log, self._beats = bench.verilator.log, 0

    def send(self, burst: Burst) -> None:
        """Start a burst. Its register accesses must be writes, and they begin immediately."""
        layout, traffic = burst.laid_out(self.target.interface.layout), burst.traffic
        count = burst.beats(layout)
        beats = np.ascontiguousarray(layout.to_beats(burst.inputs)[:count], self._bench.input_type)
        writes = [(access.address, (access.value or 0) % 2**32) for access in burst.accesses]
        shares = traffic.gaps, traffic.stalls, traffic.disables
        # In the order of `Request` in bench.cpp.
        request = [
            *(count, len(writes), *self._reset_fields(burst)),
            *(burst.cut or 0, burst.cut_at_output, burst.stall_after_cut),
            *(round(share * 2**16) for share in shares),
            *(traffic.lazy, traffic.long_stall, traffic.long_stall_at),
        ]
        framing = burst.beat_flags(layout)
        for part in (np.array(request, np.uint64), beats, framing, np.array(writes, np.uint64)):
            self._transfer(part, self._requests)

    def _reset_fields(self, burst: Burst) -> tuple[int, int]:
        """Two fields of a request: `drive` in the reset's first cycle (0 for none), `false_start`.

        A core without an input valid is always reset, because it has taken the random data after
        the previous block as samples.
        """
        interface, random = self.target.interface, Random(burst.seed)
        if not burst.reset and self.cycles and interface.has("in_valid"):
            return 0, 0
        random_inputs = (*(random.random() < 0.5 for _ in range(3)), 0)
        inputs = random_inputs if isinstance(burst.reset, bool) else astuple(burst.reset)
        valid, framing, ready, false_start = inputs
        if not interface.can_reset:
            valid, ready = False, True
        return reset_word(valid, framing, ready), false_start

    def receive(self) -> Reply:
        """Wait for the end of the block that was sent."""
        interface = self.target.interface
        lanes = interface.layout.lanes
        fault, sent, taken, cycles, committed = self._read(np.uint64, 5).tolist()
        data = self._read(self._bench.output_type, taken, lanes, 2)
        overload, framing = self._read(np.bool_, taken, lanes), self._read(np.uint8, taken)
        output = Output(
            data,
            overload=overload if interface.has("overload") else None,
            last=framing & 1 > 0 if interface.has("out_last") else None,
            first=framing > 1 if interface.has("out_first") else None,
        )
        self.cycles = max(self.cycles, cycles)
        sent, self._beats = self._beats + sent, self._beats + taken
        if not fault:
            return Reply(output, None, committed)
        kind, text = _FAULTS[fault - 1]
        facts = {"sent": sent, "taken": self._beats, "latency": interface.latency}
        return Reply(output, (kind, text.format(core_error=tail(self._log, 4), **facts)), committed)

    def finish(self, lines: LineCoverage | None = None) -> tuple[Kind, str] | None:
        """End the run, and return the error that the core's `final` blocks report, if any."""
        self._transfer(np.zeros(_REQUEST_FIELDS, np.uint64), self._requests)
        fault = self.receive().fault
        if lines and self._bench.coverage.exists():
            lines.add(self._bench.coverage.read_text(errors="replace"))
        return fault

    def _read(self, dtype: Any, *shape: int) -> NDArray[Any]:
        array = np.empty(shape, dtype)
        self._transfer(array, self._replies)
        return array

    def _transfer(self, array: NDArray[Any], pipe: FileIO) -> None:
        """Write the array to the pipe, or fill it from the pipe, while watching the limits."""
        rest, writing = array.reshape(-1).view(np.uint8).data, pipe.writable()
        self._check_limits()
        with selectors.DefaultSelector() as selector:
            selector.register(pipe, selectors.EVENT_WRITE if writing else selectors.EVENT_READ)
            while rest:
                if not selector.select(_POLL_SECONDS):
                    self._check_limits()
                    continue
                try:
                    byte_count = pipe.write(rest) if writing else pipe.readinto(rest)
                except BrokenPipeError:
                    byte_count = 0
                if byte_count == 0:
                    raise self._exit_error()
                rest = rest[byte_count or 0 :]

    def _check_limits(self) -> None:
        if (deadline := self._bench.verilator.deadline).passed:
            raise ToolError(f"Verilator was stopped at the timeout of {deadline.seconds:g} s")
        if self._log.stat().st_size > MAX_LOG_BYTES:
            raise ToolError(f"the core printed more than 1 GiB:{tail(self._log, 3)}")

    def _exit_error(self) -> ToolError:
        status = 0
        with suppress(TimeoutExpired):
            status = self._process.wait(5)
        if status == -signal.SIGALRM:
            return ToolError(
                f"Verilator hangs: the clock has not advanced for {STALL_SECONDS} s, as with a "
                "zero-delay loop in the core. If it is merely slow, give a --timeout"
            )
        ending = signal.strsignal(-status) if status < 0 else f"status {status}"
        return ToolError(f"the Verilator bench ended early ({ending}):{tail(self._log)}")
