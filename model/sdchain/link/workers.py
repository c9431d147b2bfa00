"""Runs trials on a thread pool on the local machine."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from sdchain.system.errors import InputError


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def keep_freed_memory() -> None:
    """Have glibc keep a trial's freed arrays for the next, which saves a third of an OFDM trial.

    It returns free memory to the system beyond twice the largest block that it has ever freed, up
    to 32 MiB. Taking the memory back costs a page fault for every 4 KiB.
    """
    np.empty(31 << 20, np.uint8)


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
