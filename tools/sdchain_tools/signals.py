"""Ending promptly and quietly on SIGINT or SIGTERM. This imports only the standard library."""

import os
import signal
import sys
import threading
import time
from types import FrameType

_GRACE_SECONDS = 1.0
_SHOW_CURSOR = b"\x1b[?25h\n"

_received: list[int] = []


def end_on_signals() -> None:
    """Make both signals unwind the program, so that simulators stop and no file is cut.

    Python runs a handler only between calls, and one call to a solver can take minutes. So a thread
    also hears of the signal, and ends the process if it has not unwound in time.
    """
    listener, speaker = os.pipe()
    os.set_blocking(speaker, False)
    signal.set_wakeup_fd(speaker, warn_on_full_buffer=False)
    for number in (signal.SIGINT, signal.SIGTERM):
        # A shell starts its background jobs with SIGINT ignored, and that must stay so.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _unwind)
    threading.Thread(target=_end_in_time, args=(listener,), daemon=True).start()


def exit_if_signalled() -> None:
    """Call this before reporting an error, since a library may have turned the signal into one."""
    if _received:
        sys.exit(128 + _received[0])


def _unwind(number: int, frame: FrameType | None) -> None:
    _received.append(number)
    # An exception inside a callback from C cannot propagate, and would be printed.
    sys.unraisablehook = lambda _: None
    exit_if_signalled()


def _end_in_time(listener: int) -> None:
    while (number := os.read(listener, 1)[0]) not in (signal.SIGINT, signal.SIGTERM):
        pass
    time.sleep(_GRACE_SECONDS)
    if os.isatty(2):
        os.write(2, _SHOW_CURSOR)
    os._exit(128 + number)
