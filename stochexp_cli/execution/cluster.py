"""Running tasks on a Dask cluster. Records travel through a shared folder, never through Dask."""

import os
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from stochexp_cli import reporting
from stochexp_cli.errors import InputError, StochexpError
from stochexp_cli.execution.tasks import AnyTask, Runnable, WorkersLostError

_CONNECT_SECONDS = 5
_WORKERLESS_SECONDS = 600
# How long nothing may run, with a worker paused, before that is said and before the run ends.
_STALL_NOTICE_SECONDS, _STALL_SECONDS = 2, 60
_TLS_FILES = ("ca-file", "client.cert", "client.key")


def _check_tls_files(distributed: Any) -> None:
    """Dask reports a file that it cannot load as it does a network failure, and with no name."""
    try:
        distributed.Security().get_connection_args("client")
    except OSError as error:
        import dask.config

        keys = (f"distributed.comm.tls.{name}" for name in _TLS_FILES)
        settings = {key: str(dask.config.get(key, None) or "") for key in keys}
        # A setting may hold the key itself in place of a path, and that is never printed.
        files = {key: path for key, path in settings.items() if path and "-----" not in path}
        for key, path in files.items():
            try:
                open(path, "rb").close()
            except OSError as cause:
                raise InputError(
                    f"{os.path.abspath(path)}: cannot be read: {cause.strerror}. Dask's"
                    f" configuration names it as {key}."
                ) from None
        raise InputError(
            f"{', '.join(files.values()) or 'distributed.comm.tls'}: Dask cannot load its TLS"
            f" certificates and key: {error.strerror or error}."
        ) from None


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
            _check_tls_files(distributed)
            self._client = self._dask.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except self._dask.comm.core.FatalCommClosedError as error:
            raise StochexpError(
                f"the TLS handshake with the Dask scheduler at {address} failed"
                f" ({error.__cause__ or error}). Check the certificates on both sides."
            ) from None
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

    def _submit(self, task: Runnable) -> Any:
        return self._client.submit(_execute, _Opaque(task), key=f"stochexp-{os.urandom(12).hex()}")

    def _stalled_by(self) -> list[str]:
        """The workers that are paused at their memory limit, if no task is running anywhere."""
        workers = self._client.scheduler_info(n_workers=-1).get("workers", {})
        if any(w["metrics"].get("task_counts", {}).get("executing") for w in workers.values()):
            return []
        return sorted(address for address, w in workers.items() if w["status"] == "paused")

    def _wait(self, running: dict[Any, AnyTask]) -> None:
        """Until a task is done, or for a second if the cluster is at work."""
        for stalled in range(_STALL_SECONDS):
            with suppress(TimeoutError), self._client.as_current():
                self._dask.wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
                return
            if not (paused := self._stalled_by()):
                return
            if stalled == _STALL_NOTICE_SECONDS:
                reporting.say(f"Waiting for {_named(paused)}, paused at the memory limit")
            # Dask leaves a paused worker's queue where it is, but sends it nothing new.
            queued = set(chain.from_iterable(self._client.processing(paused).values()))
            for future in [future for future in running if future.key in queued]:
                future.cancel()
                task = running.pop(future)
                running[self._submit(task)] = task
        raise WorkersLostError(
            f"nothing could run for {_STALL_SECONDS} s, with {_named(paused)} paused at the memory"
            " limit. Restart the workers with a higher --memory-limit."
        )

    def _run(self, tasks: Iterator[AnyTask]) -> Iterator[AnyTask]:
        running: dict[Any, AnyTask] = {}
        while True:
            for task in islice(tasks, max(0, 3 * self._threads() - len(running))):
                running[self._submit(task)] = task
            if not running:
                return
            self._wait(running)
            # A task's result is its file, so nothing is fetched from a worker that may die.
            for future in [future for future in running if future.done()]:
                if future.status != "finished":
                    future.result()
                yield running.pop(future)

    def close(self) -> None:
        with suppress(OSError, TimeoutError):
            self._client.close(timeout=_CONNECT_SECONDS)


def _named(workers: list[str]) -> str:
    others = f" and {len(workers) - 1} more" if workers[1:] else ""
    return f"the Dask worker {workers[0]}{others}"


class _Opaque:
    """Keeps Dask from taking a task's tuples and dataclasses apart as a graph."""

    def __init__(self, task: Runnable) -> None:
        self.task = task


def _execute(wrapped: _Opaque) -> None:
    wrapped.task.run()
