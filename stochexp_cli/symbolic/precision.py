"""FLINT's working precision, which all the threads of a process share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

from flint import ctx

_lock = RLock()


def _unlock_in_child() -> None:
    global _lock
    _lock = RLock()


os.register_at_fork(after_in_child=_unlock_in_child)


@contextmanager
def working_precision(bits: int, terms: int | None = None) -> Iterator[None]:
    """Balls get so many bits, and series so many terms.

    One thread at a time is inside, or each would compute at the other's precision and restore it.
    """
    with _lock:
        earlier = ctx.prec, ctx.cap
        try:
            ctx.prec, ctx.cap = bits, terms or ctx.cap
            yield
        finally:
            ctx.prec, ctx.cap = earlier
