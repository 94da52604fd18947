"""Work on every core, with no worker left behind."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import TypeVar

from dvnfp import garbage
from dvnfp_client.errors import RunFailed

K = TypeVar("K")
R = TypeVar("R")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def results(jobs: Mapping[K, Callable[[], R]], workers: int | None) -> Iterator[tuple[K, R]]:
    """Run the jobs in worker processes, and yield each one's key and result as it finishes."""
    if not jobs:
        return
    # Spawned, since a fork can deadlock once gRPC has started.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(workers or core_count(), len(jobs)), context, _become_worker)
    try:
        yield from results_of(pool, {key: partial(_without_collections, job) for key, job in jobs.items()})
    except BrokenProcessPool:
        raise RunFailed("a worker died: it ran out of memory, or a planner ended its process") from None
    finally:
        pool.shutdown(cancel_futures=True)


def results_of(executor: Executor, jobs: Mapping[K, Callable[[], R]]) -> Iterator[tuple[K, R]]:
    """Run the jobs on an executor, and yield each one's key and result as it finishes.

    If one raises, those that have not begun are cancelled.
    """
    keys = {executor.submit(job): key for key, job in jobs.items()}
    try:
        for future in as_completed(keys):
            yield keys.pop(future), future.result()
    finally:
        for future in keys:
            future.cancel()


def _become_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, and without a traceback
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


def _without_collections(job: Callable[[], R]) -> R:
    """Run a job with the garbage collector off.

    A trace is many small objects that live to the job's end, which the collector would only walk.
    """
    with garbage.collecting_every(garbage.NEVER):
        return job()
