"""A formula in statistics as one power series, or where it has none, as the series of its parts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from math import floor
from typing import Any, TypeAlias

from stochexp_cli.artifacts.summary import Series
from stochexp_cli.errors import InputError, TooLargeError, located
from stochexp_cli.expectations.series.puiseux import (
    Arithmetic,
    NoPowerSeriesError,
    UnknownLeadError,
)
from stochexp_cli.process.quantities import Quantity, part_name
from stochexp_cli.symbolic.expr import ZERO

# The coefficients of some parts, through a power of t.
Parts: TypeAlias = Callable[[Sequence[Quantity], int], list[list[Any]]]
# Powers of t past the order in which a denominator's first term is looked for.
_FURTHEST_LEAD = 8


def _expanded(
    quantity: Quantity, order: int, parts_through: Parts, arithmetic: Arithmetic
) -> tuple[list[Any] | None, list[list[Any]], int]:
    """The series if there is one; and the parts, through an order that makes t^order exact."""
    last = order
    while True:
        rows = parts_through(quantity.parts, last)
        try:
            parts = {
                part_name(i): arithmetic.series(Fraction(0), row) for i, row in enumerate(rows)
            }
            result = arithmetic.expand(quantity.formula, parts, last + 1)
        except (NoPowerSeriesError, TooLargeError):
            return None, rows, last
        except UnknownLeadError:
            if last >= order + _FURTHEST_LEAD:
                raise InputError(f"division by a statistic that is 0 through t^{last}.") from None
            last += 1
            continue
        if result.known_below <= order:
            last += floor(order - result.known_below) + 1
        elif not result.terms:
            return [], rows, last
        elif result.lowest.denominator == 1 and result.lowest >= 0:
            zeros = [arithmetic.constant(ZERO)] * int(result.lowest)
            return [*zeros, *result.terms][: order + 1], rows, last
        else:
            return None, rows, last


def with_formulas(
    quantities: Sequence[Quantity], series: Series, parts_through: Parts, arithmetic: Arithmetic
) -> tuple[list[list[Any]], Series]:
    """The coefficients of each row to be stored, and the summary that says what the rows are."""
    order, rows, names, in_parts = series.exact_through, list[list[Any]](), list[Quantity](), []
    plain = iter(parts_through([q for q in quantities if not q.is_formula], order))
    for quantity, shown in zip(quantities, series.quantities, strict=True):
        names.append(shown)
        if not quantity.is_formula:
            rows.append(next(plain))
            continue
        with located(f"--of {quantity.label}"):
            whole, parts, last = _expanded(quantity, order, parts_through, arithmetic)
        if whole is None:
            in_parts.append((len(rows), last))
            names += shown.parts
        rows += [[], *parts] if whole is None else [whole]
    return rows, replace(series, quantities=tuple(names), in_parts=tuple(in_parts))
