"""The exceptions for bad input and failed tools. Any other exception is a bug in sdchain."""

import platform
import sys


class SdchainError(Exception):
    """Base of every error whose message is written for the user."""


class InputError(SdchainError, ValueError):
    """A file, argument or destination cannot be used. Commands exit with status 2."""


class ToolError(SdchainError, RuntimeError):
    """A simulator, solver or other outside tool is missing or broke. Commands exit with 3."""


class InputWarning(UserWarning):
    """A file was read, but perhaps not as its author intended. Commands print this and go on."""


def missing_extra(extra: str, purpose: str, program: str | None = None) -> ToolError:
    """The error to raise when `purpose` needs an optional dependency that is not installed.

    `program` names an executable that the extra installs. On Linux it has a wheel only for x86_64,
    so other machines are told to put it on PATH.
    """
    if program and sys.platform == "linux" and (machine := platform.machine()) != "x86_64":
        return ToolError(f"{purpose} needs {program} on PATH, since it has no wheel for {machine}")
    return ToolError(
        f"{purpose} needs the '{extra}' extra; in the sdchain checkout, "
        f"run: pip install '.[{extra}]'"
    )
