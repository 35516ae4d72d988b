"""The times of `moments --at`."""

from collections.abc import Iterable, Iterator
from math import floor, inf
from typing import Any

from stochexp_cli.artifacts.series_view import is_infinite
from stochexp_cli.checks import as_expr
from stochexp_cli.errors import InputError, located
from stochexp_cli.symbolic.balls import sign, to_float
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.powers import reciprocal

_MOST_TIMES = 10_000


def _time(value: Any) -> Expr | None:
    time = as_expr("inf" if value == "∞" else value)
    if is_infinite(time, ()):
        return None
    if sign(time) not in (0, 1) or to_float(time) == inf:
        raise InputError(
            f"'{value}' is not a time. Write 0.5,1,inf, or 0:10:0.5 for start, end and step."
        )
    return time


def _range(text: str) -> Iterator[Expr]:
    start, end, step = map(_time, text.split(":")) if text.count(":") == 2 else (None, None, None)
    if start is None or end is None or not step or sign(end - start) == -1:
        raise InputError(f"'{text}' is not a range. Write 0:10:0.5 for start, end and step.")
    count = floor(min(to_float((end - start) * reciprocal(step)), _MOST_TIMES) + 1e-12)
    return (start + step.scaled(k) for k in range(count + 1))


def as_times(at: Any) -> list[Expr | None]:
    """None stands for infinity."""
    items = at.split(",") if isinstance(at, str) else list(at) if isinstance(at, Iterable) else [at]
    times: list[Expr | None] = []
    with located("--at"):
        for item in items:
            is_range = isinstance(item, str) and ":" in item
            times += (
                _range(item)
                if is_range
                else [_time(item.strip() if isinstance(item, str) else item)]
            )
        if not 0 < len(times) <= _MOST_TIMES:
            raise InputError(f"give from 1 to {_MOST_TIMES:,} times.")
    return times
