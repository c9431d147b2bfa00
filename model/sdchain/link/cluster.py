"""Runs trials on a Dask cluster, through an executor whose futures fail rather than hang.

Dask reschedules the work of a lost worker. But it waits for ever if no worker is left, or if a
worker cannot import the task. A monitor thread therefore polls every worker for its `code_digest`,
and fails the unfinished futures if a digest is wrong or no worker replies in time.
"""

import logging
import math
import os
import re
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import Any

from threadpoolctl import threadpool_limits

from sdchain.system.errors import InputError, SdchainError, ToolError, missing_extra

from .checkpoint import code_digest

_WAIT_VARIABLE = "SDCHAIN_CLUSTER_WAIT"
_VERSION_MISMATCH = "has another version of sdchain, NumPy or Clarabel"


@contextmanager
def cluster_workers(address: str) -> Iterator[tuple[Executor, int]]:
    """Yield an executor and its thread count. Any failure of the cluster is a `ToolError`."""
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("cluster", "a Dask scheduler") from None

    max_wait = _max_wait()
    with ExitStack() as stack:
        stack.enter_context(_silenced("distributed", "tornado", "asyncio"))
        # The versions that matter are compared below, and a mismatch there is an error.
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Mismatched versions")
        try:
            client = Client(address, timeout=max_wait / 4, set_as_default=False)
        except ValueError as error:
            raise InputError(f"scheduler {address!r}: {error}; give tcp://HOST:PORT") from None
        except Exception as error:
            raise ToolError(f"cannot reach the Dask scheduler: {_cause(error)}") from None
        cluster = stack.enter_context(_Cluster(client, address, max_wait))
        yield cluster, cluster.start()


class _Cluster(Executor):
    def __init__(self, client: Any, address: str, max_wait: float) -> None:
        self._client, self._address, self._max_wait = client, address, max_wait
        self._executor = client.get_executor(pure=False)
        self._threads: Future[int] = Future()
        self._unfinished: set[Future[Any]] = {self._threads}
        self._failure: ToolError | None = None
        self._last_reply = time.monotonic()
        self._closed = threading.Event()

    def start(self) -> int:
        """Wait for a worker with matching code, and return the cluster's thread count then."""
        threading.Thread(target=self._monitor, daemon=True).start()
        return self._threads.result()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._unfinished.add(future)
        try:
            remote = self._executor.submit(_run, code_digest(), partial(fn, *args, **kwargs))
        except Exception as error:
            self._fail(f"did not accept a batch ({_cause(error)})")
        else:
            remote.add_done_callback(partial(self._finish, future))
        if self._failure:
            self._fail_unfinished()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed.set()
        with suppress(Exception):  # closing fails if the scheduler is dead
            self._client.close(timeout=self._max_wait / 10)

    def _finish(self, future: Future[Any], remote: Future[Any]) -> None:
        self._last_reply = time.monotonic()
        with suppress(InvalidStateError):
            if remote.cancelled():
                self._fail("lost its scheduler, or was restarted")
            elif (error := remote.exception()) is None:
                future.set_result(remote.result())
            elif isinstance(error, SdchainError):
                future.set_exception(error)
            else:
                self._fail(f"could not run a batch ({_cause(error)})")
        self._unfinished.discard(future)

    def _monitor(self) -> None:
        while not (self._closed.is_set() or self._failure):
            try:
                problem = self._poll_workers()
            except Exception:
                problem = "no answer from its scheduler, or from a worker,"
            if problem and time.monotonic() - self._last_reply > self._max_wait:
                self._fail(f"has had {problem} for {self._max_wait:g} s ({_WAIT_VARIABLE})")
            self._closed.wait(self._max_wait / 12 if self._threads.done() else 0.2)

    def _poll_workers(self) -> str | None:
        """Check each worker's code. Returns "no worker" if none matches, and otherwise None.

        The scheduler is checked too, because it also unpickles tasks.
        """
        timeout = self._max_wait / 2
        try:
            self._client.run_on_scheduler(code_digest, callback_timeout=timeout)
        except ImportError as error:
            self._fail(f"has a scheduler that cannot import sdchain ({error})")
        answers = self._client.run(code_digest, on_error="return", callback_timeout=timeout)
        for worker, answer in answers.items():
            # The scheduler passes on a worker's exception as text.
            if re.search("ImportError|ModuleNotFoundError", repr(answer)):
                self._fail(f"has a worker, {worker}, that cannot import sdchain ({answer})")
            elif isinstance(answer, str) and answer != code_digest():
                self._fail(f"has a worker, {worker}, that {_VERSION_MISMATCH}")
        if code_digest() not in answers.values():
            return "no worker"
        self._last_reply = time.monotonic()
        if not self._threads.done():
            threads = self._client.nthreads(callback_timeout=timeout)
            self._threads.set_result(max(1, sum(threads.values())))
        return None

    def _fail(self, what: str) -> None:
        self._failure = self._failure or ToolError(
            f"the Dask cluster at {self._address} {what}; "
            "fix that and run the same command again to resume"
        )
        self._fail_unfinished()

    def _fail_unfinished(self) -> None:
        for future in self._unfinished.copy():
            with suppress(InvalidStateError):
                future.set_exception(self._failure)


def _run(digest: str, work: Callable[[], Any]) -> Any:
    _prepare_worker(digest)
    return work()


@cache
def _prepare_worker(digest: str) -> None:
    """Check the code on the worker too: one that joins late can get a batch before a poll."""
    if digest != code_digest():
        raise ToolError(f"a Dask worker {_VERSION_MISMATCH}")
    threadpool_limits(1)


def _max_wait() -> float:
    text = os.environ.get(_WAIT_VARIABLE) or "60"
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise InputError(f"{_WAIT_VARIABLE} must be a positive number of seconds, not {text!r}")


def _cause(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__


@contextmanager
def _silenced(*names: str) -> Iterator[None]:
    """Silence these loggers. Dask logs a traceback for each lost connection; one error suffices."""
    # Dask sets separate levels on some child loggers.
    children = [name for name in [*logging.root.manager.loggerDict] if name.startswith(names)]
    levels = {logger: logger.level for logger in map(logging.getLogger, [*names, *children])}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
