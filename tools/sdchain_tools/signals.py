"""Exits promptly, with no traceback, on SIGINT or SIGTERM. It imports only the standard library."""

import os
import signal
import sys
import threading
import time
from types import FrameType

_GRACE_SECONDS = 1.0
_RETRY_SECONDS = 0.02
_SHOW_CURSOR = b"\x1b[?25h\n"

_received: list[int] = []


def end_on_signals() -> None:
    """Make both signals raise `SystemExit`, so that simulators stop and no file is half written.

    Python cannot run a handler during a call into C, and one call to a solver can take minutes. So
    a watchdog thread also receives the signal, and ends the process after a grace period.
    """
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    signal.set_wakeup_fd(write_end, warn_on_full_buffer=False)
    for number in (signal.SIGINT, signal.SIGTERM):
        # A shell starts its background jobs with SIGINT ignored, and that must stay so.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _handle_signal)
    threading.Thread(target=_watchdog, args=(read_end,), daemon=True).start()


def exit_if_signalled() -> None:
    """Call this before reporting an error, since a library may have turned the signal into one."""
    if _received:
        sys.exit(128 + _received[0])


def _handle_signal(number: int, frame: FrameType | None) -> None:
    _received.append(number)
    if _is_importing(frame):
        # An exception would abort an extension module's start-up, so try again in a moment.
        retry = threading.Timer(_RETRY_SECONDS, os.kill, [os.getpid(), number])
        retry.daemon = True
        retry.start()
        return
    # An exception inside a callback from C cannot propagate, and would be printed.
    sys.unraisablehook = lambda _: None
    exit_if_signalled()


def _is_importing(frame: FrameType | None) -> bool:
    while frame and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


def _watchdog(read_end: int) -> None:
    while (number := os.read(read_end, 1)[0]) not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(_GRACE_SECONDS)
    if os.isatty(2):
        os.write(2, _SHOW_CURSOR)
    os._exit(128 + number)
