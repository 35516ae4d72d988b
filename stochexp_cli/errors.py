"""Every failure that is reported as one message, with its exit status."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

Options = ParamSpec("Options")
Result = TypeVar("Result")


class StochexpError(Exception):
    """The base of all that bad input or a failed job raises."""

    exit_status = 1


class StochexpWarning(UserWarning):
    """A result was given, but may not be what was meant, or as accurate."""


class InputError(StochexpError):
    exit_status = 2


class UndefinedError(InputError):
    """An expression has no real value."""


class TooLargeError(InputError):
    """An input or a job is past a stated limit."""


class MissingError(InputError, KeyError):
    """A result has no such state, word or quantity."""

    __str__ = Exception.__str__  # a KeyError would put the message in quotes


class ArtifactError(InputError):
    """A file is not a whole artifact of the kind needed."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of the message of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def describe(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else "cannot write the output: "
    return f"{place}{error.strerror or error}."


def as_own_errors(function: Callable[Options, Result]) -> Callable[Options, Result]:
    """For a public function: a full disk is a `StochexpError` too, with the command's message."""

    @wraps(function)
    def wrapped(*arguments: Options.args, **options: Options.kwargs) -> Result:
        try:
            return function(*arguments, **options)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise StochexpError(describe(error)) from error

    return wrapped


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence naming the nearest of `known`, or nothing if none is near."""
    import difflib

    by_spelling = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold()[:100], by_spelling, n=1)
    return f" Did you mean '{by_spelling[near[0]]}'?" if near else ""
