"""Writing a file on another thread, while this one reads and hashes what comes next."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import BinaryIO

# Enough to repay handing over, and few enough that what waits is still in cache.
_BATCH_BYTES, _MOST_WAITING = 1 << 20, 4
# Past the first size, a file goes to the disk in steps of the second, and leaves the system's
# cache. Syncing it then takes no time, and its pages are used again.
_CACHED_BYTES, _SENT_BYTES = 64 << 20, 16 << 20


def _write_through(file: BinaryIO, parts: list[bytes]) -> None:
    before = file.tell()
    file.writelines(parts)
    is_due = before > _CACHED_BYTES and file.tell() // _SENT_BYTES > before // _SENT_BYTES
    if is_due and hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextmanager
def writing_behind(file: BinaryIO) -> Iterator[Callable[[bytes], None]]:
    """Gives a `write`. All is written, or its error raised, by the end of the context."""
    waiting: deque[Future[None]] = deque()
    batch, size = list[bytes](), 0

    def write(part: bytes) -> None:
        nonlocal batch, size
        batch.append(part)
        if (size := size + len(part)) >= _BATCH_BYTES:
            if len(waiting) == _MOST_WAITING:
                waiting.popleft().result()
            waiting.append(thread.submit(_write_through, file, batch))
            batch, size = [], 0

    with ThreadPoolExecutor(1) as thread:
        yield write
        for future in waiting:
            future.result()
    file.writelines(batch)
