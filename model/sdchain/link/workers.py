"""Runs trials on a thread pool on the local machine."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from sdchain.system.errors import InputError


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_workers(workers: int | None) -> Iterator[tuple[Executor, int]]:
    """Yield an executor and its thread count. Kernels, BLAS and Clarabel all release the GIL."""
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}")
    threads = workers or core_count()
    executor = ThreadPoolExecutor(threads)
    with threadpool_limits(1):
        try:
            yield executor, threads
        finally:
            executor.shutdown(cancel_futures=True)
