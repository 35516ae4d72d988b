"""Times in messages. The methods count from the model's start, and users read its own clock."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_ORIGIN = ContextVar("origin", default=0.0)


@contextmanager
def starting_at(origin: float) -> Iterator[None]:
    earlier = _ORIGIN.set(origin)
    try:
        yield
    finally:
        _ORIGIN.reset(earlier)


def reading(elapsed: float, digits: int = 6) -> str:
    """The digits are those of the time elapsed."""
    rounded = f"{elapsed:.{digits}g}"
    return f"{origin + float(rounded):.12g}" if (origin := _ORIGIN.get()) else rounded
