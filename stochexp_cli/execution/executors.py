"""Running tasks here or in a process pool, with a bounded number in flight."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from itertools import chain, islice
from multiprocessing.context import BaseContext
from queue import SimpleQueue
from typing import Protocol, cast

from stochexp_cli.execution.tasks import AnyTask, WorkersLostError

# The alarm repeats an interrupt that Python discarded.
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGALRM)


class Executor(Protocol):
    def run(self, tasks: Iterable[AnyTask]) -> Iterator[AnyTask]:
        """Yield each task when its file is written."""

    def close(self) -> None:
        """Stop whatever is still running."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _signals_held() -> Iterator[None]:
    """A pool cannot be interrupted while it starts a worker. The worker inherits the hold."""
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _start_worker(parent: int) -> None:
    # A terminal sends these two to the whole group, and the parent deals with them.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)

    def leave_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _context() -> BaseContext:
    """Forking is fastest, but unsafe beside threads. Unlike spawn, loky never reruns `__main__`."""
    if sys.platform == "linux" and threading.active_count() == 1:
        return multiprocessing.get_context("fork")
    from loky.backend.context import LokyContext

    return cast(BaseContext, LokyContext())


class LocalExecutor:
    """Starts its pool only when a stage has work for more than one process."""

    def __init__(self, jobs: int) -> None:
        # A worker of the caller's own pool may not start processes.
        self._jobs = 1 if multiprocessing.current_process().daemon else jobs
        self._pool: ProcessPoolExecutor | None = None
        self._workers = 0

    def run(self, tasks: Iterable[AnyTask]) -> Iterator[AnyTask]:
        remaining = iter(tasks)
        first = list(islice(remaining, self._jobs))
        if len(first) < 2:
            for task in chain(first, remaining):
                task.run()
                yield task
            return
        try:
            yield from self._in_pool(chain(first, remaining), len(first))
        except BrokenProcessPool:
            raise WorkersLostError(
                "a worker process died, perhaps for lack of memory. Use fewer --jobs if it recurs."
            ) from None

    def _in_pool(self, tasks: Iterator[AnyTask], workers: int) -> Iterator[AnyTask]:
        if self._pool is None or self._workers < workers:
            self.close()
            self._pool = ProcessPoolExecutor(workers, _context(), _start_worker, (os.getpid(),))
            self._workers = workers
        running: dict[Future[None], AnyTask] = {}
        # Unlike `futures.wait`, this queue leaves no lock held when it is interrupted.
        finished: SimpleQueue[Future[None]] = SimpleQueue()
        while True:
            for task in islice(tasks, 3 * workers - len(running)):
                with _signals_held():
                    future = self._pool.submit(task.run)
                    future.add_done_callback(finished.put)
                running[future] = task
            if not running:
                return
            future = finished.get()
            future.result()
            yield running.pop(future)

    def close(self) -> None:
        if self._pool is not None:
            # The caller's other children are none of ours.
            for worker in list((self._pool._processes or {}).values()):
                # loky's processes have no `kill`.
                with suppress(ProcessLookupError):
                    if worker.is_alive() and worker.pid:
                        os.kill(worker.pid, signal.SIGKILL)
            self._pool.shutdown(cancel_futures=True)
            self._pool = None
