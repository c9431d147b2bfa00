"""Building the C++ bench around a core, and exchanging blocks of beats with it."""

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
from sdchain_cosim.simulation.bench.sdchain_bench.words import bit_positions, drive_word
from sdchain_cosim.simulation.session import STALL_SECONDS
from sdchain_cosim.simulation.simulators import Verilator, as_verilog, harnessed
from sdchain_cosim.stimulus.bursts import Burst, Power

from .lines import LineCoverage

_POLL_SECONDS = 0.2
_REQUEST_FIELDS = 13
_MAX_LOG_BYTES = 1 << 30
# In the order of `Fault` in bench.cpp, after NONE.
_FAULTS: tuple[tuple[Kind, str], ...] = (
    ("missing", "nothing moves, after {sent:,} beats went in and {taken:,} came out"),
    ("surplus", "output beat {taken:,} has no input"),
    ("hold", "the output changed, or valid fell, while beat {taken:,} was waiting for ready"),
    ("latency", "beat {taken:,} did not come out after exactly {latency} cycles"),
    ("rate", "beat {sent:,} had to wait, although nothing stalled"),
    ("stopped", "the core ended the simulation, or reported an error:{complaint}"),
    ("register", "a write of a tap was refused, or not answered as it should be"),
)


@dataclass(frozen=True)
class Reply:
    """The beats that came out for one block, and the broken rule that ended it, if any.

    `committed` beats had gone in before the block's last register write was answered.
    """

    output: Output
    fault: tuple[Kind, str] | None
    committed: int


class CompiledBench:
    """One compiled bench, which can be started any number of times.

    For a `long` run Verilator's own library is optimized too, which takes some seconds more.
    The lines and branches of the user's own core are counted.
    """

    def __init__(self, target: Target, verilator: Verilator, *, long: bool) -> None:
        self.target, self.verilator = target, verilator
        interface, sources = target.interface, target.sources
        self.word = _integer(interface.layout.input_bits)
        self.code = _integer(interface.layout.output_bits + 1)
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
        verilator.make(model, "OPT_FAST=-O2", f"OPT_GLOBAL=-O{2 * long}")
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
            **{name.upper(): value for name, value in interface.bench_facts.items()},
        }
        lines = [f"using Word = {self.word}_t;", f"using Code = {self.code}_t;"]
        lines += [f"constexpr int {name} = {value:d};" for name, value in constants.items()]
        return "\n".join([*lines, ""])

    @contextmanager
    def start(self, seed: int, power: Power = "unknown") -> Iterator["Simulation"]:
        """A new process, which runs in the caller's folder, where the core's own files are."""
        with ExitStack() as stack:

            def pipe() -> tuple[FileIO, FileIO]:
                source, sink = os.pipe()
                return stack.enter_context(FileIO(source)), stack.enter_context(FileIO(sink, "w"))

            (their_source, requests), (replies, their_sink) = pipe(), pipe()
            theirs = their_source.fileno(), their_sink.fileno()
            stall = STALL_SECONDS if self.verilator.deadline.seconds is None else 0
            arguments = self._program, *theirs, seed, stall, self.coverage
            command = [*map(str, arguments), *self.verilator.power_up(power, seed)]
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
        self, bench: CompiledBench, process: Popen[bytes], requests: FileIO, replies: FileIO
    ) -> None:
        self.target, self.cycles = bench.target, 0
        self._bench, self._process = bench, process
        self._requests, self._replies = requests, replies
        self._log, self._beats = bench.verilator.log, 0

    def send(self, burst: Burst) -> None:
        """Start on a burst. Its register accesses must be writes, which are made at once."""
        layout, traffic = burst.laid_out(self.target.interface.layout), burst.traffic
        count = burst.beats(layout)
        beats = np.ascontiguousarray(layout.to_beats(burst.inputs)[:count], self._bench.word)
        writes = [(access.address, (access.value or 0) % 2**32) for access in burst.accesses]
        request = [count, len(writes), *self._reset(burst), burst.cut or 0]
        request += [burst.cut_at_output, burst.jam]
        request += [
            round(share * 2**16) for share in (traffic.gaps, traffic.stalls, traffic.disables)
        ]
        request += [traffic.lazy, traffic.long_stall, traffic.long_stall_at]
        framing = burst.beat_flags(layout)
        for part in (np.array(request, np.uint64), beats, framing, np.array(writes, np.uint64)):
            self._transfer(part, self._requests)

    def _reset(self, burst: Burst) -> tuple[int, int]:
        """The flags in the reset's first cycle, and its false start.

        A core without an input valid has taken the junk after the last block for samples.
        """
        interface, random = self.target.interface, Random(burst.seed)
        if not burst.reset and self.cycles and interface.has("in_valid"):
            return 0, 0
        chosen = (*(random.random() < 0.5 for _ in range(3)), 0)
        inputs = chosen if isinstance(burst.reset, bool) else astuple(burst.reset)
        valid, framing, ready, false_start = inputs
        if not interface.can_reset:
            valid, ready = False, True
        return drive_word(
            reset=True, in_valid=valid, out_ready=ready, in_last=framing, in_first=framing
        ), false_start

    def receive(self) -> Reply:
        """Wait for the end of the block that was sent."""
        interface = self.target.interface
        lanes = interface.layout.lanes
        fault, sent, taken, cycles, committed = self._read(np.uint64, 5).tolist()
        data = self._read(self._bench.code, taken, lanes, 2)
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
        return Reply(output, (kind, text.format(complaint=tail(self._log, 4), **facts)), committed)

    def finish(self, lines: LineCoverage | None = None) -> tuple[Kind, str] | None:
        """Run the core's `final` blocks, and return their objection, if any."""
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
