"""Running tasks on a Dask cluster. Records travel through a shared folder, never through Dask."""

import os
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from stochexp_cli import reporting
from stochexp_cli.errors import InputError, StochexpError
from stochexp_cli.execution.tasks import AnyTask, Runnable, WorkersLostError

_CONNECT_SECONDS = 5
_WORKERLESS_SECONDS = 600


class ClusterExecutor:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install stochexp with its extra 'dask'."
            ) from None
        self._dask: Any = distributed
        self._address = address
        try:
            self._client = self._dask.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, TimeoutError):
            raise StochexpError(
                f"cannot reach a Dask scheduler at {address} within {_CONNECT_SECONDS} s. "
                "Check the address, and that 'dask scheduler' is running there."
            ) from None
        except (ValueError, TypeError, RuntimeError, AssertionError) as error:
            raise InputError(
                f"--scheduler {address}: {str(error).rstrip('.')}. An address reads"
                " tcp://host:8786."
            ) from None

    def _threads(self) -> int:
        """The cluster's threads. If it has none, wait, as for a batch queue."""
        for waited in range(_WORKERLESS_SECONDS * 2):
            if self._client.status != "running":
                raise CancelledError
            if threads := sum(self._client.nthreads().values()):
                return int(threads)
            if waited == 4:
                reporting.say(f"Waiting for a worker to join {self._address}")
            time.sleep(0.5)
        raise WorkersLostError(
            f"the Dask scheduler at {self._address} has had no worker for {_WORKERLESS_SECONDS} s."
        )

    def run(self, tasks: Iterable[AnyTask]) -> Iterator[AnyTask]:
        try:
            yield from self._run(iter(tasks))
        except self._dask.KilledWorker:
            raise WorkersLostError(
                "one task killed several Dask workers, perhaps for lack of memory."
            ) from None
        except (CancelledError, self._dask.comm.CommClosedError, ConnectionError):
            raise WorkersLostError(f"lost the Dask scheduler at {self._address}.") from None
        except (ImportError, RuntimeError) as error:
            raise StochexpError(
                f"the cluster could not run a task ({str(error).splitlines()[0]}). The scheduler "
                "and every worker need the same versions of Python, Dask and stochexp."
            ) from None

    def _run(self, tasks: Iterator[AnyTask]) -> Iterator[AnyTask]:
        running: dict[Any, AnyTask] = {}
        while True:
            for task in islice(tasks, max(0, 3 * self._threads() - len(running))):
                key = f"stochexp-{os.urandom(12).hex()}"
                running[self._client.submit(_execute, _Opaque(task), key=key)] = task
            if not running:
                return
            with suppress(TimeoutError), self._client.as_current():
                self._dask.wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
            # A task's result is its file, so nothing is fetched from a worker that may die.
            for future in [future for future in running if future.done()]:
                if future.status != "finished":
                    future.result()
                yield running.pop(future)

    def close(self) -> None:
        with suppress(OSError, TimeoutError):
            self._client.close(timeout=_CONNECT_SECONDS)


class _Opaque:
    """Keeps Dask from taking a task's tuples and dataclasses apart as a graph."""

    def __init__(self, task: Runnable) -> None:
        self.task = task


def _execute(wrapped: _Opaque) -> None:
    wrapped.task.run()
