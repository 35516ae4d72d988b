"""Times as users type them, on the model's clock."""

from collections.abc import Iterable, Iterator
from math import floor, inf
from typing import Any

from stochexp_cli.artifacts.series_view import is_infinite
from stochexp_cli.checks import as_expr, positive_number
from stochexp_cli.errors import InputError, located
from stochexp_cli.model.model import Model
from stochexp_cli.model.settings import require_values
from stochexp_cli.symbolic.balls import sign, to_float
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.powers import reciprocal

_MOST_TIMES = 10_000


def origin_of(system: Model) -> float:
    require_values(system.origin.symbols())
    return to_float(system.origin)


def time_until(until: object, system: Model) -> float:
    """From the model's start."""
    if not system.origin:
        return positive_number("--until", until)
    start = origin_of(system)
    with located("--until"):
        length = as_expr(until) - system.origin
        if length.symbols() or not 0 < to_float(length) < inf:
            raise InputError(f"'{until}' is not a time after the model's start, t = {start:.12g}.")
    return to_float(length)


def _time(value: Any) -> Expr | None:
    time = as_expr("inf" if value == "∞" else value)
    if is_infinite(time, ()):
        return None
    if time.symbols() or abs(to_float(time)) == inf:
        raise InputError(
            f"'{value}' is not a time. Write 0.5,1,inf, or 0:10:0.5 for start, end and step."
        )
    return time


def _range(text: str) -> Iterator[Expr]:
    start, end, step = map(_time, text.split(":")) if text.count(":") == 2 else (None, None, None)
    if start is None or end is None or not step or -1 in (sign(step), sign(end - start)):
        raise InputError(f"'{text}' is not a range. Write 0:10:0.5 for start, end and step.")
    count = floor(min(to_float((end - start) * reciprocal(step)), _MOST_TIMES) + 1e-12)
    return (start + step.scaled(k) for k in range(count + 1))


def as_times(at: Any, origin: Expr) -> list[Expr | None]:
    """As times since the origin. None stands for infinity."""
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
        for time in times:
            if time is not None and sign(time - origin) == -1:
                raise InputError(
                    f"{to_float(time):.12g} is not a time from the model's start on, which is "
                    f"t = {to_float(origin):.12g}."
                )
    return [None if time is None else time - origin for time in times]
