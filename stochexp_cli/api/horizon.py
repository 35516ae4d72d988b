"""`moments --at`: the times, and the table as Python callers hold it."""

from collections.abc import Iterable, Iterator
from math import floor, inf, nan
from typing import Any

import numpy as np

from stochexp_cli.artifacts.series_view import is_infinite
from stochexp_cli.checks import as_expr, choice
from stochexp_cli.errors import InputError, MissingError, located
from stochexp_cli.expectations.values.table import Table
from stochexp_cli.numeric.evaluator import Array
from stochexp_cli.results.tables import notebook_table
from stochexp_cli.results.values import fields, latex_table, table_lines
from stochexp_cli.symbolic.balls import sign, to_float
from stochexp_cli.symbolic.conversion import to_sympy
from stochexp_cli.symbolic.expr import Expr
from stochexp_cli.symbolic.powers import reciprocal

FORMATS = ("text", "json", "latex", "csv")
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


def _numbers(values: Iterable[Any]) -> Array:
    return np.array([nan if value is None else float(value) for value in values])


class MomentValues:
    """An array by time for each quantity: `result["var(y)"]`. A missing number is nan."""

    def __init__(self, table: Table, digits: int | None) -> None:
        self._table, self._digits = table, digits
        plain = fields(table)
        self.kind: str = plain["kind"]
        self.times = _numbers(plain["times"])
        self.values = {label: _numbers(row) for label, row in plain["values"].items()}
        self.errors = {label: _numbers(row) for label, row in plain["errors"].items()}
        self.methods: dict[str, list[str | None]] = plain["methods"]
        self.warnings: dict[str, list[str | None]] = plain["warnings"]
        self.seed, self.stationary = table.seed, table.stationary
        self.increments, self.driver_law = table.model.increments, str(plain["driver_law"])
        self.states, self.drivers = table.model.states, table.model.drivers

    @property
    def set(self) -> dict[str, Any]:
        return {name: to_sympy(value) for name, value in self._table.model.fixed.items()}

    def __getitem__(self, label: Any) -> Array:
        if str(label) not in self.values:
            raise MissingError(
                f"'{label}' was not asked for. The quantities are {', '.join(self.values)}."
            )
        return self.values[str(label)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def render(self, format: str = "text") -> str:
        """What the command prints."""
        lines = table_lines(self._table, choice("--format", format, FORMATS), self._digits)
        return "".join(f"{line}\n" for line in lines)

    def __repr__(self) -> str:
        return f"<MomentValues of {', '.join(self.values)} at {len(self.times):,} times>"

    def _repr_latex_(self) -> str:
        return notebook_table(*latex_table(self._table, self._digits))
