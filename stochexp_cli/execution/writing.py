"""Writing a file on another thread, while this one reads and hashes what comes next."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import BinaryIO

# Enough to repay handing over, and few enough that what waits is still in cache.
_BATCH_BYTES, _MOST_WAITING = 1 << 20, 4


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
            waiting.append(thread.submit(file.writelines, batch))
            batch, size = [], 0

    with ThreadPoolExecutor(1) as thread:
        yield write
        for future in waiting:
            future.result()
    file.writelines(batch)
