"""The options of the data reader, checked once for every command that reads data."""

from collections.abc import Iterable, Mapping
from typing import Any

from stochexp_cli.checks import choice, positive_number
from stochexp_cli.data.options import DataOptions
from stochexp_cli.errors import InputError
from stochexp_cli.model.tokens import as_name


def _columns(column: Mapping[Any, Any] | Iterable[str] | None) -> tuple[tuple[str, str], ...]:
    if isinstance(column, Mapping):
        pairs = [(str(name), str(text)) for name, text in column.items()]
    else:
        listed = (
            column if isinstance(column, Iterable) and not isinstance(column, str) else [column]
        )
        pairs = [str(item).partition("=")[::2] for item in listed if item is not None]
    for name, text in pairs:
        if not name.strip() or not text.strip():
            raise InputError(
                f"--column {name[:60]}: write it as NAME=EXPR, for example --column y=Close/100."
            )
    return tuple((as_name(name.strip()) or name.strip(), text.strip()) for name, text in pairs)


def _span(span: Any) -> list[str | None]:
    if span is None:
        return [None, None]
    if not isinstance(span, tuple | list) or len(span) != 2:
        raise InputError(f"span: {span!r} is not a pair (first, last). Either of them may be None.")
    return [None if end is None else " ".join(str(end).split()) for end in span]


def data_options(
    column: Mapping[Any, Any] | Iterable[str] | None = None,
    time: object = None,
    dt: object = None,
    span: Any = None,
    dates: object = None,
) -> DataOptions:
    first, last = _span(span)
    return DataOptions(
        columns=_columns(column),
        time=None if time is None else str(time).strip(),
        dt=None if dt is None else positive_number("--dt", dt),
        first=first,
        last=last,
        dates=None if dates is None else choice("--dates", dates, ("mdy", "dmy", "ymd")),
    )
