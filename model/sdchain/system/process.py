"""Runs external tools, and ends them when sdchain exits, even if sdchain is killed."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError, ToolError
from .files import StrPath

_POLL_SECONDS = 0.2


class Deadline:
    """A time limit in seconds that several steps share; `None` sets no limit."""

    def __init__(self, seconds: float | None = None) -> None:
        if seconds is not None and not seconds > 0:
            raise InputError(f"timeout must be above 0 seconds, not {seconds}")
        self.seconds = seconds
        self._start = time.monotonic()

    @property
    def passed(self) -> bool:
        """Whether the time has run out."""
        return self.seconds is not None and time.monotonic() - self._start > self.seconds

    def check(self) -> None:
        """Raise a `ToolError` if the time has run out."""
        if self.passed:
            raise ToolError(f"the time limit of {self.seconds:g} s passed")


@contextmanager
def _process_group(script: str, *arguments: str) -> Iterator[int]:
    """Yield the id of a new process group, which is killed when the block ends.

    The group's leader is a shell that runs `script` if this process dies first. The shell waits on
    a pipe, which the kernel closes even after SIGKILL, when no Python cleanup code can run.
    """
    with subprocess.Popen(
        ["/bin/sh", "-c", f"read _; {script}", "sh", *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    ) as leader:
        try:
            yield leader.pid
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(leader.pid, signal.SIGKILL)


@contextmanager
def removed_if_killed(path: StrPath) -> Iterator[None]:
    """Have a file or folder removed if this process dies within the block."""
    with _process_group('sleep 1; rm -rf -- "$1"', os.fspath(path)):
        yield


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A new private folder, removed afterwards even if this process is killed."""
    parent = tempfile.gettempdir()
    # make and iverilog pass their working paths through a shell, so avoid special characters.
    if not (parent.isascii() and all(c.isalnum() or c in "/._-" for c in parent)):
        parent = "/tmp"
    folder = tempfile.mkdtemp(prefix="sdchain-", dir=parent)
    with removed_if_killed(folder):
        try:
            yield Path(folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def started(
    command: Sequence[StrPath],
    *,
    log: Path,
    env: Mapping[str, str] | None = None,
    cwd: Path | None = None,
    pass_fds: Sequence[int] = (),
) -> Iterator[subprocess.Popen[bytes]]:
    """Start a tool with its output in `log`. Leaving the block kills it and its children."""
    with _process_group("kill -s KILL 0") as group, log.open("wb") as output:
        try:
            tool = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=env,
                cwd=cwd,
                pass_fds=pass_fds,
                process_group=group,
            )
        except OSError as error:
            raise ToolError(f"{command[0]}: cannot be started: {error.strerror}") from None
        try:
            yield tool
        finally:
            tool.kill()
            tool.wait()


def run(
    command: Sequence[StrPath],
    *,
    log: Path,
    deadline: Deadline,
    env: Mapping[str, str] | None = None,
    cwd: Path | None = None,
    watch: Callable[[], None] = lambda: None,
) -> int:
    """Run a tool to completion, and return its exit status, which is negative after a signal.

    `watch` is called a few times a second, and may raise an exception to stop the tool. If the
    deadline passes, a `ToolError` is raised.
    """
    with started(command, log=log, env=env, cwd=cwd) as tool:
        while not deadline.passed:
            with suppress(subprocess.TimeoutExpired):
                return tool.wait(_POLL_SECONDS)
            watch()
    raise ToolError(f"{Path(command[0]).name} was stopped at the timeout of {deadline.seconds:g} s")


def tail(log: Path, lines: int = 12) -> str:
    """The last lines of a log, indented for appending to an error message."""
    with log.open("rb") as file:
        file.seek(max(0, log.stat().st_size - 8192))
        text = file.read().decode(errors="replace")
    return "".join(f"\n  {line.rstrip()}" for line in text.splitlines()[-lines:] if line.strip())
