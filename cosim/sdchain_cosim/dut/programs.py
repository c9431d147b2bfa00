"""The base class of the compilers and simulators, which runs them in a scratch folder."""

import os
import re
import shutil
from pathlib import Path
from typing import ClassVar

from sdchain import InputError, ToolError
from sdchain.system.files import StrPath
from sdchain.system.process import Deadline, run, tail


class Program:
    """An external tool. A subclass checks that its tool is installed when it is created."""

    name: ClassVar[str]
    version: str

    def __init__(self, folder: Path, deadline: Deadline) -> None:
        self.folder, self.deadline = folder, deadline
        self.log = folder / "build.log"
        self.env = {**os.environ, "TMPDIR": str(folder), "TMP": str(folder)}

    def _require(self, program: str, package: str, brew: str) -> None:
        if not shutil.which(program):
            raise ToolError(
                f"{self.name} is missing: {program} is not on PATH. Install it with "
                f"`apt-get install {package}`, `dnf install {package}` or `brew install {brew}`"
            )

    def _run(self, *command: StrPath, cwd: Path | None = None) -> bool:
        """Run a command, and return whether it succeeded. A crash raises `ToolError`."""
        cwd = cwd or self.folder
        status = run(command, log=self.log, deadline=self.deadline, env=self.env, cwd=cwd)
        crashed = "Segmentation fault|Aborted|No space left|GHDL Bug occurred"
        if status < 0 or re.search(crashed, self._output()):
            raise ToolError(f"{Path(command[0]).name} crashed (status {status}):{tail(self.log)}")
        return status == 0

    def _output(self) -> str:
        return self.log.read_text(errors="replace")

    def _read_version(self, pattern: str, *command: StrPath) -> str:
        self._run(*command)
        if found := re.search(pattern, self._output()):
            return found[1]
        raise ToolError(f"{command[0]} does not report its version:{tail(self.log)}")

    def _compile_error(self, subject: str) -> InputError:
        return compile_error(f"{self.name} cannot compile {subject}", self._output())


def compile_error(summary: str, output: str) -> InputError:
    """An `InputError` that quotes a compiler's output from its first error on."""
    lines = [line for line in output.splitlines() if line.strip()]
    error_lines = (n for n, line in enumerate(lines) if re.search(r"(?i)error|\.vhdl?:\d+", line))
    first = next(error_lines, 0)
    return InputError(summary + ":" + "".join(f"\n  {line}" for line in lines[first : first + 12]))
