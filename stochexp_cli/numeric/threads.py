"""Keeping BLAS to one thread. On matrices of middling size, its threads mostly wait."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

from threadpoolctl import threadpool_limits

# The limit is the whole process's, so overlapping calls would restore each other's.
_LIMITING = Lock()


@contextmanager
def one_thread() -> Iterator[None]:
    """It holds for the libraries that are loaded by now."""
    with _LIMITING, threadpool_limits(1):
        yield
