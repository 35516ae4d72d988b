"""Every failure that is reported as one message, with its exit status."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class StochexpError(Exception):
    exit_status = 1


class InputError(StochexpError):
    exit_status = 2


class UndefinedError(InputError):
    """An expression has no real value."""


class TooLargeError(InputError):
    """An input or a job is past a stated limit."""


class ArtifactError(InputError):
    """A file is not a whole artifact of the kind needed."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence naming the nearest of `known`, or nothing if none is near."""
    import difflib

    by_spelling = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold()[:100], by_spelling, n=1)
    return f" Did you mean '{by_spelling[near[0]]}'?" if near else ""
