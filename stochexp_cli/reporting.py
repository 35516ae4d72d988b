"""Messages, warnings and progress bars. Only a command writes them, to standard error."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from stochexp_cli.errors import StochexpWarning

# Set while a command runs. It is asked late, since --quiet may follow the subcommand.
_IS_QUIET: ContextVar[Callable[[], bool] | None] = ContextVar("is_quiet", default=None)
_PACKAGE = Path(__file__).parent


@contextmanager
def to_standard_error(is_quiet: Callable[[], bool]) -> Iterator[None]:
    earlier = _IS_QUIET.set(is_quiet)
    try:
        yield
    finally:
        _IS_QUIET.reset(earlier)


def _is_heard() -> bool:
    is_quiet = _IS_QUIET.get()
    return is_quiet is not None and not is_quiet()


def say(message: str) -> None:
    if _is_heard():
        with suppress(OSError):  # a full log is no reason to lose the job
            print(message, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    """A Python caller gets this as a `StochexpWarning`, at their own line."""
    if _IS_QUIET.get() is not None:
        say(f"Warning: {message}")
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        _PACKAGE in Path(frame.f_code.co_filename).parents
        or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, StochexpWarning, stacklevel=level)


@contextmanager
def bar(title: str, total: int | None) -> Iterator[Callable[[int], object]]:
    """Yields a function that advances the bar, which is drawn only on a terminal."""
    if not _is_heard() or not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would make forking the pool unsafe
    with tqdm(desc=title, total=total, leave=False, unit="", unit_scale=(total or 0) > 9999) as bar:
        yield bar.update
