"""`--column NAME=EXPR`: an expression in a table's columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stochexp_cli.data.headers import listed, matches
from stochexp_cli.errors import InputError, did_you_mean
from stochexp_cli.model.parser import parse
from stochexp_cli.model.scope import Scope
from stochexp_cli.model.tokens import QUOTED, as_name
from stochexp_cli.numeric.evaluator import Array, Numeric
from stochexp_cli.symbolic.expr import Expr, symbol


def _name(column: int) -> str:
    return f"column/{column}"


@dataclass(frozen=True)
class Formula:
    text: str
    expr: Expr
    columns: tuple[int, ...]

    @staticmethod
    def of_column(headers: Sequence[str], column: int) -> "Formula":
        return Formula(f"'{headers[column]}'", symbol(_name(column)), (column,))

    def __call__(self, numbers: Mapping[int, Array], size: int) -> Array:
        evaluate = Numeric([self.expr], list(map(_name, self.columns)))
        with np.errstate(all="ignore"):
            (values,) = evaluate(*(numbers[column] for column in self.columns))
        return np.array(np.broadcast_to(values, size), np.float64)


def column_named(headers: Sequence[str], name: str) -> int:
    spelled = [as_name(header) or header for header in headers]
    found = matches(headers, [name]) or matches(spelled, [name])
    if len(found) > 1:
        raise InputError(f"{len(found)} columns could be '{name}'. Rename one.")
    if not found:
        raise InputError(
            f"there is no column '{name}'.{did_you_mean(name, headers)} The columns are"
            f" {listed(headers)}."
        )
    return found[0]


class _ColumnScope(Scope):
    reads_quotes = True

    def __init__(self, headers: Sequence[str]) -> None:
        super().__init__(declared=headers)
        self._headers = headers
        self.columns: dict[int, None] = {}

    def resolve(self, name: str) -> Expr:
        column = column_named(self._headers, name)
        self.columns[column] = None
        return symbol(_name(column))

    def doubt_about_bracket(self, name: str, inside: Sequence[str]) -> str | None:
        return f"'{name}' is not a known function. For a product write {name}*(...)."


def _with_quotes(text: str, headers: Sequence[str]) -> str:
    """Quote each header such as Adj Close or Close/Last, which would otherwise be arithmetic."""
    odd = [h for h in headers if as_name(h) is None and re.search(r"[^\W\d]", h) and '"' not in h]
    names = "|".join(map(re.escape, sorted(odd, key=len, reverse=True))) or "(?!)"
    pattern = rf"(?i){QUOTED}|(?<![\w.])(?P<bare>{names})(?![\w.])"
    return re.sub(pattern, lambda found: f'"{found[0]}"' if found["bare"] else found[0], text)


def parse_formula(text: str, headers: Sequence[str]) -> Formula:
    if text.casefold() in map(str.casefold, headers):
        return Formula.of_column(headers, column_named(headers, text))
    scope = _ColumnScope(headers)
    expr = parse(_with_quotes(text, headers), scope)
    if not scope.columns:
        raise InputError(f"it uses no column. The columns are {listed(headers)}.")
    return Formula(text, expr, tuple(scope.columns))
