"""Where batches of trials run: on this machine's cores, or on a Dask cluster."""

import os
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from sdchain.system.errors import InputError, ToolError, missing_extra

_CONNECT_SECONDS = 15


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_workers(workers: int | None) -> Iterator[tuple[Executor, int]]:
    """An executor and its width. Threads suffice: kernels, BLAS and Clarabel release the GIL."""
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}")
    width = workers or core_count()
    executor = ThreadPoolExecutor(width)
    with threadpool_limits(1):
        try:
            yield executor, width
        finally:
            executor.shutdown(cancel_futures=True)


@contextmanager
def cluster_workers(address: str) -> Iterator[tuple[Executor, int]]:
    """An executor and its width. Dask runs a lost worker's batches again elsewhere."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise missing_extra("cluster", "a Dask scheduler") from None

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"scheduler {address!r}: {error}; give tcp://HOST:PORT") from None
    except OSError as error:
        raise ToolError(f"cannot reach the Dask scheduler: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=4 * _CONNECT_SECONDS)
            yield client.get_executor(pure=False), sum(client.nthreads().values())
        except (KilledWorker, CancelledError, OSError) as error:
            raise ToolError(
                f"the Dask cluster at {address} failed ({error or type(error).__name__}); "
                "run the same command again to resume"
            ) from None
