"""A simulator that is missing, crashes, hangs or is interrupted never leaves a pass."""

import os
import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import pytest

from cosim_support import SMALL, wrapped
from sdchain import ToolError, save_design
from sdchain.system.files import OutputFolder
from sdchain_cosim import cosimulate
from sdchain_cosim.simulation import session
from support import SDCHAIN, make_design

pytestmark = pytest.mark.slow

SPIN = "reg spin = 0; always @(posedge clk) while (clocks == 9) spin = !spin;"


def earlier_pass(path):
    with OutputFolder(path) as folder:
        folder.write("verdict.json", '{"passed": true}')
    return path


def put_on_path(monkeypatch, folder, name, script):
    (folder / name).write_text(f"#!/bin/sh\n{script}\n")
    (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")


def test_a_missing_simulator_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ToolError, match="apt-get install iverilog"):
        cosimulate(SMALL, output=earlier_pass(tmp_path / "out"))
    assert not (tmp_path / "out" / "verdict.json").exists()
    assert ElementTree.parse(tmp_path / "out" / "junit.xml").getroot().get("errors") == "1"


@pytest.mark.parametrize(
    "script",
    [
        "exit 0",
        "kill -SEGV $$",
        f'{shutil.which("vvp")} "$@"; exit 7',
        f'COCOTB_TEST_FILTER=nothing {shutil.which("vvp")} "$@"',
    ],
    ids=["does nothing", "crashes", "fails at the end", "runs no test"],
)
def test_a_broken_simulator_is_an_error(script, tmp_path, monkeypatch):
    dut = wrapped(tmp_path)
    put_on_path(monkeypatch, tmp_path, "vvp", script)
    with pytest.raises(ToolError, match="scenarios run"):
        cosimulate(SMALL, dut=dut)


def test_an_old_verilator_is_refused(tmp_path, monkeypatch):
    dut = wrapped(tmp_path)
    monkeypatch.setattr("importlib.metadata.version", lambda name: "5.6.0")
    with pytest.raises(ToolError, match=r"too old for cocotb.*'verilator' extra"):
        cosimulate(SMALL, dut=dut, simulator="verilator")


def test_a_python_without_a_shared_library_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(session, "find_libpython", lambda: None)
    with pytest.raises(ToolError, match="shared libpython"):
        cosimulate(SMALL, dut=wrapped(tmp_path))


def test_the_callers_cocotb_settings_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("COCOTB_TEST_FILTER", "nothing")
    monkeypatch.setenv("COCOTB_RESOLVE_X", "ZEROS")
    verdict = cosimulate(SMALL, dut=wrapped(tmp_path, data="data | 16'hx000"), explain=False)
    assert verdict.failure.kind == "unknown"


def test_a_zero_delay_loop_ends_by_itself_or_at_the_timeout(tmp_path, monkeypatch):
    dut = wrapped(tmp_path, extra=SPIN)
    with pytest.raises(ToolError, match="timeout of 2 s"):
        cosimulate(SMALL, dut=dut, timeout=2)
    monkeypatch.setattr(session, "STALL_SECONDS", 0.5)
    with pytest.raises(ToolError, match="zero-delay loop"):
        cosimulate(SMALL, dut=dut)


def simulators_in(folder):
    """The vvp processes that work in this folder."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if (process / "comm").read_text() == "vvp\n" and (process / "cwd").samefile(folder):
                found.append(process)
        except OSError:
            continue
    return found


def wait_until(condition):
    limit = time.monotonic() + 180
    while not (value := condition()):
        assert time.monotonic() < limit
        time.sleep(0.1)
    return value


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_simulator_no_scratch_and_no_pass(number, tmp_path):
    wrapped(tmp_path, extra=SPIN)
    save_design(SMALL, tmp_path / "design.json")
    output = earlier_pass(tmp_path / "out")
    arguments = ["cosim", "design.json", "--dut", "core.v", "--dut", "wrapped.sv", "-o", "out"]
    with subprocess.Popen(
        [*SDCHAIN, *arguments],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        try:
            process = wait_until(lambda: simulators_in(tmp_path))[0]
            image = next(w for w in (process / "cmdline").read_text().split("\0") if ".vvp" in w)
            command.send_signal(number)
            assert command.wait(60) != 0
        finally:
            command.kill()
        assert b"Traceback" not in command.stderr.read()
    wait_until(lambda: not simulators_in(tmp_path) and not Path(image).parent.exists())
    assert not (output / "verdict.json").exists()


def test_two_designs_at_once_in_one_folder_each_get_their_own_verdict(tmp_path):
    dut, other = wrapped(tmp_path), make_design({1: (-256, 0)}, shape=(6,))

    def run(design):
        return cosimulate(design, dut=dut, output=tmp_path / "out", explain=False)

    with ThreadPoolExecutor(2) as pool:
        assert [verdict.passed for verdict in pool.map(run, [SMALL, other])] == [True, False]
