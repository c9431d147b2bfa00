"""Status 1 says that the user's core failed, so nothing else may end with it."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from sdchain import modulate_float, save_design
from sdchain_tools.console import terminal
from support import SDCHAIN, make_design

DESIGN = make_design(shape=(4,))


def run(command, **env):
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True)


@pytest.mark.parametrize(
    "fault",
    [KeyError("k"), AssertionError(), EOFError(), SystemExit("no"), SystemExit(1)],
    ids=repr,
)
def test_an_internal_error_is_status_3_in_one_line(cli, monkeypatch, fault):
    def find_dependencies():
        raise fault

    monkeypatch.setattr("sdchain_tools.commands.doctor.find_dependencies", find_dependencies)
    outcome = cli("doctor")
    assert (outcome.status, outcome.stderr.count("\n")) == (3, 1)
    assert "SDCHAIN_TRACEBACK=1" in outcome.stderr
    monkeypatch.setenv("SDCHAIN_TRACEBACK", "1")
    assert "in find_dependencies" in cli("doctor").stderr


def test_a_dependency_that_cannot_be_imported_is_status_3(tmp_path):
    (tmp_path / "numpy.py").write_text("raise ImportError('built for another Python')")
    done = run(
        [*SDCHAIN, "doctor"], PYTHONPATH=f"{tmp_path}:{os.environ.get('PYTHONPATH', tmp_path)}"
    )
    assert (done.returncode, done.stderr.count("\n")) == (3, 1)
    assert "built for another Python" in done.stderr


@pytest.mark.parametrize("flags", [[], ["--json"]], ids=str)
def test_a_closed_pipe_is_no_failed_check(tmp_path, flags):
    (tmp_path / "taps.txt").write_text("0.5\n")
    command = [*SDCHAIN, "import", "taps.txt", "--levels=3", "--antennas=4", "-o", "d.json", *flags]
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.slow
def test_numba_may_be_disabled_for_other_programs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_design(DESIGN, "d.json")
    np.save("x.npy", x := np.full((3, 4), 0.3 - 0.6j))
    command = [*SDCHAIN, "modulate", "d.json", "x.npy", "--float", "-o", "y.npy"]
    assert run(command, NUMBA_DISABLE_JIT="1").returncode == 0
    np.testing.assert_array_equal(np.load("y.npy"), modulate_float(DESIGN, x).codes)
    script = "from sdchain import *; modulate_float(load_design('d.json'), [[0] * 4])"
    last = run([sys.executable, "-c", script], NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
    assert "ToolError" in last
    assert "NUMBA_DISABLE_JIT" in last


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_call_that_python_cannot_interrupt(number):
    script = (
        "import hashlib, signal; from sdchain_tools.signals import end_on_signals;"
        "signal.signal(signal.SIGINT, signal.SIG_DFL); end_on_signals(); print(flush=True);"
        "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        process.stdout.readline()
        time.sleep(0.2)
        process.send_signal(number)
        assert (process.communicate()[1], process.returncode) == (b"", 128 + number)


def test_a_signal_waits_for_an_import_to_end(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import os, time; os.kill(os.getpid(), 15); time.sleep(0.1); print('imported')"
    )
    script = (
        "from sdchain_tools.signals import end_on_signals; end_on_signals()\n"
        "import slow, time\n"
        "try: time.sleep(30)\n"
        "finally: print('cleaned up')"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.stdout, done.stderr, done.returncode) == (b"imported\ncleaned up\n", b"", 143)


def test_a_log_repeats_the_latest_stage(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "_LOG_INTERVAL_SECONDS", 0.01)
    log = ""
    with terminal.progress_bars() as progress:
        progress("BER", 0, 8)
        progress("Designing", 1, 1)
        progress("BER", 2, 8)
        for _ in range(1000):
            if "BER ... 25%" in (log := log + capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "BER ... 25%" in log
