"""The options of every command that reads a table of data."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from stochexp_cli.cli.options import option, together

_OPTIONS = together(
    option(
        "--column NAME=EXPR",
        "Take a name's values from an expression in the file's columns. Repeat for each name. "
        "path=COLUMN says which column separates the paths.",
        multiple=True,
    ),
    option("--time COLUMN", "The column of times. [default: t, time, or the one column of dates]"),
    option(
        "--dt X", "Take the kept rows as X apart. Without it, dates count in years of 365.25 days."
    ),
    option("--from A", "The first time or ISO date to keep.", name="first"),
    option("--to B", "The last time or ISO date to keep.", name="last"),
    click.option(
        "--dates",
        type=click.Choice(["mdy", "dmy", "ymd"], case_sensitive=False),
        help="The order of a date's parts, where no row of the file settles it.",
    ),
)


def data_options(command: Callable[..., None]) -> Callable[..., None]:
    """Hands the command `column`, `time`, `dt`, `span` and `dates`."""

    @wraps(command)
    def with_span(first: str | None, last: str | None, **others: Any) -> None:
        command(span=(first, last), **others)

    return _OPTIONS(with_span)
